"""The DLPC900's pattern images."""

import struct
from collections.abc import Iterator

import numpy as np

from dmdplanes.controllers.positions import Packer
from dmdplanes.controllers.selection import Selection
from dmdplanes.model.frame import Planes
from dmdplanes.render.packing import pack_pixels, run_length_encode, run_length_slack_bytes

_UNCOMPRESSED, _ENHANCED_RLE = 0, 2
_IMAGE_HEAD = struct.Struct("<4sHHI8s4xBB4s18x")
_BIG_ENDIAN = (16, 8, 0)


class ImageEncoder:
    def __init__(self, rows: int, columns: int) -> None:
        self._rows, self._columns = rows, columns
        self._plain_bytes = rows * (3 * columns + -3 * columns % 16)
        size = _IMAGE_HEAD.size + self._plain_bytes + run_length_slack_bytes(columns)
        self._image = np.empty(size, np.uint8)

    def encode(self, planes: Planes) -> memoryview:
        """A whole pattern image from up to 24 planes, valid until the next call."""
        payload, source = self._image[_IMAGE_HEAD.size :], (planes, self._columns)
        kind, size = _ENHANCED_RLE, run_length_encode(*source, payload, self._plain_bytes)
        if not size:
            kind, size = _UNCOMPRESSED, self._plain_bytes
            pack_pixels(*source, _BIG_ENDIAN, payload[:size].reshape(self._rows, -1))
        fields = b"Spld", self._columns, self._rows, size, b"\xff" * 8, 1, kind, b"\1\0\0\1"
        _IMAGE_HEAD.pack_into(self._image.data, 0, *fields)
        return self._image[: _IMAGE_HEAD.size + size].data


def pattern_images(selection: Selection, controllers: int) -> Iterator[list[bytes]]:
    """Each image in turn, as one part for each controller, from the left."""
    header, lit = selection.header, selection.header.lit_colors
    encoder = ImageEncoder(header.device.rows, header.device.columns // controllers)
    for planes in Packer(header.bits).images(frame.planes[:, lit] for frame in selection.frames()):
        parts = [planes] if controllers == 1 else _halves(planes, header.device.columns // 2)
        yield [bytes(encoder.encode(part)) for part in parts]


def _halves(planes: Planes, half_columns: int) -> Iterator[Planes]:
    """The middle of a DLP670S falls inside a byte."""
    for first in (0, half_columns):
        rows = (np.unpackbits(plane, 1)[:, first : first + half_columns] for plane in planes)
        yield np.stack([np.packbits(mirrors, 1) for mirrors in rows])
