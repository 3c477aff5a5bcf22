"""Frames to records, and back."""

import threading
from collections.abc import Generator, Iterable

import numpy as np
import zstandard

from dmdplanes.errors import DamagedError
from dmdplanes.model.frame import Frame, Header
from dmdplanes.parsing.options import Choice, parse_option
from dmdplanes.system.threads import map_in_order

from .records import FRAME, PLAIN, ZSTD, Head, Record

_ZSTD_LEVEL = 1  # Higher levels gain a few percent on planes, at several times the cost.
_MOST_COMPRESSOR_THREADS = 8


class FrameEncoder:
    """Compresses, if asked to, on several threads."""

    def __init__(self, compress: object, threads: int) -> None:
        self.compresses = (
            parse_option("compress", compress or "none", Choice("none", "zstd")) != "none"
        )
        self._threads = min(threads, _MOST_COMPRESSOR_THREADS) if self.compresses else 0
        self._per_thread = threading.local()

    @property
    def frames_held(self) -> int:
        """How many frames' planes it may need at once."""
        return self._threads + 1

    def records(self, frames: Iterable[Frame]) -> Generator[Record, None, None]:
        """A record may share its frame's memory, so use each before taking the next."""
        if self.compresses:
            return map_in_order(self._record, frames, self._threads)
        return (self._record(frame) for frame in frames)

    def _record(self, frame: Frame) -> Record:
        head = Head(FRAME, PLAIN, frame.index, frame.time_ns, frame.duration_ns)
        if self.compresses:
            if not hasattr(self._per_thread, "compressor"):
                self._per_thread.compressor = zstandard.ZstdCompressor(_ZSTD_LEVEL)
            packed = self._per_thread.compressor.compress(frame.planes.data)
            if len(packed) < frame.planes.nbytes:
                return Record.of(head._replace(encoding=ZSTD), packed)
        return Record.of(head, frame.planes.data)


def is_frame_head(head: Head, index: int, header: Header) -> bool:
    if head.tag != FRAME or head.number != index or head.duration_ns == 0:
        return False
    if head.encoding == ZSTD:
        return head.payload_bytes < header.frame_bytes
    return head.encoding == PLAIN and head.payload_bytes == header.frame_bytes


def damaged_frame(origin: object, index: int, cause: str) -> DamagedError:
    return DamagedError(f"{origin}: frame {index} is damaged ({cause}); copy or convert it again")


def decode_frame(head: Head, padded: memoryview, header: Header, origin: object) -> Frame:
    if not head.checksum_matches(padded):
        raise damaged_frame(origin, head.number, "its checksum does not match")
    data: bytes | memoryview = padded[: head.payload_bytes]
    if head.encoding == ZSTD:
        try:
            # The stated size is also the most that zstandard will allocate and write.
            if zstandard.frame_content_size(data) != header.frame_bytes:
                raise damaged_frame(origin, head.number, "its zstd data has the wrong size")
            data = zstandard.ZstdDecompressor().decompress(data, allow_extra_data=False)
        except zstandard.ZstdError as error:
            raise damaged_frame(origin, head.number, "its zstd data is not valid") from error
    planes = np.frombuffer(data, np.uint8).reshape(header.planes_shape)
    return Frame(planes, head.number, head.time_ns, head.duration_ns, header)
