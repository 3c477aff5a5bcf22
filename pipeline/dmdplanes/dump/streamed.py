"""A dump that arrives through a pipe or a socket, read once and in order."""

import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO, NoReturn

from dmdplanes.errors import Error, file_errors
from dmdplanes.model.frame import Frame
from dmdplanes.system.messages import time_text

from .base import Dump, NotSeekableError
from .encoding import changed_file, check_repeat, damaged_frame, decode_planes, is_frame_head
from .records import ALIGNMENT, DONE, INDEX, REPEAT, Head, unpack_head

_PIECE_BYTES = 2**24


class StreamedDump(Dump):
    def __init__(self, stream: BinaryIO, origin: str, owned: bool) -> None:
        self._stream, self.origin, self._owned = stream, origin, owned
        self.size_bytes = 0
        self._file_status = status = _file_status(stream)
        self._may_grow = bool(status and not _is_finished(stream, status.st_size))
        super().__init__(origin, self._read)
        self.problem = "it was cut short"
        self._frames = self._read_frames()

    def __iter__(self) -> Iterator[Frame]:
        return self._frames

    def __len__(self) -> int:
        raise NotSeekableError(f"{self.origin}: a stream has no length or indices; iterate over it")

    def __getstate__(self) -> NoReturn:
        raise NotSeekableError(f"{self.origin}: a stream cannot be pickled; open a dump file")

    def _extent_text(self) -> str:
        return f"a stream, read up to {time_text(self.duration_s)}"

    def _frame(self, index: int) -> Frame:
        raise NotSeekableError(f"{self.origin}: a stream is read in order; iterate over it")

    def close(self) -> None:
        if self._owned:
            self._stream.close()

    def _read(self, count: int) -> bytes:
        """In pieces, so that memory is taken only for bytes that do arrive."""
        if getattr(self._stream, "closed", False):
            raise Error(f"{self.origin}: it was closed before its end was read")
        pieces = []
        with file_errors(self.origin, "read"), suppress(ConnectionError):  # Just an early end.
            while count and (piece := self._stream.read(min(count, _PIECE_BYTES))):
                pieces.append(piece)
                count -= len(piece)
                self.size_bytes += len(piece)
        self._raise_if_changed()
        return b"".join(pieces)

    def _raise_if_changed(self) -> None:
        """The stream may be a file, as after `< clip.dmdp`, that something else is copied over."""
        if (before := self._file_status) and (now := _file_status(self._stream)):
            is_same = (now.st_size, now.st_mtime_ns) == (before.st_size, before.st_mtime_ns)
            if not is_same and not (self._may_grow and now.st_size >= before.st_size):
                raise changed_file(self.origin)

    def _read_frames(self) -> Iterator[Frame]:
        index, before = 0, Head(b"")
        while len(head_bytes := self._read(ALIGNMENT)) == ALIGNMENT:
            head = unpack_head(head_bytes)
            if head_bytes.startswith(INDEX):
                self._read_ending(head, index)
                return
            if not head or not is_frame_head(head, index, self.header, self.format_version):
                raise damaged_frame(self.origin, index, "its record does not start as it should")
            padded = self._read(head.padded_bytes)
            if len(padded) < head.padded_bytes:
                return
            self._duration_ns = head.time_ns + head.duration_ns
            if head.encoding == REPEAT:
                check_repeat(head, before, self.origin)
            else:
                planes = decode_planes(head, memoryview(padded), self.header, self.origin)
            yield Frame(planes, index, head.time_ns, head.duration_ns, self.header)
            index, before = index + 1, head

    def _read_ending(self, index: Head | None, frames: int) -> None:
        done = Head(DONE, number=self.size_bytes - ALIGNMENT)
        sound = (
            index is not None
            and (index.number, index.payload_bytes) == (frames, 8 * frames)
            and index.checksum_matches(memoryview(self._read(index.padded_bytes)))
            and unpack_head(self._read(ALIGNMENT)) == done
        )
        self.problem = None if sound else "its index is damaged or cut short"


def _file_status(stream: BinaryIO) -> os.stat_result | None:
    """None unless it is a file on a disk."""
    with suppress(AttributeError, OSError, ValueError):
        status = os.fstat(stream.fileno())
        return status if stat.S_ISREG(status.st_mode) else None
    return None


def _is_finished(file: BinaryIO, size_bytes: int) -> bool:
    """Windows cannot look at the end without moving there, so every file counts as finished."""
    if not hasattr(os, "pread"):
        return True
    with suppress(OSError):
        return os.pread(file.fileno(), len(DONE), max(0, size_bytes - ALIGNMENT)) == DONE
    return True
