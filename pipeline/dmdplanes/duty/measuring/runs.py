"""Each mirror's longest unbroken time fully on or fully off."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes import _native
from dmdplanes.render.backends.base import Planes
from dmdplanes.system.messages import NS_PER_S

from .bands import Map, by_bands

Seconds = NDArray[np.float32]


@dataclass(frozen=True)
class Runs:
    """Over some stretch of time, with what is needed to join it to another. All (rows, columns)."""

    longest_off_s: Seconds
    longest_on_s: Seconds
    head_s: Seconds
    """The run that the stretch begins with: positive if on, negative if off, else zero."""
    tail_s: Seconds
    unbroken: NDArray[Any]
    """Whether head and tail are one run."""

    def then(self, later: "Runs") -> "Runs":
        shape = self.head_s.shape
        return Runs(*by_bands(shape, lambda rows: self._band(rows)._then(later._band(rows))))

    def _band(self, rows: slice) -> "Runs":
        return Runs(*(part[rows] for part in vars(self).values()))

    def _then(self, later: "Runs") -> tuple[Map, ...]:
        meets = self.tail_s * later.head_s > 0
        joined = (self.tail_s + later.head_s) * meets
        return (
            np.maximum(np.maximum(self.longest_off_s, later.longest_off_s), -joined),
            np.maximum(np.maximum(self.longest_on_s, later.longest_on_s), joined),
            np.where(self.unbroken & meets, joined, self.head_s),
            np.where(later.unbroken & meets, joined, later.tail_s),
            self.unbroken & later.unbroken & meets,
        )

    def looped(self, own_s: float, screen_s: float) -> "Runs":
        """Played back to back for `screen_s`. A part play is taken to hold the longest run."""
        if own_s == screen_s:
            return self
        runs = self.then(self) if screen_s > own_s else self
        limit = np.float32(screen_s)
        parts = runs.longest_off_s, runs.longest_on_s, runs.head_s, runs.tail_s
        off, on, head, tail = (
            np.where(self.unbroken, np.sign(part) * limit, part.clip(-limit, limit))
            for part in parts
        )
        return Runs(off, on, head, tail, self.unbroken)


class RunTracker:
    """Its cost follows the number of mirrors that change, not the number there are."""

    def __init__(self, rows: int, columns: int) -> None:
        self._columns, self._now_ns = columns, 0
        self._extremes = np.zeros((2, rows, (columns + 7) // 8), np.uint8)
        padded = rows, 8 * self._extremes.shape[2]
        self._since_s = np.zeros(padded)
        self._longest_s = np.zeros((2, *padded), np.float32)
        self._head_s = np.zeros(padded, np.float32)

    def see(self, extremes: Planes, duration_ns: int) -> None:
        """Takes (subframes, 2) planes, as `backends.base.Watch` describes them."""
        whole_frame = extremes[0] if len(extremes) == 1 else extremes[0] & extremes[1]
        state = self._extremes, self._since_s, self._longest_s, self._head_s
        _native.track_runs(whole_frame, self._now_ns / NS_PER_S, *state)
        self._now_ns += duration_ns

    def finish(self) -> Runs:
        off, on = np.unpackbits(self._extremes, axis=2).view(np.int8)
        self.see(np.zeros_like(self._extremes)[None], 0)

        def band(rows: slice) -> list[Map]:
            since_s = self._since_s[rows]
            tail_s = (self._now_ns / NS_PER_S - since_s).astype(np.float32) * (on[rows] - off[rows])
            return [tail_s, (since_s == 0) & (tail_s != 0)]

        parts = *self._longest_s, self._head_s, *by_bands(on.shape, band)
        return Runs(*(part[:, : self._columns] for part in parts))
