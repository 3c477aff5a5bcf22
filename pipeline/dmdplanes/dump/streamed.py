"""A dump that arrives through a pipe or a socket, read once and in order."""

from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from dmdplanes.errors import Error, file_errors

from .base import Dump
from .encoding import Frame, damaged_frame, decode_frame, is_frame_head
from .records import ALIGNMENT, DONE, INDEX, Head, unpack_head

_PIECE_BYTES = 2**24


class NotSeekableError(Error, TypeError):
    """A TypeError too, which is how `list()` learns that there is no length."""


class StreamedDump(Dump):
    def __init__(self, stream: BinaryIO, origin: str, owned: bool) -> None:
        self._stream, self._origin, self._owned = stream, origin, owned
        self._size_bytes = 0
        super().__init__(origin, self._read)
        self._problem = "it was cut short"
        self._frames = self._read_frames()

    def __iter__(self) -> Iterator[Frame]:
        return self._frames

    def __len__(self) -> int:
        raise NotSeekableError(f"{self._origin}: a stream has no length; iterate over it")

    def __getitem__(self, index: int) -> Frame:
        raise NotSeekableError(f"{self._origin}: a stream is read in order; iterate over it")

    def close(self) -> None:
        if self._owned:
            self._stream.close()

    def _read(self, count: int) -> bytes:
        """In pieces, so that memory is taken only for bytes that do arrive."""
        pieces = []
        with file_errors(self._origin, "read"), suppress(ConnectionError):  # Just an early end.
            while count and (piece := self._stream.read(min(count, _PIECE_BYTES))):
                pieces.append(piece)
                count -= len(piece)
                self._size_bytes += len(piece)
        return b"".join(pieces)

    def _read_frames(self) -> Iterator[Frame]:
        index = 0
        while len(head_bytes := self._read(ALIGNMENT)) == ALIGNMENT:
            head = unpack_head(head_bytes)
            if head_bytes.startswith(INDEX):
                self._read_ending(head, index)
                return
            if not head or not is_frame_head(head, index, self._header):
                raise damaged_frame(self._origin, index, "its record does not start as it should")
            padded = self._read(head.padded_bytes)
            if len(padded) < head.padded_bytes:
                return
            self._duration_ns = head.time_ns + head.duration_ns
            yield decode_frame(head, memoryview(padded), self._header, self._origin)
            index += 1

    def _read_ending(self, index: Head | None, frames: int) -> None:
        done = Head(DONE, number=self._size_bytes - ALIGNMENT)
        sound = (
            index is not None
            and (index.number, index.payload_bytes) == (frames, 8 * frames)
            and index.vouches_for(memoryview(self._read(index.padded_bytes)))
            and unpack_head(self._read(ALIGNMENT)) == done
        )
        self._problem = None if sound else "its index is damaged or cut short"
