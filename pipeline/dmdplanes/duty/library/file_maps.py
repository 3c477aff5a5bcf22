"""A coarse duty map of every file, to tell later which files caused what."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.duty.measuring.sums import DutyMap
from dmdplanes.system.spool import Spool

_MOST_MIRRORS = 250_000


def thinned(mirrors: NDArray[Any]) -> NDArray[Any]:
    """Every n-th row and column of a map, as a coarse map has them."""
    step = math.ceil(math.sqrt(mirrors.size / _MOST_MIRRORS))
    return mirrors[::step, ::step]


def coarse_map(on: DutyMap) -> bytes:
    return bytes(np.rint(thinned(on.numerators) / on.denominator * 255).astype(np.uint8, order="C"))


@dataclass(frozen=True)
class FileMaps:
    spool: Spool
    indices: list[int | None]
    """For each file: where its map is in the spool, or None if the file does not count."""

    def __getitem__(self, file: int) -> NDArray[np.uint8]:
        """Flat, in 255ths, and empty if the file does not count."""
        index = self.indices[file]
        return np.frombuffer(b"" if index is None else self.spool[index], np.uint8)

    def __iter__(self) -> Iterator[NDArray[np.uint8]]:
        return (self[file] for file in range(len(self.indices)))
