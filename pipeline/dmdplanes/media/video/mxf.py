"""What FFmpeg does not tell of an MXF file: which part of its picture is shown (SMPTE ST 377-1)."""

from collections.abc import Iterator
from itertools import islice
from typing import IO

from ..geometry import Crop

_ANY_KEY, _SET_KEY = bytes.fromhex("060e2b34"), bytes.fromhex("060e2b340253")
_ESSENCE_KEY = bytes.fromhex("060e2b340102")
_STORED_HEIGHT, _DISPLAY_HEIGHT, _DISPLAY_WIDTH = 0x3202, 0x3208, 0x3209
# The displayed area is placed within the sampled one, and that within the stored one.
_X_OFFSETS, _Y_OFFSETS = (0x3206, 0x320A), (0x3207, 0x320B)
_MAX_SET_BYTES = 2**16


def display_crop(file: IO[bytes], place: int, width: int, height: int) -> Crop:
    """For the video track at this place among them, whose frames decode to this size."""
    own = next(islice(_picture_descriptors(file), place, None), None)
    if not own:
        return Crop()
    fields = 2 if height > 1.5 * own[_STORED_HEIGHT] else 1  # Heights may be those of one field.
    shown_width = own.get(_DISPLAY_WIDTH) or width
    shown_height = fields * own.get(_DISPLAY_HEIGHT, 0) or height
    if 2 * shown_height == height:  # A writer that gave this height alone for one field.
        shown_height = height
    # Where the decoder's size is the displayed one, it has cropped already.
    left = sum(own.get(tag, 0) for tag in _X_OFFSETS) if shown_width < width else 0
    top = fields * sum(own.get(tag, 0) for tag in _Y_OFFSETS) if shown_height < height else 0
    return Crop(left, top, max(0, width - shown_width) - left, max(0, height - shown_height) - top)


def _picture_descriptors(file: IO[bytes]) -> Iterator[dict[int, int]]:
    """The numbers in each, by their tags."""
    offset, size = 0, file.seek(0, 2)
    while offset < size:
        file.seek(offset)
        head = file.read(17)
        if len(head) < 17 or not head.startswith(_ANY_KEY) or head.startswith(_ESSENCE_KEY):
            return
        length = head[16] if head[16] < 0x80 else int.from_bytes(file.read(head[16] - 0x80))
        offset = file.tell() + length
        data = file.read(min(length, _MAX_SET_BYTES)) if head.startswith(_SET_KEY) else b""
        numbers, at = {}, 0
        while at + 4 <= len(data):
            end = at + 4 + int.from_bytes(data[at + 2 : at + 4])
            numbers[int.from_bytes(data[at : at + 2])] = int.from_bytes(
                data[at + 4 : end][:4], signed=True
            )
            at = end
        if _STORED_HEIGHT in numbers:
            yield numbers
