"""The nested boxes that MP4, MOV, HEIC and AVIF files are made of (ISO/IEC 14496-12)."""

import math
import os
import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import IO, NamedTuple

from .geometry import Crop


class Box(NamedTuple):
    name: bytes
    offset: int
    start: int
    """Of its content."""
    end: int
    """As it states, which in a cut file is past the file's end."""


def boxes(file: IO[bytes], parent: Box | None = None, skip_bytes: int = 0) -> Iterator[Box]:
    """The boxes of the file, or those in `parent` after `skip_bytes` of its own fields."""
    size = file.seek(0, os.SEEK_END)
    offset, end = (parent.start + skip_bytes, min(parent.end, size)) if parent else (0, size)
    while offset + 8 <= end:
        file.seek(offset)
        head = file.read(16)
        stated, start = int.from_bytes(head[:4]), offset + 8
        if stated == 1:
            stated, start = int.from_bytes(head[8:]), offset + 16
        box = Box(head[4:8], offset, start, offset + stated if stated >= 8 else end)
        yield box
        offset = box.end


def find(
    file: IO[bytes], path: bytes, parent: Box | None = None, skip_bytes: int = 0
) -> Iterator[Box]:
    """Every box at a path such as moov/trak."""
    name, _, rest = path.partition(b"/")
    for box in boxes(file, parent, skip_bytes):
        if box.name == name:
            yield from find(file, rest, box) if rest else [box]


def content(file: IO[bytes], box: Box, most_bytes: int = 64) -> bytes:
    file.seek(box.start)
    return file.read(max(0, min(most_bytes, box.end - box.start)))


def clean_aperture(clap: bytes, width: int, height: int) -> Crop | None:
    """From a `clap` box, which gives a size, and its center's offset from the picture's."""
    numbers = struct.unpack(">4I iIiI", clap[:32].ljust(32, b"\0"))
    if not all(numbers[1::2]):
        return None
    kept_x, kept_y, shift_x, shift_y = map(Fraction, numbers[::2], numbers[1::2])
    left = math.floor((width - kept_x) / 2 + shift_x)
    top = math.floor((height - kept_y) / 2 + shift_y)
    return Crop(left, top, width - left - round(kept_x), height - top - round(kept_y))
