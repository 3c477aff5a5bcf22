"""Tells whether a video file ends before its container says that it should.

FFmpeg takes most such files for shorter ones. Stated durations and frame counts cannot settle it,
since intact files have wrong ones; sizes in bytes can.
"""

import io
import os
import re
from collections import deque
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from dmdplanes.errors import file_errors

from ..boxes import Box, boxes
from ..split_video import JoinedFile, Piece
from .matroska import SEGMENT, element_at

VideoFile = Path | JoinedFile

_TS_SYNC = 0x47
_TS_LAYOUTS = ((188, 0), (192, 4), (204, 0))  # The size of a packet, and where its sync byte is.
# The header of a video packet with a time stamp, in MPEG-2's form or MPEG-1's.
_STAMPED_VIDEO = re.compile(
    rb"\0\0\x01[\xe0-\xef]..(?:[\x80-\xbf][\x80-\xff]|\xff*(?:[\x40-\x7f].)?[\x20-\x3f])", re.DOTALL
)
_FLV_TAGS = (8, 9, 18)  # Sound, video and script.
_MP4_BOXES = (b"ftyp", b"moov", b"mdat", b"moof")


def is_cut_short(video: VideoFile, container_format: str) -> bool:
    checks = {"mov": _mp4, "matroska": _matroska, "avi": _riff, "asf": _asf}
    checks |= {"mpegts": _transport_stream, "mpeg": _program_stream, "flv": _flv, "ivf": _ivf}
    if not (check := checks.get(container_format)):
        return False
    wholes = [video]
    if isinstance(video, JoinedFile) and container_format in ("mov", "mpegts"):
        wholes = [JoinedFile([segment]) for segment in video.pieces]
    for whole in wholes:
        with whole.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(0)
            if check(file, size):
                return True
    return False


def has_every_sample(video: VideoFile, samples_end: int) -> bool:
    """Whether an MP4 that seems cut short only states too long an `mdat`, as some recorders do.

    `samples_end` is where the last sample in its index ends.
    """
    with video.open("rb") as file:
        last = _last_box(file)
        if last.name != b"mdat" or not last.start < samples_end <= file.seek(0, os.SEEK_END):
            return False
        file.seek(samples_end)
        return b"moof" not in file.read(2**20)  # Or that box hides further fragments.


def whole_fragments(path: Path) -> JoinedFile | None:
    """The intact part of an MP4 that ends in a fragment's header, which FFmpeg will not open."""
    with file_errors(path, "read"), path.open("rb") as file:
        last = _last_box(file)
        is_cut = last.name == b"moof" and last.end > file.seek(0, os.SEEK_END)
    return JoinedFile([Piece(path, 0, last.offset)]) if is_cut else None


def may_be_stopped(last_bytes: bytes, container_format: str, track_id: int) -> bool:
    """Whether a TS or PS file ends between packets, with no sign that its last frame is whole."""
    if container_format == "mpeg":
        is_cut = _program_stream(io.BytesIO(last_bytes), len(last_bytes))
        return not is_cut and not last_bytes.endswith(b"\0\0\1\xb9")  # The end code.
    for packet_bytes, sync_at in _TS_LAYOUTS:
        starts = range(len(last_bytes) - packet_bytes + sync_at, -1, -packet_bytes)
        if all(last_bytes[start] == _TS_SYNC for start in starts[:8]):
            for packet in (last_bytes[start : start + 188] for start in starts):
                if int.from_bytes(packet[1:3]) % 2**13 == track_id and packet[3] & 0x10:
                    # A frame seldom fills its last packet, which is then stuffed.
                    field = packet[5 : 5 + packet[4]]
                    return not (packet[3] & 0x20 and (field in (b"", b"\0") or field[-1] == 0xFF))
            return True
    return False


def keeps_transport_sync(video: VideoFile, start: int, end: int) -> bool:
    """Whether the bytes between two packets of a transport stream are all packets too."""
    with video.open("rb") as file:
        file.seek(start)
        return _transport_packet_bytes(file.read(min(end - start, 2**26))) is not None


def other_track_goes_on(
    video: VideoFile, is_transport: bool, own_offset: int, end_offset: int
) -> bool:
    """In a TS or PS file: whether another track has a frame soon after one track's end.

    `own_offset` is where one of that track's last packets starts.
    """
    with video.open("rb") as file:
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
    start = offset = 0
    while (head := file.read(8)).startswith(b"RIFF"):
        stated = int.from_bytes(head[4:], "little")
        if stated == 2**32 - 1:  # Written to a pipe.
            return False
        start, offset = offset, offset + 8 + stated
        file.seek(offset + offset % 2)
    return offset > size and not _ends_with_its_index(file, start + 12, size)


def _ends_with_its_index(file: BinaryIO, offset: int, size: int) -> bool:
    """An AVI's index follows its last frame, so nothing is missing, whatever size is stated."""
    name = b""
    while file.seek(offset) < size:
        name, stated = file.read(4), int.from_bytes(file.read(4), "little")
        offset += 8 + stated + stated % 2
    return name == b"idx1" and offset == size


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
    return offset > len(tail) or tail[offset:] in (b"\0", b"\0\0")  # Inside a start code.


def _transport_stream(file: BinaryIO, size: int) -> bool:
    packet_bytes = _transport_packet_bytes(file.read(1024))
    return packet_bytes is not None and size % packet_bytes != 0


def _transport_packet_bytes(data: bytes) -> int | None:
    for packet_bytes, sync_at in _TS_LAYOUTS:
        if set(data[sync_at::packet_bytes]) == {_TS_SYNC}:
            return packet_bytes
    return None
