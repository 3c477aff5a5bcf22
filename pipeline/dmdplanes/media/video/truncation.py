"""Tells whether a video file ends before its container says that it should.

FFmpeg takes most such files for shorter ones. Stated durations and frame counts cannot settle it,
since sound files have wrong ones; sizes in bytes can.
"""

import os
import re
from collections import deque
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from ..boxes import Box, boxes
from .matroska import SEGMENT, element_at

_TS_SYNC = 0x47
# The header of a video packet with a time stamp, in MPEG-2's form or MPEG-1's.
_STAMPED_VIDEO = re.compile(
    rb"\0\0\x01[\xe0-\xef]..(?:[\x80-\xbf][\x80-\xff]|\xff*(?:[\x40-\x7f].)?[\x20-\x3f])", re.DOTALL
)
_FLV_TAGS = (8, 9, 18)  # Sound, video and script.
_MP4_BOXES = (b"ftyp", b"moov", b"mdat", b"moof")


def is_cut_short(path: Path, container_format: str) -> bool:
    checks = {"mov": _mp4, "matroska": _matroska, "avi": _riff, "asf": _asf}
    checks |= {"mpegts": _transport_stream, "mpeg": _program_stream, "flv": _flv, "ivf": _ivf}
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


def other_track_goes_on(path: Path, is_transport: bool, own_offset: int, end_offset: int) -> bool:
    """In a TS or PS file: whether another track has a frame soon after one track's end.

    `own_offset` is where one of that track's last packets starts.
    """
    with path.open("rb") as file:
        file.seek(own_offset)
        data = file.read(end_offset - own_offset + 2**22)
    extra_bytes = next((at for at in (0, 4, 16) if data[at : at + 1] == bytes([_TS_SYNC])), 0)

    def track_of(header: re.Match[bytes]) -> int:
        if not is_transport:
            return header[0][3]
        sync = header.start() - (header.start() - extra_bytes) % (188 + extra_bytes)
        return int.from_bytes(data[sync + 1 : sync + 3]) % 2**13

    headers = list(_STAMPED_VIDEO.finditer(data))
    later = (header for header in headers if header.start() >= end_offset - own_offset)
    return any(track_of(header) != track_of(headers[0]) for header in later)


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


def _flv(file: BinaryIO, size: int) -> bool:
    end = int.from_bytes(file.read(9)[5:])
    while file.seek(end + 4) < size:  # Four bytes after each tag repeat its size.
        head = file.read(4)
        if head[0] not in _FLV_TAGS:
            return False
        end += 4 + 11 + int.from_bytes(head[1:])
    return end > size


def _ivf(file: BinaryIO, size: int) -> bool:
    end = int.from_bytes(file.read(8)[6:], "little")
    while file.seek(end) < size:
        end += 12 + int.from_bytes(file.read(4), "little")
    return end > size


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
