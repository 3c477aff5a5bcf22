"""Follows how long each mirror stays fully on or fully off, from one frame to the next."""

import numpy as np

from dmdplanes import _native
from dmdplanes.model.frame import Planes


class RunState:
    """A run is an unbroken time fully on or off. Maps are (rows, 8 x row bytes)."""

    def __init__(self, rows: int, row_bytes: int) -> None:
        self.extremes = np.zeros((2, rows, row_bytes), np.uint8)
        """The planes of the mirrors that are now fully off, then fully on."""
        self.since_s = np.zeros((rows, 8 * row_bytes))
        """When each mirror's latest run began."""
        self.longest_s = np.zeros((2, *self.since_s.shape), np.float32)
        """Of the runs that have ended: off, then on."""
        self.head_s = np.zeros(self.since_s.shape, np.float32)
        """The run that began at time 0, once it has ended: positive if on, negative if off."""

    def advance(self, extremes: Planes, now_s: float) -> None:
        """Its cost follows the number of mirrors that change, not the number there are."""
        state = self.extremes, self.since_s, self.longest_s, self.head_s
        _native.track_runs(extremes, now_s, *state)
