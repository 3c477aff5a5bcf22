"""A coarse duty map of every file, to tell later which files caused what."""

import math
import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

_MOST_MIRRORS = 250_000
_BYTES_IN_MEMORY = 2**22


def thinned(mirrors: NDArray[Any]) -> NDArray[Any]:
    """Every n-th row and column of a map, as a coarse map has them."""
    step = math.ceil(math.sqrt(mirrors.size / _MOST_MIRRORS))
    return mirrors[::step, ::step]


def pack_coarse_map(on: NDArray[Any]) -> bytes:
    return zstandard.compress(np.rint(thinned(on) * 255).astype(np.uint8).tobytes(), -1)


class FileMaps:
    """They spill to disk, so that memory does not grow with the library."""

    def __init__(self, packed_maps: tuple[bytes, ...] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places: list[tuple[int, int]] = []
        self._lock = threading.Lock()
        for packed in packed_maps:
            self.append(packed)

    def append(self, packed: bytes) -> None:
        """Takes what `pack_coarse_map` gave, or no bytes for a file that does not count."""
        with self._lock:
            self._places.append((self._file.seek(0, 2), self._file.write(packed)))

    def __iter__(self) -> Iterator[NDArray[np.uint8]]:
        """For each file in turn: flat, in 255ths, and empty if the file does not count."""
        for packed in self._packed():
            yield np.frombuffer(packed and zstandard.decompress(packed), np.uint8)

    def __reduce__(self) -> tuple[Any, ...]:
        return FileMaps, (tuple(self._packed()),)

    def _packed(self) -> Iterator[bytes]:
        for offset, size in self._places:
            with self._lock:
                self._file.seek(offset)
                packed = self._file.read(size)
            yield packed
