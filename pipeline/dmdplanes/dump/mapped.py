"""A dump in a file: mapped into memory, and read by frame number."""

import mmap
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dmdplanes.errors import Error
from dmdplanes.model.frame import Frame, Planes
from dmdplanes.system.messages import count_text, time_text

from .base import Dump
from .encoding import check_repeat, damaged_frame, decode_planes, is_frame_head
from .records import ALIGNMENT, DONE, INDEX, REPEAT, Head, unpack_head


class MappedDump(Dump):
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        with path.open("rb") as file:
            super().__init__(str(path), file.read)
            self._map: mmap.mmap | None = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self.size_bytes = len(self._map)
        self._resident = (0, 0)
        self._latest: tuple[int, Planes] | None = None  # So that repeats are expanded once.
        self._offsets = np.empty(0, np.uint64)
        if not self._read_index():
            self._walk_records()

    def __len__(self) -> int:
        return len(self._offsets)

    def __iter__(self) -> Iterator[Frame]:
        return (self[index] for index in range(len(self)))

    def _extent_text(self) -> str:
        extent = f"{count_text(len(self), 'frame')} ({time_text(self.duration_s)})"
        return extent if self.complete else f"{extent}, incomplete"

    def _frame(self, index: int) -> Frame:
        offset, head = self.locate(index)
        stored = head
        if head.encoding == REPEAT:
            check_repeat(head, self.locate(index - 1)[1], self.origin)
            offset, stored = self.locate(head.original)
        self._keep_resident_only(offset, ALIGNMENT + stored.padded_bytes)
        latest = self._latest
        if latest and head.encoding == REPEAT and latest[0] == stored.number:
            planes = latest[1]
        else:
            padded = self._bytes(offset + ALIGNMENT, stored.padded_bytes)
            if not self.complete:  # A later run may write over what a broken one left.
                padded = memoryview(bytes(padded))
            planes = decode_planes(stored, padded, self.header, self.origin)
            self._latest = stored.number, planes
        return Frame(planes, index, head.time_ns, head.duration_ns, self.header)

    def close(self) -> None:
        self._latest = self._map = None  # It is unmapped once no frame's planes point into it.

    def locate(self, index: int) -> tuple[int, Head]:
        """The file offset and head of a frame's record, without reading its planes."""
        if self._map is not None and self._map.size() < self.size_bytes:
            raise Error(f"{self.origin}: it was cut while it was open; open it again")
        offset = int(self._offsets[index])
        head = self._head_at(offset)
        if not head or not is_frame_head(head, index, self.header, self.format_version):
            raise damaged_frame(self.origin, index, "its record does not start as it should")
        return offset, head

    def _bytes(self, offset: int, count: int) -> memoryview:
        if self._map is None:
            raise Error(f"{self.origin}: it is closed; open it again")
        return memoryview(self._map)[offset : offset + count]

    def _head_at(self, offset: int) -> Head | None:
        return unpack_head(self._bytes(offset, ALIGNMENT))

    def _keep_resident_only(self, offset: int, count: int) -> None:
        """Lets go of the pages read last, or a pass over a dump would count as its size in memory.

        Planes that point into them stay valid: the pages come back from the file when touched.
        """
        if self._map is not None and hasattr(mmap, "MADV_DONTNEED") and self._resident[1]:
            self._map.madvise(mmap.MADV_DONTNEED, *self._resident)
        self._resident = offset - offset % mmap.PAGESIZE, count + offset % mmap.PAGESIZE

    def _read_index(self) -> bool:
        done_offset = self.size_bytes - ALIGNMENT
        done = self._head_at(done_offset)
        index = self._head_at(done.number) if done and done.tag == DONE else None
        if not done or not index or index.tag != INDEX or index.payload_bytes != 8 * index.number:
            return False
        padded = self._bytes(done.number + ALIGNMENT, index.padded_bytes)
        if done.number + ALIGNMENT + len(padded) != done_offset or not index.checksum_matches(
            padded
        ):
            return False
        self._offsets = np.frombuffer(padded, "<u8", index.number).astype(np.uint64)
        self._duration_ns = index.duration_ns
        return True

    def _walk_records(self) -> None:
        offsets: list[int] = []
        offset = self._frames_offset
        self.problem = "it was cut short"
        while offset + ALIGNMENT <= self.size_bytes:
            head = self._head_at(offset)
            tag = bytes(self._bytes(offset, 4))
            if tag == INDEX or self._index_should_be_at(offset):
                self.problem = "its index is damaged or cut short"
                break
            if not head or not is_frame_head(head, len(offsets), self.header, self.format_version):
                # Listed, so that whoever reads this far is told. What follows cannot be found.
                self.problem = f"it has no index and is damaged from frame {len(offsets)}"
                offsets.append(offset)
                break
            if offset + ALIGNMENT + head.padded_bytes > self.size_bytes:
                break
            self._keep_resident_only(offset, ALIGNMENT)
            offsets.append(offset)
            offset += ALIGNMENT + head.padded_bytes
            self._duration_ns = head.time_ns + head.duration_ns
        self._offsets = np.array(offsets, np.uint64)

    def _index_should_be_at(self, offset: int) -> bool:
        return self._head_at(self.size_bytes - ALIGNMENT) == Head(DONE, number=offset)
