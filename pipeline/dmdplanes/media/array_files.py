"""Files of named arrays, HDF5's and MATLAB's. Those arrays that can be pictures play in turn."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import Error
from dmdplanes.model.spans import Length, Span, one_after_another
from dmdplanes.render.arrays import wrong_shape
from dmdplanes.render.picture import Picture

from .arrays import ArraySource, picture_axis
from .source import (
    NotMediaError,
    ReadContext,
    Source,
    arrays_in_turn_text,
    image_errors,
    passed_over_text,
)

MAX_UNPACKED_BYTES = 2**30
"""Of what can only be unpacked whole."""
_MAX_SLAB_VALUES = 2**25
_MAX_TABLE_SIDE = 4  # MATLAB's numbers and lists have two axes too, as have points and transforms.
_SMALL_SIDE = 16


@dataclass(frozen=True)
class StoredArray:
    name: str
    shape: tuple[int, ...] = ()
    """In the order of the program that saved it. Empty for anything but real numbers."""
    read: Callable[[int, slice], NDArray[Any]] | None = None
    """Gives a range along one axis."""
    chunk_shape: tuple[int, ...] = ()
    """Along each axis, how many steps cost no more to read than one."""
    is_matlabs: bool = False
    is_logical: bool = False
    is_elsewhere: bool = False
    """A link to another file, which is never followed."""

    @property
    def picture_side(self) -> int:
        """The shorter one, near enough to tell a picture from a table."""
        sides = sorted(self.shape)
        if len(sides) < 2 or not sides[0] or (len(sides) == 2 and sides[0] <= _MAX_TABLE_SIDE):
            return 0
        return sides[-2] if sides[-2] > 1 else 0


OpenArrays = Callable[[], AbstractContextManager[list[StoredArray]]]


class ArrayFileSource(Source):
    def __init__(self, name: Path, context: ReadContext, opened: OpenArrays) -> None:
        super().__init__(name, context)
        self._opened, self._warn = opened, context.warner_for(name)
        with image_errors(name), opened() as arrays:
            count = sum(self._source_of(array).length.frames for array in self._taken(arrays))
        if links := [array.name for array in arrays if array.is_elsewhere] * (not count):
            raise Error(f"{name}: {links[0]} is kept in another file; give that file instead")
        if not count:
            raise NotMediaError(f"{name}: it holds no array of real numbers shaped like a picture")
        self.length = Length(count, count * context.still_s())

    def spans(self, skip_s: Fraction = Fraction(0)) -> Iterator[Span[Picture]]:
        with ExitStack() as stack:
            with image_errors(self.path):
                arrays = stack.enter_context(self._opened())
            taken = self._taken(arrays)
            names = [array.name for array in taken]
            own = set(names)
            others = [
                each.name for each in arrays if each.name not in own and not each.is_elsewhere
            ]
            if len(taken) > 1:
                self._warn("arrays", arrays_in_turn_text(names))
            if others:
                took = f"took {names[0]!r}, and " if len(taken) == 1 else ""
                self._warn("passed over", took + passed_over_text(others))
            if links := [array.name for array in arrays if array.is_elsewhere]:
                self._warn("links", passed_over_text(links, "as links to other files"))
            yield from one_after_another(self._source_of(each, True).spans() for each in taken)

    def _taken(self, arrays: list[StoredArray]) -> list[StoredArray]:
        """Beside pictures of the device's size, what cannot be shown is a measurement, no fault."""
        device, large = self.context.settings.device, _pictures_among(arrays)
        fits = [{device.rows, device.columns} <= set(array.shape) for array in large]
        if not any(fits):
            return large
        return [each for each, fit in zip(large, fits, strict=True) if fit or self._can_show(each)]

    def _can_show(self, array: StoredArray) -> bool:
        try:
            source = self._source_of(array)
        except Error:  # For its shape or size, since nothing has been read.
            return False
        return bool(source.image(0).min() >= 0)

    def _source_of(self, array: StoredArray, warns: bool = False) -> ArraySource:
        name = Path(f"{self.path}/{array.name}")
        if array.is_matlabs:
            axis, doubt = _matlab_axis(array, self.context, name)
            if doubt and warns:
                self.context.warn("shape", name, f"its shape {array.shape} is taken for {doubt}")
        else:
            axis = picture_axis(array.shape, self.context.settings.device, name)
        lazy = _LazyPictures(array, axis, name)
        return ArraySource(name, self.context, lambda: lazy)


def _pictures_among(arrays: list[StoredArray]) -> list[StoredArray]:
    """A small array counts only if there is no large one."""
    least = max(1, min(_SMALL_SIDE, max((array.picture_side for array in arrays), default=0)))
    return [array for array in arrays if array.picture_side >= least]


def _matlab_axis(array: StoredArray, context: ReadContext, name: Path) -> tuple[int | None, str]:
    """The axis that counts the pictures, and what to tell the user if that is in doubt."""
    shape, device = array.shape, context.settings.device
    if len(shape) == 2:
        return None, ""
    if len(shape) == 3 and shape[2] == 3 and not array.is_logical:
        return None, "one color picture; if it is three patterns, save permute(x, [1 2 4 3])"
    if len(shape) == 3 and shape[1:] == (device.rows, device.columns) != shape[:2]:
        return 0, "(N, H, W), since that is the device's size"
    if len(shape) == 3:
        is_odd = shape[0] < min(shape[1:]) / 4
        return 2, is_odd * "(H, W, N); if it is (N, H, W), save permute(x, [2 3 1])"
    if len(shape) == 4 and (shape[2] in (1, 3) or shape[3] == 3):
        return 3 if shape[2] in (1, 3) else 0, ""
    raise wrong_shape(shape, "(H, W), (H, W, 3), (H, W, N) or (H, W, 3, N)", name)


class _LazyPictures:
    """Stands in for the array in an `ArraySource`, and keeps only a few pictures in memory."""

    def __init__(self, array: StoredArray, axis: int | None, name: Path) -> None:
        self._array, self._axis, self._name = array, axis, name
        self._first, self._slab = 0, np.empty(0)
        self.shape = array.shape
        self._picture_shape = tuple(side for at, side in enumerate(array.shape) if at != axis)
        if array.is_matlabs:  # In the one order that leaves no doubt: (N, H, W, channels).
            self._picture_shape = (*self._picture_shape, 1)[:3]
            self.shape = (1 if axis is None else array.shape[axis], *self._picture_shape)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return self[0]

    def __getitem__(self, key: Any) -> NDArray[Any]:
        index, array, axis = key[-1] if isinstance(key, tuple) else key, self._array, self._axis
        if not 0 <= index - self._first < len(self._slab):
            assert array.read
            most = max(1, _MAX_SLAB_VALUES // math.prod(self._picture_shape))
            count = min(most, array.chunk_shape[axis or 0] if array.chunk_shape else 1)
            steps = slice(None) if axis is None else slice(index, index + count)
            with image_errors(self._name, index):
                slab = array.read(axis or 0, steps)
            self._first, self._slab = (
                index,
                slab[None] if axis is None else np.moveaxis(slab, axis, 0),
            )
        picture = self._slab[index - self._first].reshape(self._picture_shape)
        return np.ascontiguousarray(picture, bool if array.is_logical else None)
