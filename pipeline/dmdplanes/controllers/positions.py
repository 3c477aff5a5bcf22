"""24 planes in the 24 bit positions of one image."""

from collections.abc import Iterable, Iterator

import numpy as np

from dmdplanes.model.frame import Planes
from dmdplanes.render.packing import pack_pixels

POSITIONS = 24


class Packer:
    """Gathers patterns into images. A pattern is one color's planes, and never spans two images."""

    def __init__(self, bits: int) -> None:
        self.patterns_per_image = POSITIONS // bits
        self._patterns: list[Planes] = []

    def add(self, planes: Planes) -> Iterator[Planes]:
        """Takes (..., bits, rows, row bytes). Gives the planes of each image that this fills."""
        for pattern in planes.reshape(-1, *planes.shape[-3:]):
            self._patterns.append(pattern)
            if len(self._patterns) == self.patterns_per_image:
                yield from self.flush()
        self._patterns = [own if own.base is None else own.copy() for own in self._patterns]

    def flush(self) -> Iterator[Planes]:
        patterns, self._patterns = self._patterns, []
        if patterns:
            yield np.concatenate(patterns)

    def images(self, all_planes: Iterable[Planes]) -> Iterator[Planes]:
        for planes in all_planes:
            yield from self.add(planes)
        yield from self.flush()


def pixels_of(planes: Planes, columns: int, channel_order: str) -> Planes:
    """(rows, columns, 3). The letters of `channel_order` name where positions 0, 8 and 16 go."""
    firsts = [8 * channel_order.index(letter) for letter in "rgb"]
    pixels = np.empty((planes.shape[1], 3 * columns), np.uint8)
    pack_pixels(planes, columns, firsts, pixels)
    return pixels.reshape(-1, columns, 3)
