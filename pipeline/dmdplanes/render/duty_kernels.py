"""The kernels that work on duty maps, whichever backend rendered the frames."""

import numpy as np
from numpy.typing import NDArray

from dmdplanes import _native
from dmdplanes.model.frame import Planes
from dmdplanes.system.memory import new_map


def add_by_table(
    table: NDArray[np.int64], indices: NDArray[np.uint16], sums: NDArray[np.int64]
) -> None:
    """`sums += table[indices]`, in one pass."""
    _native.add_by_table(table, indices, sums)


class RunState:
    """Follows runs, which are unbroken times fully on or off. Maps are (rows, 8 x row bytes)."""

    def __init__(self, rows: int, row_bytes: int) -> None:
        self.extremes = np.zeros((2, rows, row_bytes), np.uint8)
        """The planes of the mirrors that are now fully off, then fully on."""
        self.since_s = new_map((rows, 8 * row_bytes), np.float64)
        """When each mirror's latest run began."""
        self.longest_s = new_map((2, *self.since_s.shape), np.float32)
        """Of the runs that have ended: off, then on."""
        self.head_s = new_map(self.since_s.shape, np.float32)
        """The run that began at time 0, once it has ended: positive if on, negative if off."""

    def advance(self, extremes: Planes, now_s: float) -> None:
        """Its cost follows the number of mirrors that change, not the number there are."""
        state = self.extremes, self.since_s, self.longest_s, self.head_s
        _native.track_runs(extremes, now_s, *state)
