"""Frames, and how they become records and come back."""

import threading
from dataclasses import dataclass, field

import numpy as np
import zstandard
from numpy.typing import NDArray

from dmdplanes.errors import DamagedError
from dmdplanes.system.messages import NS_PER_S

from .header import Header
from .records import FRAME, PLAIN, ZSTD, Head, Record

_ZSTD_LEVEL = 1  # Higher levels gain a few percent on planes, at several times the cost.
_per_thread = threading.local()


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame of a dump."""

    planes: NDArray[np.uint8] = field(repr=False)
    """Read-only, of shape (subframes, colors, bits, rows, ceil(columns / 8))."""
    index: int
    _time_ns: int
    _duration_ns: int
    _header: Header = field(repr=False)

    @property
    def time_s(self) -> float:
        return self._time_ns / NS_PER_S

    @property
    def duration_s(self) -> float:
        return self._duration_ns / NS_PER_S

    def __repr__(self) -> str:
        return f"<Frame {self.index} at {self.time_s:g} s, planes {self.planes.shape}>"


def encode_frame(
    planes: NDArray[np.uint8], index: int, time_ns: int, duration_ns: int, compress: bool
) -> Record:
    """Uncompressed, the record shares the memory of `planes`."""
    head = Head(FRAME, PLAIN, index, time_ns, duration_ns)
    if compress:
        if not hasattr(_per_thread, "compressor"):
            _per_thread.compressor = zstandard.ZstdCompressor(_ZSTD_LEVEL)
        packed = _per_thread.compressor.compress(planes.data)
        if len(packed) < planes.nbytes:
            return Record.of(head._replace(encoding=ZSTD), packed)
    return Record.of(head, planes.data)


def is_frame_head(head: Head, index: int, header: Header) -> bool:
    if head.tag != FRAME or head.number != index or head.duration_ns == 0:
        return False
    if head.encoding == ZSTD:
        return head.payload_bytes < header.frame_bytes
    return head.encoding == PLAIN and head.payload_bytes == header.frame_bytes


def damaged_frame(origin: object, index: int, cause: str) -> DamagedError:
    return DamagedError(f"{origin}: frame {index} is damaged ({cause}); copy or convert it again")


def decode_frame(head: Head, padded: memoryview, header: Header, origin: object) -> Frame:
    if not head.vouches_for(padded):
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
