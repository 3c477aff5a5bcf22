"""A dump in a file, read by frame number.

Frames are copied out of the file and not mapped. A mapping would show whatever is written over the
file later, and kills the process with SIGBUS if the file gets shorter.
"""

import os
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from copy import copy
from pathlib import Path
from typing import Any, NamedTuple, overload

import numpy as np

from dmdplanes.errors import DamagedError, Error, file_errors
from dmdplanes.model.frame import Frame, Planes
from dmdplanes.system.messages import count_text, time_text

from .base import Dump
from .encoding import changed_file, check_repeat, damaged_frame, decode_planes, is_frame_head
from .records import ALIGNMENT, DONE, INDEX, REPEAT, Head, unpack_head

LARGEST_SLICE_BYTES = 2**28
"""A slice with more planes than this reads each frame only when it is used."""
_SAMPLED_HEADS = 16
_COARSEST_CLOCK_NS = 2 * 10**9  # FAT's. A write within the same tick leaves a file's times alone.


class _Status(NamedTuple):
    size_bytes: int
    written_ns: int
    touched_ns: int
    """Unlike `written_ns`, no program can set it back; but renaming the file moves it too."""


class _OpenFile:
    """Threads and forked processes can read it at once. It closes when its last user lets go."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb", buffering=0)
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def status(self) -> _Status:
        status = os.fstat(self._file.fileno())
        return _Status(status.st_size, status.st_mtime_ns, status.st_ctime_ns)

    def read(self, offset: int, count: int) -> memoryview:
        """Read-only, aligned as in the file, and shorter than `count` where the file ends."""
        room = np.empty(count + ALIGNMENT, np.uint8)
        data, filled = room[-room.ctypes.data % ALIGNMENT :][:count].data, 0
        while filled < count and (more := self._read_into(data[filled:], offset + filled)):
            filled += more
        return data[:filled].toreadonly()

    def _read_into(self, data: memoryview, offset: int) -> int:
        if hasattr(os, "preadv"):
            return os.preadv(self._file.fileno(), [data], offset)
        with self._lock:  # Windows, where no process forks.
            self._file.seek(offset)
            return self._file.readinto(data) or 0


class FileDump(Dump):
    """It pickles as its path and its index. The copy opens the file when it first reads."""

    def __init__(self, path: Path) -> None:
        self.path, self.origin = path.absolute(), str(path)
        self._file: _OpenFile | None = _OpenFile(path)
        self._is_closed = False
        self._status = self._file.status()
        self.size_bytes = self._status.size_bytes
        self._latest: tuple[int, Planes] | None = None  # So that repeats are expanded once.
        self._offsets = np.empty(0, np.uint64)
        self._walked_checksums: list[int] = []
        position = 0

        def read_on(count: int) -> bytes:
            nonlocal position
            position += count
            return bytes(self._read(position - count, count))

        super().__init__(self.origin, read_on)
        if not self._read_index():
            self._walk_records()
        self._sample = self._sample_heads()
        self._sampled_ns = 0

    def __len__(self) -> int:
        return len(self._offsets)

    def __iter__(self) -> Iterator[Frame]:
        return (self[index] for index in range(len(self)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_file": None, "_latest": None, "_sampled_ns": 0}

    def __copy__(self) -> "FileDump":
        """Shares the open file, which then stays open until both are closed."""
        twin = object.__new__(FileDump)
        vars(twin).update(vars(self))
        return twin

    def close(self) -> None:
        self._is_closed, self._latest, self._file = True, None, None

    def locate(self, index: int) -> tuple[int, Head]:
        """The file offset and head of a frame's record, without reading its planes."""
        offset = int(self._offsets[index])
        head = self._head_at(offset)
        self._raise_if_changed()
        walked = self._walked_checksums[index : index + 1]
        if walked and (not head or [head.payload_checksum] != walked):
            raise changed_file(self.origin)
        if not head or not is_frame_head(head, index, self.header, self.format_version):
            raise damaged_frame(self.origin, index, "its record does not start as it should")
        return offset, head

    def _raise_if_changed(self) -> None:
        """An unfinished dump may grow, since `locate` knows the checksum of each of its frames."""
        with file_errors(self.origin, "read"):
            now, before = self._opened().status(), self._status
        if now == before and self._sampled_ns > now.touched_ns + _COARSEST_CLOCK_NS:
            return
        sampled_ns = time.time_ns()
        was_written = (now.size_bytes, now.written_ns) != (before.size_bytes, before.written_ns)
        if (was_written and self.complete) or self._sample_heads() != self._sample:
            raise changed_file(self.origin)
        self._status, self._sampled_ns = now, sampled_ns

    def _extent_text(self) -> str:
        extent = f"{count_text(len(self), 'frame')} ({time_text(self.duration_s)})"
        return extent if self.complete else f"{extent}, incomplete"

    def _frames_at(self, indices: range) -> Sequence[Frame]:
        if len(indices) * self.header.frame_bytes > LARGEST_SLICE_BYTES:
            return _LongSlice(copy(self), indices)
        return list(map(self._frame, indices))

    def _frame(self, index: int) -> Frame:
        offset, head = self.locate(index)
        stored = head
        if head.encoding == REPEAT:
            check_repeat(head, self.locate(index - 1)[1], self.origin)
            offset, stored = self.locate(head.original)
        latest = self._latest
        if latest and head.encoding == REPEAT and latest[0] == stored.number:
            planes = latest[1]
        else:
            padded = self._read(offset + ALIGNMENT, stored.padded_bytes)
            try:
                planes = decode_planes(stored, padded, self.header, self.origin)
            except DamagedError:
                self._raise_if_changed()
                if len(padded) < stored.padded_bytes and self._status.size_bytes < self.size_bytes:
                    raise changed_file(self.origin) from None
                raise
            self._latest = stored.number, planes
        return Frame(planes, index, head.time_ns, head.duration_ns, self.header)

    def _opened(self) -> _OpenFile:
        if self._is_closed:
            raise Error(f"{self.origin}: it is closed; open it again")
        self._file = file = self._file or _OpenFile(self.path)
        return file

    def _read(self, offset: int, count: int) -> memoryview:
        """Only within the size that the file had when opened, whatever a damaged record says."""
        with file_errors(self.origin, "read"):
            return self._opened().read(offset, max(0, min(count, self.size_bytes - offset)))

    def _head_at(self, offset: int) -> Head | None:
        return unpack_head(self._read(offset, ALIGNMENT))

    def _sample_heads(self) -> list[bytes]:
        """Of the header and of frames throughout. Their checksums tell this dump from another."""
        offsets = [*self._offsets[:: 1 + len(self) // _SAMPLED_HEADS], *self._offsets[-1:]]
        return [bytes(self._read(int(offset), ALIGNMENT)) for offset in [ALIGNMENT, *offsets]]

    def _read_index(self) -> bool:
        done_offset = self.size_bytes - ALIGNMENT
        done = self._head_at(done_offset)
        index = self._head_at(done.number) if done and done.tag == DONE else None
        if not done or not index or index.tag != INDEX or index.payload_bytes != 8 * index.number:
            return False
        if done.number + ALIGNMENT + index.padded_bytes != done_offset:
            return False
        padded = self._read(done.number + ALIGNMENT, index.padded_bytes)
        if not index.checksum_matches(padded):
            return False
        self._offsets = np.frombuffer(padded, "<u8", index.number).astype(np.uint64)
        self._duration_ns = index.duration_ns
        return True

    def _walk_records(self) -> None:
        offsets: list[int] = []
        offset = self._frames_offset
        last_head = self._head_at(self.size_bytes - ALIGNMENT)
        self.problem = "it was cut short"
        while offset + ALIGNMENT <= self.size_bytes:
            head_bytes = self._read(offset, ALIGNMENT)
            if head_bytes[:4] == INDEX or last_head == Head(DONE, number=offset):
                self.problem = "its index is damaged or cut short"
                break
            head = unpack_head(head_bytes)
            if not head or not is_frame_head(head, len(offsets), self.header, self.format_version):
                # Listed, so that whoever reads this far is told. What follows cannot be found.
                self.problem = f"it has no index and is damaged from frame {len(offsets)}"
                offsets.append(offset)
                break
            if offset + ALIGNMENT + head.padded_bytes > self.size_bytes:
                break
            offsets.append(offset)
            self._walked_checksums.append(head.payload_checksum)
            offset += ALIGNMENT + head.padded_bytes
            self._duration_ns = head.time_ns + head.duration_ns
        self._offsets = np.array(offsets, np.uint64)


class _LongSlice(Sequence[Frame]):
    """Frames that might not fit in memory together. It keeps their file open."""

    def __init__(self, dump: FileDump, indices: range) -> None:
        self._dump, self._indices = dump, indices

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Frame]: ...
    def __getitem__(self, index: int | slice) -> Frame | Sequence[Frame]:
        if isinstance(index, slice):
            return _LongSlice(self._dump, self._indices[index])
        return self._dump[self._indices[index]]
