"""Each mirror's longest unbroken time fully on or fully off."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.frame import NS_PER_S, Planes
from dmdplanes.render.duty_kernels import RunState

from .bands import Map, bands, by_bands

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

    def extend(self, later: "Runs") -> None:
        for rows in bands(self.head_s.shape):
            band = self.band(rows)
            band.assign(band.then(later.band(rows)))

    def loop(self, own_s: float, screen_s: float) -> None:
        """Plays it back to back for `screen_s`. A part play is taken to hold the longest run."""
        limit = np.float32(screen_s)
        for rows in bands(self.head_s.shape) if own_s != screen_s else ():
            band = self.band(rows)
            runs = band.then(band) if screen_s > own_s else band
            parts = runs.longest_off_s, runs.longest_on_s, runs.head_s, runs.tail_s
            off, on, head, tail = (
                np.where(band.unbroken, np.sign(part) * limit, part.clip(-limit, limit))
                for part in parts
            )
            band.assign(Runs(off, on, head, tail, band.unbroken))

    def then(self, later: "Runs") -> "Runs":
        meets = self.tail_s * later.head_s > 0
        joined = (self.tail_s + later.head_s) * meets
        return Runs(
            np.maximum(np.maximum(self.longest_off_s, later.longest_off_s), -joined),
            np.maximum(np.maximum(self.longest_on_s, later.longest_on_s), joined),
            np.where(self.unbroken & meets, joined, self.head_s),
            np.where(later.unbroken & meets, joined, later.tail_s),
            self.unbroken & later.unbroken & meets,
        )

    def band(self, rows: slice) -> "Runs":
        """A view of some rows."""
        return Runs(*(part[rows] for part in vars(self).values()))

    def assign(self, other: "Runs") -> None:
        for own, new in zip(vars(self).values(), vars(other).values(), strict=True):
            own[...] = new


def extremes_in(planes: Planes, shares: Sequence[Fraction]) -> Planes:
    """Of a frame's planes, as `ExtremesCallback` describes them."""
    lit = [color for color, share in enumerate(shares) if share]
    planes = planes if len(lit) == len(shares) else planes[:, lit]
    off, on = ~np.bitwise_or.reduce(planes, (1, 2)), np.bitwise_and.reduce(planes, (1, 2))
    return np.stack([off, on], axis=1)


class RunTracker:
    """Makes the runs of a series of frames."""

    def __init__(self, rows: int, columns: int) -> None:
        self._columns, self._now_ns = columns, 0
        self._state = RunState(rows, (columns + 7) // 8)

    def add(self, extremes: Planes, duration_ns: int) -> None:
        """Takes a frame's (subframes, 2) planes, as `ExtremesCallback` describes them."""
        whole_frame = extremes[0] if len(extremes) == 1 else extremes[0] & extremes[1]
        self._state.advance(whole_frame, self._now_ns / NS_PER_S)
        self._now_ns += duration_ns

    def finish(self) -> Runs:
        state = self._state
        off, on = np.unpackbits(state.extremes, axis=2).view(np.int8)
        self.add(np.zeros_like(state.extremes)[None], 0)  # Ends every run.

        def band(rows: slice) -> list[Map]:
            since_s = state.since_s[rows]
            tail_s = (self._now_ns / NS_PER_S - since_s).astype(np.float32) * (on[rows] - off[rows])
            return [tail_s, (since_s == 0) & (tail_s != 0)]

        parts = *state.longest_s, state.head_s, *by_bands(on.shape, band)
        return Runs(*(part[:, : self._columns] for part in parts))


class RunChain:
    """Makes the runs of a series of files. Stills in a row cost only what as many frames do."""

    def __init__(self, rows: int, columns: int) -> None:
        self._size = rows, columns
        self._runs: Runs | None = None
        self._stills: RunTracker | None = None

    def add(self, file: Runs | Planes, own_s: Fraction, screen_s: Fraction) -> None:
        """Takes a file's runs, which it may change, or a still's extremes."""
        if isinstance(file, Runs):
            file.loop(float(own_s), float(screen_s))
            self.append(file)
        else:
            self._stills = self._stills or RunTracker(*self._size)
            self._stills.add(file, math.ceil(screen_s * NS_PER_S))

    def extend(self, later: "RunChain") -> None:
        if runs := later.finish():
            self.append(runs)

    def finish(self) -> Runs | None:
        """None if nothing was added."""
        if stills := self._stills:
            self._stills = None
            self.append(stills.finish())
        return self._runs

    def append(self, later: Runs) -> None:
        if earlier := self.finish():
            earlier.extend(later)
        else:
            self._runs = later
