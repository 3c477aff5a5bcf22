"""Pictures held as arrays: a NumPy file, an array in memory, or an iterable of images."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import Error
from dmdplanes.model.devices import Device
from dmdplanes.model.spans import Length, Span
from dmdplanes.render.arrays import has_channels_last, host_array, picture_from_array, wrong_shape
from dmdplanes.render.picture import Picture, check_size
from dmdplanes.render.underrange import UnderrangeCheck
from dmdplanes.system.messages import count_text

from .scaling import Scaling
from .source import ReadContext, Source, image_errors

NPY_SIGNATURE = b"\x93NUMPY"
_FAR_SHORTER = 4


def picture_axis(shape: tuple[int, ...], device: Device, origin: object) -> int | None:
    """The axis that counts an array's pictures; None if it is one. Refuses a wrong size."""
    sides = list(shape[:-1] if has_channels_last(shape) else shape)
    if len(sides) not in (2, 3) or 0 in shape:
        raise wrong_shape(shape, "(H, W), (H, W, 3), (N, H, W) or (N, H, W, 3)", origin)
    axis = None if len(sides) == 2 else 0
    if may_count_last(shape, device):
        is_far_shorter = shape[2] * _FAR_SHORTER <= min(shape[:2])
        axis = 2 if is_far_shorter or shape[:2] == (device.rows, device.columns) else 0
    if axis is not None:
        del sides[axis]
    check_size(sides[1], sides[0], origin)
    return axis


def may_count_last(shape: tuple[int, ...], device: Device) -> bool:
    """Whether this could well be (H, W, N), as MATLAB orders a stack."""
    own = device.rows, device.columns
    if len(shape) != 3 or has_channels_last(shape) or shape[1:] == own:
        return False
    return shape[:2] == own or shape[2] < min(shape[:2])


class ArraySource(Source):
    """(H, W) or (H, W, 3) is one picture; (N, H, W) or (N, H, W, 3) is N. RGBA works too.

    `get_array` gives anything with a shape that takes an index, and is called for each picture.
    """

    def __init__(self, name: Path, context: ReadContext, get_array: Callable[[], Any]) -> None:
        super().__init__(name, context)
        self._get_array, self._shape = get_array, tuple(get_array().shape)
        self._axis = picture_axis(self._shape, context.settings.device, name)
        count = 1 if self._axis is None else self._shape[self._axis]
        self.length = Length(count, count * context.still_s())

    def spans(self, skip_s: Fraction = Fraction(0)) -> Iterator[Span[Picture]]:
        warn, indices = self.context.warner_for(self.path), range(self.length.frames)
        if may_count_last(self._shape, self.context.settings.device):
            order, way_out = "(N, H, W)", "if it is (H, W, N), save np.moveaxis(x, 2, 0)"
            if self._axis:
                order, way_out = "(H, W, N)", "if it is (N, H, W), save x[..., None]"
            count = count_text(len(indices), "picture")
            warn("shape", f"its shape {self._shape} is taken for {order}, so {count}; {way_out}")
        elif len(self._shape) == 3 and self._axis is None and self.image(0).dtype == bool:
            way_out = "if it is a stack of patterns, save np.moveaxis(x, 2, 0)"
            warn("shape", f"its shape {self._shape} is taken for one color picture; {way_out}")
        scaling = Scaling(lambda: map(self.image, indices), self.path, warn)

        def load(index: int) -> NDArray[Any]:
            return np.array(scaling.applied(self.image(index)))

        return _still_spans(self, (partial(load, index) for index in indices))

    def image(self, index: int) -> Any:
        array = self._get_array()
        if self._axis is not None:
            array = array[:, :, index] if self._axis else array[index]
        return host_array(array, self.path)


def npy_source(file: Path, name: Path, context: ReadContext) -> ArraySource:
    def mapped() -> Any:  # Anew for each picture, so that those already read leave memory.
        with image_errors(name):
            return np.load(file, mmap_mode="r", allow_pickle=False)

    return ArraySource(name, context, mapped)


class IterableSource(Source):
    """Images taken one at a time, and only once. Each is as `Renderer.render` takes it."""

    length = Length(0, Fraction(0))

    def __init__(self, name: Path, context: ReadContext, images: Iterator[Any]) -> None:
        super().__init__(name, context)
        self._images = images

    def spans(self, skip_s: Fraction = Fraction(0)) -> Iterator[Span[Picture]]:
        return _still_spans(self, self._loaders())

    def _loaders(self) -> Iterator[Callable[[], NDArray[Any]]]:
        try:
            for index, image in enumerate(self._images):
                # Copied now, since the iterable may fill the same buffer with its next image.
                yield np.array(host_array(image, f"{self.path}, image {index}")).view
        except OSError as error:  # Or it would be taken for a failure to write the output.
            raise Error(f"{self.path}: reading them failed: {error}") from error


def _still_spans(
    source: Source, loaders: Iterator[Callable[[], NDArray[Any]]]
) -> Iterator[Span[Picture]]:
    underrange, still_s = UnderrangeCheck(), source.context.still_s()

    def picture(load: Callable[[], NDArray[Any]], index: int) -> Picture:
        image = load()
        result = picture_from_array(
            image, f"{source.path}, image {index}" if index else source.path
        )
        underrange.see(image[..., :3] if image.ndim == 3 else image)
        return result

    for index, load in enumerate(loaders):
        yield Span(partial(picture, load, index), index * still_s, (index + 1) * still_s)
    source.warn_if_underrange(underrange)


def read_npy_header(file: Any) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether it is in column-major order, and the type."""
    npy = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(file)
