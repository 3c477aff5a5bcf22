"""The ways in which a frame's planes may be stored."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import lz4.block
import numpy as np
import zstandard

from dmdplanes.model.frame import Header, Planes
from dmdplanes.render.packing import from_residuals

_ZSTD_LEVEL = 1  # Higher levels gain a few percent on planes, at several times the cost.
_LZ4_ACCELERATION = 12  # On video, this packs 1.7 times as fast as 1 does, and 4% less tightly.
_per_thread = threading.local()


def _zstd(data: memoryview) -> bytes:
    if not hasattr(_per_thread, "compressor"):
        _per_thread.compressor = zstandard.ZstdCompressor(_ZSTD_LEVEL)
    packed: bytes = _per_thread.compressor.compress(data)
    return packed


def _unzstd(packed: memoryview, size_bytes: int) -> bytes:
    try:
        # The stated size is also the most that zstandard will allocate and write.
        if zstandard.frame_content_size(packed) != size_bytes:
            raise ValueError("its zstd data has the wrong size")
        return zstandard.ZstdDecompressor().decompress(packed, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise ValueError("its zstd data is not valid") from error


def _lz4(data: memoryview) -> bytes:
    packed: bytes = lz4.block.compress(
        data, mode="fast", acceleration=_LZ4_ACCELERATION, store_size=False
    )
    return packed


def _unlz4(packed: memoryview, size_bytes: int) -> bytes:
    try:
        data: bytes = lz4.block.decompress(packed, uncompressed_size=size_bytes)
    except lz4.block.LZ4BlockError as error:
        raise ValueError("its LZ4 data is not valid, or has the wrong size") from error
    if len(data) != size_bytes:
        raise ValueError("its LZ4 data has the wrong size")
    return data


class Compression(NamedTuple):
    encoding: int
    """Its number in a record's head."""
    format_version: int
    predicts: bool
    """Whether it stores prediction residuals in place of the planes themselves."""
    pack: Callable[[memoryview], bytes]
    unpack: Callable[[memoryview, int], bytes]

    def expand(self, packed: memoryview, header: Header) -> Planes:
        """Raises ValueError with the cause."""
        data = self.unpack(packed, header.frame_bytes)
        planes = np.frombuffer(data, np.uint8).reshape(header.planes_shape)
        if self.predicts:
            planes = from_residuals(planes, header.device.columns)
            planes.flags.writeable = False
        return planes


COMPRESSIONS = {
    "zstd": Compression(1, 1, False, _zstd, _unzstd),
    "fast": Compression(2, 2, True, _lz4, _unlz4),
    "small": Compression(3, 2, True, _zstd, _unzstd),
}
