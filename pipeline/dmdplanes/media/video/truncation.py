"""Tells whether a video file ends before its container says that it should.

FFmpeg takes most such files for shorter ones. Stated durations and frame counts cannot settle it,
since sound files have wrong ones; sizes in bytes can.
"""

import os
from collections import deque
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from ..boxes import Box, boxes
from .matroska import SEGMENT, element_at

_TS_SYNC = 0x47
_MP4_BOXES = (b"ftyp", b"moov", b"mdat", b"moof")


def is_cut_short(path: Path, container_format: str) -> bool:
    checks = {"mov": _mp4, "matroska": _matroska, "avi": _riff, "asf": _asf}
    checks |= {"mpegts": _transport_stream, "mpeg": _program_stream}
    check = checks.get(container_format.split(",")[0])
    if not check or not path.is_file():
        return False
    with path.open("rb") as file:
        return check(file, os.fstat(file.fileno()).st_size)


def whole_fragments_bytes(path: Path) -> int | None:
    """The sound part of an MP4 that ends inside a fragment's header, which FFmpeg will not open."""
    with path.open("rb") as file:
        last = _last_box(file)
        return last.offset if last.name == b"moof" and last.end > file.seek(0, 2) else None


def keeps_transport_sync(path: Path, start: int, end: int) -> bool:
    """Whether the bytes between two packets of a transport stream are all packets too."""
    with path.open("rb") as file:
        file.seek(start)
        return _transport_packet_bytes(file.read(min(end - start, 2**26))) is not None


def _last_box(file: BinaryIO) -> Box:
    return deque(chain([Box(b"", 0, 0, 0)], boxes(file)), maxlen=1)[0]


def _mp4(file: BinaryIO, size: int) -> bool:
    last = _last_box(file)
    # Some cameras append bytes that are no box at all.
    return (last.end > size and last.name in _MP4_BOXES) or last.name == b"moof"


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


def _asf(file: BinaryIO, size: int) -> bool:
    head = file.read(30)
    file.seek(min(size, int.from_bytes(head[16:24], "little")))  # The data follow the header.
    start, data = file.tell(), file.read(50)
    is_finished = int.from_bytes(data[40:48], "little") > 0  # A live recording counts no packets.
    return is_finished and start + int.from_bytes(data[16:24], "little") > size


def _program_stream(file: BinaryIO, size: int) -> bool:
    """Follows the packets from the last pack header, and sees whether one runs past the end."""
    file.seek(max(0, size - 2**18))
    tail = file.read()
    offset = tail.rfind(b"\0\0\1\xba")
    while offset >= 0 and (head := tail[offset : offset + 14]).startswith(b"\0\0\1"):
        head = head.ljust(14, b"\xff")
        if head[3] == 0xBA:
            offset += 14 + head[13] % 8 if head[4] >> 6 == 1 else 12  # MPEG-2, or else MPEG-1.
        else:
            offset += 4 if head[3] == 0xB9 else 6 + int.from_bytes(head[4:6])
    return offset > len(tail)


def _transport_stream(file: BinaryIO, size: int) -> bool:
    packet_bytes = _transport_packet_bytes(file.read(1024))
    return packet_bytes is not None and size % packet_bytes != 0


def _transport_packet_bytes(data: bytes) -> int | None:
    for packet_bytes, sync_at in ((188, 0), (192, 4), (204, 0)):
        if set(data[sync_at::packet_bytes]) == {_TS_SYNC}:
            return packet_bytes
    return None
