"""What FFmpeg does not tell of a Matroska file: its crop, and where its elements break off."""

import io
from collections.abc import Iterator
from typing import IO, NamedTuple

from ..geometry import Crop

SEGMENT, _CLUSTER = 0x18538067, 0x1F43B675
_SIMPLE_BLOCK, _BLOCK_GROUP, _BLOCK, _BLOCK_HEADER_BYTES = 0xA3, 0xA0, 0xA1, 4
_TRACKS, _TRACK, _VIDEO = 0x1654AE6B, 0xAE, 0xE0
_CROP_EDGES = (0x54CC, 0x54BB, 0x54DD, 0x54AA)  # PixelCropLeft, -Top, -Right and -Bottom
_KNOWN = {
    *(0x1A45DFA3, SEGMENT, 0xEC, 0xBF),  # EBML header; Void and CRC-32, which may stand anywhere
    *(_CLUSTER, 0x114D9B74, 0x1549A966, _TRACKS, 0x1C53BB6B, 0x1941A469, 0x1043A770, 0x1254C367),
    *(0xE7, 0x5854, 0xA7, 0xAB, _SIMPLE_BLOCK, _BLOCK_GROUP, 0xAF),  # What a cluster holds
}


class Element(NamedTuple):
    name: int
    start: int
    """Of its content."""
    end: int | None
    """None if its size is unknown, as in a live recording."""


def element_at(file: IO[bytes], offset: int) -> Element | None:
    file.seek(offset)
    head = file.read(12).ljust(12, b"\xff")
    name_bytes = 9 - head[0].bit_length()
    if name_bytes > 4 or not head[name_bytes]:
        return None
    size_bytes = 9 - head[name_bytes].bit_length()
    unknown, start = 2 ** (7 * size_bytes) - 1, offset + name_bytes + size_bytes
    stated = int.from_bytes(head[name_bytes : name_bytes + size_bytes]) & unknown
    end = None if stated == unknown else start + stated
    return Element(int.from_bytes(head[:name_bytes]), start, end)


def video_crops(file: IO[bytes]) -> Iterator[Crop]:
    """One for each video track, in order."""
    whole = Element(0, 0, file.seek(0, 2))
    segment = next(_children(file, whole, SEGMENT), None)
    tracks = segment and next(_children(file, segment, _TRACKS), None)
    for track in _children(file, tracks, _TRACK) if tracks else ():
        for video in _children(file, track, _VIDEO):
            yield Crop(*(_number(file, video, edge) for edge in _CROP_EDGES))


def empty_blocks(data: bytes, frame_bytes: int) -> int:
    """How many of a track's blocks hold no frame. `data` starts inside an earlier one."""
    file, offset, count = io.BytesIO(data), _BLOCK_HEADER_BYTES + frame_bytes, 0
    while offset < len(data) and (element := element_at(file, offset)):
        is_empty = element.end == element.start + _BLOCK_HEADER_BYTES
        is_own = data[element.start : element.start + 1] == data[:1]  # The track's number.
        count += element.name in (_SIMPLE_BLOCK, _BLOCK) and is_empty and is_own
        is_entered = element.name in (_CLUSTER, _BLOCK_GROUP)
        offset = element.start if is_entered or not element.end else element.end
    return count


def _children(file: IO[bytes], parent: Element, name: int) -> Iterator[Element]:
    offset, size = parent.start, file.seek(0, 2)
    while offset < min(parent.end or size, size) and (element := element_at(file, offset)):
        if element.name == name:
            yield element
        offset = element.end or size


def _number(file: IO[bytes], parent: Element, name: int) -> int:
    for element in _children(file, parent, name):
        file.seek(element.start)
        return int.from_bytes(file.read(min(8, (element.end or element.start) - element.start)))
    return 0


class ElementChain:
    """Checks that each element leads to the next. Where not, FFmpeg skips ahead unannounced.

    It keeps pace with the demuxer, so that it reads no further than that does.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._offset, self._end = file, 0, file.seek(0, 2)
        self._begun = False

    def is_whole_up_to(self, position: int | None) -> bool:
        """None is the end. Clusters before the first position asked about are not looked into."""
        position = self._end if position is None else position
        while self._offset < min(position, self._end):
            element = element_at(self._file, self._offset)
            if not element or element.name not in _KNOWN:
                return False
            if element.name == SEGMENT and element.end:
                self._end = min(self._end, element.end)
            is_wanted = self._begun or not element.end or element.end > position
            enters = element.name == SEGMENT or (element.name == _CLUSTER and is_wanted)
            self._offset = element.start if enters or not element.end else element.end
        self._begun = True
        return True
