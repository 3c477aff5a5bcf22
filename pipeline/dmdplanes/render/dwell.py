"""Dwell times: how long each mirror stays fully on or fully off without a break.

A picture's *extremes* are two planes: the mirrors that are fully off, then those that are fully
on, in every color that is lit. Padding counts as off.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dmdplanes import _native
from dmdplanes.model.frame import NS_PER_S, Planes
from dmdplanes.system.memory import new_map

from .duty_maps import Map, bands, by_bands

Seconds = NDArray[np.float32]


@dataclass(frozen=True)
class DwellTimes:
    """Over some stretch of time, with what is needed to join it to another. All (rows, columns)."""

    longest_off_s: Seconds
    longest_on_s: Seconds
    head_s: Seconds
    """The dwell that the stretch begins with: positive if on, negative if off, else zero."""
    tail_s: Seconds
    unbroken: NDArray[np.bool]
    """Whether head and tail are one dwell."""

    @property
    def maps(self) -> list[Map]:
        return list(vars(self).values())

    def extend(self, later: "DwellTimes") -> None:
        for rows in bands(self.head_s.shape):
            band = self.band(rows)
            band.assign(band.then(later.band(rows)))

    def loop(self, own_s: float, screen_s: float) -> None:
        """Plays it back to back for `screen_s`. A part play is taken to hold the longest dwell."""
        limit = np.float32(screen_s)
        for rows in bands(self.head_s.shape) if own_s != screen_s else ():
            band = self.band(rows)
            played = band.then(band) if screen_s > own_s else band
            off, on, head, tail = (
                np.where(band.unbroken, np.sign(part) * limit, part.clip(-limit, limit))
                for part in played.maps[:4]
            )
            band.assign(DwellTimes(off, on, head, tail, band.unbroken))

    def then(self, later: "DwellTimes") -> "DwellTimes":
        meets = self.tail_s * later.head_s > 0
        joined = (self.tail_s + later.head_s) * meets
        return DwellTimes(
            np.maximum(np.maximum(self.longest_off_s, later.longest_off_s), -joined),
            np.maximum(np.maximum(self.longest_on_s, later.longest_on_s), joined),
            np.where(self.unbroken & meets, joined, self.head_s),
            np.where(later.unbroken & meets, joined, later.tail_s),
            self.unbroken & later.unbroken & meets,
        )

    def band(self, rows: slice) -> "DwellTimes":
        """A view of some rows."""
        return DwellTimes(*(part[rows] for part in self.maps))

    def assign(self, other: "DwellTimes") -> None:
        for own, new in zip(self.maps, other.maps, strict=True):
            own[...] = new


class DwellTracker:
    """Follows a series of frames. A frame costs by the number of mirrors that change in it."""

    def __init__(self, rows: int, columns: int) -> None:
        self._columns, self._now_ns = columns, 0
        row_bytes = (columns + 7) // 8
        self._extremes = np.zeros((2, rows, row_bytes), np.uint8)
        self._since_s = new_map((rows, 8 * row_bytes), np.float64)
        self._longest_s = new_map((2, rows, 8 * row_bytes), np.float32)
        self._head_s = new_map((rows, 8 * row_bytes), np.float32)

    def add(self, extremes: Planes, duration_ns: int) -> None:
        """Takes the extremes of each of a frame's subframes."""
        whole_frame = extremes[0] if len(extremes) == 1 else extremes[0] & extremes[1]
        state = self._extremes, self._since_s, self._longest_s, self._head_s
        _native.track_dwell(whole_frame, self._now_ns / NS_PER_S, *state)
        self._now_ns += duration_ns

    def finish(self) -> DwellTimes:
        off, on = np.unpackbits(self._extremes, axis=2).view(np.int8)
        self.add(np.zeros_like(self._extremes)[None], 0)  # Ends every dwell.

        def band(rows: slice) -> list[Map]:
            since_s = self._since_s[rows]
            tail_s = (self._now_ns / NS_PER_S - since_s).astype(np.float32) * (on[rows] - off[rows])
            return [tail_s, (since_s == 0) & (tail_s != 0)]

        parts = *self._longest_s, self._head_s, *by_bands(on.shape, band)
        return DwellTimes(*(part[:, : self._columns] for part in parts))


class DwellChain:
    """Follows a series of files. Stills in a row cost only what as many frames do."""

    def __init__(self, rows: int, columns: int) -> None:
        self._size = rows, columns
        self._times: DwellTimes | None = None
        self._stills: DwellTracker | None = None

    def add_still(self, extremes: Planes, screen_s: float) -> None:
        self._stills = self._stills or DwellTracker(*self._size)
        self._stills.add(extremes[None], math.ceil(screen_s * NS_PER_S))

    def add(self, later: DwellTimes) -> None:
        """It takes `later` over, and may change it."""
        if earlier := self.finish():
            earlier.extend(later)
        else:
            self._times = later

    def finish(self) -> DwellTimes | None:
        """None if nothing was added."""
        if stills := self._stills:
            self._stills = None
            self.add(stills.finish())
        return self._times
