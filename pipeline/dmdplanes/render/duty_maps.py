"""Arithmetic on maps of all mirrors, a band of rows at a time, so that it stays in cache."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes import _native
from dmdplanes.system.memory import new_map

Map = NDArray[Any]
_BAND_MIRRORS = 2**15


def bands(shape: tuple[int, ...]) -> Iterator[slice]:
    step = max(1, _BAND_MIRRORS // shape[-1])
    return (slice(top, top + step) for top in range(0, shape[0], step))


def by_bands(shape: tuple[int, ...], work: Callable[[slice], Sequence[Map]]) -> list[Map]:
    """Whole maps of this shape, from what `work` gives for each band of rows."""
    maps: list[Map] = []
    for rows in bands(shape):
        pieces = work(rows)
        maps = maps or [new_map(shape, piece.dtype) for piece in pieces]
        for whole, piece in zip(maps, pieces, strict=True):
            whole[rows] = piece
    return maps


def add_by_table(
    table: NDArray[np.int64], indices: NDArray[np.uint16], sums: NDArray[np.int64]
) -> None:
    """`sums += table[indices]`, in one pass."""
    _native.add_by_table(table, indices, sums)
