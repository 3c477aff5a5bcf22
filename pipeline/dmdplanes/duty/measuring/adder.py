"""Frames of any length, added up through an accumulator whose weights are limited."""

from collections.abc import Callable

import numpy as np

from dmdplanes.model.frame import NS_PER_S, Planes
from dmdplanes.render.backends.base import Accumulator, ExtremesCallback, Job

from .sums import LevelSums

_DAY_NS = 86_400 * NS_PER_S  # It fits 64-bit sums, even at 16 bits and two subframes.
MAX_FRAME_NS = 30 * _DAY_NS
_MOST_PASSES = 16  # Past this, scaling the sums of one pass is quicker.


class _ScaledCallback:
    """Turns weights back into nanoseconds.

    It is apart from the adder, since a reference cycle would keep its sums in memory for long.
    """

    def __init__(self, callback: ExtremesCallback) -> None:
        self._callback, self.ns_per_weight = callback, 1

    def call(self, extremes: Planes, weight: int) -> None:
        self._callback.call(extremes, weight * self.ns_per_weight)


class FrameAdder:
    def __init__(
        self,
        new_accumulator: Callable[[ExtremesCallback], Accumulator],
        callback: ExtremesCallback,
        full_level: int,
    ) -> None:
        self._callback = _ScaledCallback(callback)
        self.accumulator = new_accumulator(callback._replace(call=self._callback.call))
        self.sums = LevelSums(full_level)
        """Until `finish`, its parts lack what the accumulator still holds."""
        self._held_ns = self._last_part_ns = 0

    def add(self, jobs: list[Job], duration_ns: int, frames: int) -> None:
        """`jobs` make one picture, which this many frames show for this long in all."""
        self.sums.frames += frames
        self.sums.duration_ns += duration_ns
        for begun_ns in range(0, duration_ns, _DAY_NS):
            self._add_stretch(jobs, min(_DAY_NS, duration_ns - begun_ns))

    def _add_stretch(self, jobs: list[Job], duration_ns: int) -> None:
        max_weight = self.accumulator.max_weight
        scaled = duration_ns > _MOST_PASSES * max_weight
        if scaled or not self.sums.fits(self._held_ns + duration_ns):
            self._collect()
        self._callback.ns_per_weight = duration_ns if scaled else 1
        total_weight = duration_ns // self._callback.ns_per_weight
        for begun in range(0, total_weight, max_weight):
            for job in jobs:
                self.accumulator.add(job, min(max_weight, total_weight - begun))
        self._held_ns += duration_ns
        if scaled:
            self._collect()

    def finish(self) -> LevelSums:
        self._collect()
        return self.sums

    def _collect(self) -> None:
        if not self._held_ns:
            return
        part, parts = self.accumulator.take(), self.sums.parts
        if self._callback.ns_per_weight > 1:
            part = part * np.uint64(self._callback.ns_per_weight)
        if parts and self.sums.fits(self._last_part_ns + self._held_ns):
            parts[-1] += part
        else:
            parts.append(part)
            self._last_part_ns = 0
        self._last_part_ns += self._held_ns
        self._held_ns = 0
