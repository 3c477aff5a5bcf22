"""Keeps data for later without holding it in memory."""

import tempfile
import threading
import weakref
from collections.abc import Iterable
from contextlib import suppress
from typing import IO, Any

import zstandard

from dmdplanes.errors import ResourceError

_BYTES_IN_MEMORY = 2**22


class Spool:
    """A list of byte strings that spills, compressed, to a temporary file."""

    def __init__(self, items: Iterable[bytes] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)
        self._places: list[tuple[int, int]] = []
        self._lock = threading.Lock()
        for item in items:
            self.append(item)

    def append(self, item: bytes) -> int:
        """Returns its index."""
        packed = zstandard.compress(item, -1)
        with self._lock:
            try:
                self._places.append((self._file.seek(0, 2), self._file.write(packed)))
                self._file.flush()  # Or a full disk would show only at some later read.
            except OSError as error:
                raise ResourceError(
                    f"{tempfile.gettempdir()}: cannot write a temporary file "
                    f"({error.strerror}); make room there, or set TMPDIR to another folder"
                ) from error
            return len(self._places) - 1

    def __getitem__(self, index: int) -> bytes:
        offset, size = self._places[index]
        with self._lock:
            self._file.seek(offset)
            return zstandard.decompress(self._file.read(size))

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, ([self[index] for index in range(len(self._places))],)


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # On a full disk, closing tries again to write what failed.
        file.close()
