"""The pixel-shift solver's filters, cut into the tiles that kernels/cuda/solver.cu works on."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.render.plan.geometry import ShiftSolver
from dmdplanes.render.plan.resample import TAP_BITS, Taps

# As in kernels/cuda/solver.cu.
_SPAN, _SCREEN_ROWS = 128, 32
_TILE_COLUMNS, _TILE_ROWS = 96, 20
_TAPS_TO_SCREEN, _TAPS_TO_MIRRORS = 2, 3  # Enough, since a mirror is one to two pixels wide.
_AXIS = np.dtype([("tables", np.uint64, 3), ("sizes", np.int32, 3)], align=True)
_SOLVER = np.dtype([("axes", _AXIS, 2), ("channels", np.int32), ("white", np.int32)], align=True)

Upload = Callable[[NDArray[Any]], int]


class SolverOnGpu:
    def __init__(self, solver: ShiftSolver, channels: int, white: int, upload: Upload) -> None:
        both_ways = solver.to_screen, solver.to_mirrors
        vertical = ([own.vertical for own in filters] for filters in both_ways)
        horizontal = ([own.horizontal for own in filters] for filters in both_ways)
        down, tiles_down = _axis(upload, _TILE_ROWS, _SCREEN_ROWS, 1, *vertical)
        across, tiles_across = _axis(upload, _TILE_COLUMNS, _SPAN, 8, *horizontal)
        self.tiles = tiles_across, tiles_down
        self.struct = np.array([([down, across], channels, white)], _SOLVER)


def _axis(
    upload: Upload, largest_tile: int, room: int, unit: int, *both_ways: Sequence[Taps]
) -> tuple[tuple[Any, ...], int]:
    """A SolverAxis with the largest tiles whose reach fits `room`, and the number of tiles.

    Sizes, and the places where a tile or its reach begins, are multiples of `unit`.
    """
    to_screen = _records(both_ways[0], _TAPS_TO_SCREEN, unit)
    to_mirrors = _records(both_ways[1], _TAPS_TO_MIRRORS, unit)

    def inputs_of(records: NDArray[np.int32], taps: int) -> tuple[int, int]:
        first = int(records[..., 0].min()) // unit * unit
        return first, int(records[..., 0].max()) + taps - first

    def reach(tile: NDArray[np.int32]) -> tuple[int, int, int, int] | None:
        first_pixel, pixels = inputs_of(tile, _TAPS_TO_MIRRORS)
        lit = to_screen[first_pixel : first_pixel + pixels]
        first_mirror, mirrors = inputs_of(lit, _TAPS_TO_SCREEN)
        if pixels > room or (unit > 1 and mirrors > room):  # Rows of mirrors are not staged.
            return None
        return first_pixel, len(lit), first_mirror, min(mirrors, len(to_mirrors) - first_mirror)

    for size in range(largest_tile, 0, -unit):
        reaches = [reach(to_mirrors[at : at + size]) for at in range(0, len(to_mirrors), size)]
        if all(reaches):
            break
    tables = map(upload, (to_screen, to_mirrors, np.array(reaches, np.int32)))
    return (list(tables), (len(to_mirrors), len(to_screen), size)), len(reaches)


def _records(subframes: Sequence[Taps], most_taps: int, unit: int) -> NDArray[np.int32]:
    """(outputs, subframes) of SolverTaps. Those that only fill up the last unit have no weight."""
    outputs = subframes[0].outputs
    records = np.zeros((outputs + -outputs % unit, len(subframes), 4), np.int32)
    for own, taps in zip(records.swapaxes(0, 1), subframes, strict=True):
        count = taps.weights.shape[1]
        assert count <= most_taps, "the kernel would leave taps out"
        assert taps.weights.min() >= 0, "the kernel does not clamp"
        own[:outputs, 0], own[outputs:, 0] = taps.starts, taps.starts[-1]
        own[:outputs, 1 : 1 + count] = taps.weights.astype(np.int32) << (16 - TAP_BITS)
    return records
