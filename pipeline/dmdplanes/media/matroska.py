"""Follows a Matroska file's chain of elements. Where it breaks, FFmpeg skips ahead unannounced."""

from typing import BinaryIO, NamedTuple

SEGMENT, _CLUSTER = 0x18538067, 0x1F43B675
_KNOWN = {
    *(0x1A45DFA3, SEGMENT, 0xEC, 0xBF),  # EBML header; Void and CRC-32, which may stand anywhere
    *(_CLUSTER, 0x114D9B74, 0x1549A966, 0x1654AE6B, 0x1C53BB6B, 0x1941A469, 0x1043A770, 0x1254C367),
    *(0xE7, 0x5854, 0xA7, 0xAB, 0xA3, 0xA0, 0xAF),  # What a cluster holds
}


class Element(NamedTuple):
    name: int
    start: int
    """Of its content."""
    end: int | None
    """None if its size is unknown, as in a live recording."""


def element_at(file: BinaryIO, offset: int) -> Element | None:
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


class Chain:
    """Keeps pace with the demuxer, so that it reads no further than that does."""

    def __init__(self, file: BinaryIO) -> None:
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
