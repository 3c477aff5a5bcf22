"""Tells whether a video file ends before its container says that it should.

FFmpeg takes most such files for shorter ones. Stated durations and frame counts cannot settle it,
since sound files have wrong ones; sizes in bytes can.
"""

import os
from pathlib import Path
from typing import BinaryIO

from .matroska import SEGMENT, element_at

_TS_SYNC = 0x47
_MP4_BOXES = (b"ftyp", b"moov", b"mdat", b"moof")


def is_cut_short(path: Path, container_format: str) -> bool:
    checks = {"mov": _mp4, "matroska": _matroska, "avi": _riff, "mpegts": _transport_stream}
    check = checks.get(container_format.split(",")[0])
    if not check or not path.is_file():
        return False
    with path.open("rb") as file:
        return check(file, os.fstat(file.fileno()).st_size)


def whole_fragments_bytes(path: Path) -> int | None:
    """The sound part of an MP4 that ends inside a fragment's header, which FFmpeg will not open."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        name, start, end = _last_box(file, size)
    return start if name == b"moof" and end > size else None


def _last_box(file: BinaryIO, size: int) -> tuple[bytes, int, int]:
    """Its name, and where it starts and says that it ends."""
    name, start, end = b"", 0, 0
    while end + 8 <= size:
        file.seek(start := end)
        head = file.read(16)
        box_size, name = int.from_bytes(head[:4]), head[4:8]
        if box_size == 1:
            box_size = int.from_bytes(head[8:])
        end = start + box_size if box_size >= 8 else size  # Zero runs to the end of the file.
    return name, start, end


def _mp4(file: BinaryIO, size: int) -> bool:
    name, _, end = _last_box(file, size)
    # Some cameras append bytes that are no box at all.
    return (end > size and name in _MP4_BOXES) or name == b"moof"


def _matroska(file: BinaryIO, size: int) -> bool:
    """Walks the elements, going inside those of unknown size, as live recordings have."""
    offset = 0
    while offset < size:
        if not (element := element_at(file, offset)):
            return False
        offset = element.end or element.start
        if element.name == SEGMENT and element.end:
            break
    return offset > size


def _riff(file: BinaryIO, size: int) -> bool:
    offset = 0
    while (head := file.read(8)).startswith(b"RIFF"):
        stated = int.from_bytes(head[4:], "little")
        if stated == 2**32 - 1:  # Written to a pipe.
            return False
        offset += 8 + stated
        file.seek(offset + offset % 2)
    return offset > size


def _transport_stream(file: BinaryIO, size: int) -> bool:
    head = file.read(1024)
    for packet_bytes, sync_at in ((188, 0), (192, 4), (204, 0)):
        if set(head[sync_at::packet_bytes]) == {_TS_SYNC}:
            return size % packet_bytes != 0
    return False
