"""Pictures held as arrays: a NumPy file, an array in memory, or an iterable of images."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import Error
from dmdplanes.model.spans import Length, Span
from dmdplanes.render.arrays import has_channels_last, host_array, picture_from_array, wrong_shape
from dmdplanes.render.picture import Picture, check_size
from dmdplanes.render.underrange import UnderrangeCheck

from .source import Reading, Source


class ArraySource(Source):
    """(H, W) or (H, W, 3) is one picture; (N, H, W) or (N, H, W, 3) is N. RGBA works too.

    `get_array` gives anything with a shape that takes an index, and is called for each picture.
    """

    def __init__(self, name: Path, reading: Reading, get_array: Callable[[], Any]) -> None:
        super().__init__(name, reading)
        self._get_array, shape = get_array, tuple(get_array().shape)
        sides = shape[:-1] if has_channels_last(shape) else shape
        if len(sides) not in (2, 3) or 0 in shape:
            raise wrong_shape(shape, "(H, W), (H, W, 3), (N, H, W) or (N, H, W, 3)", name)
        check_size(sides[-1], sides[-2], name)
        self._is_stack = len(sides) == 3
        count = shape[0] if self._is_stack else 1
        self.length = Length(count, count * reading.still_s())

    def spans(self, skip_s: Fraction = Fraction(0)) -> Iterator[Span[Picture]]:
        def image(index: int) -> NDArray[Any]:
            array = self._get_array()
            return np.array(host_array(array[index] if self._is_stack else array, self.path))

        return _still_spans(self, (partial(image, index) for index in range(self.length.frames)))


class IterableSource(Source):
    """Images taken one at a time, and only once. Each is as `Renderer.render` takes it."""

    length = Length(0, Fraction(0))

    def __init__(self, name: Path, reading: Reading, images: Iterator[Any]) -> None:
        super().__init__(name, reading)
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
    underrange, still_s = UnderrangeCheck(), source.reading.still_s()

    def picture(load: Callable[[], NDArray[Any]], index: int) -> Picture:
        image = load()
        result = picture_from_array(
            image, f"{source.path}, image {index}" if index else source.path
        )
        underrange.see(image[..., :3] if image.ndim == 3 else image)
        return result

    for index, load in enumerate(loaders):
        yield Span(partial(picture, load, index), index * still_s, (index + 1) * still_s)
    source.tell_if_underrange(underrange)
