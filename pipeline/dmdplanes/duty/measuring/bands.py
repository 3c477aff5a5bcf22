"""Arithmetic on whole maps, a band of rows at a time, so that its temporaries stay in cache."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from numpy.typing import NDArray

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
