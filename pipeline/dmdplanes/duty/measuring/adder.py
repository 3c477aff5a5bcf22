"""Frames of any length, added up through an accumulator whose weights are limited."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from dmdplanes.errors import Error
from dmdplanes.model.frame import NS_PER_S, Planes
from dmdplanes.model.spans import Timed
from dmdplanes.render.backends.base import Accumulator, ExtremesCallback, Job
from dmdplanes.render.plan import Plan
from dmdplanes.render.repeats import same_picture
from dmdplanes.system.messages import time_text
from dmdplanes.system.threads import read_ahead

from .measurement import ProgressCallback
from .sums import LevelSums

_DAY_NS = 86_400 * NS_PER_S  # It fits 64-bit sums, even at 16 bits and two subframes.
_MAX_FRAME_NS = 30 * _DAY_NS
_MOST_PASSES = 16  # Past this, scaling the sums of one pass is quicker.
_DECODED_AHEAD = 2
_IGNORING_EXTREMES = ExtremesCallback(1, lambda *_: None)


class FileProgress(NamedTuple):
    """What errors and progress say of the file that some frames come from."""

    origin: object
    start_s: Fraction = Fraction(0)
    expected_s: Fraction = Fraction(0)
    on_progress: ProgressCallback = lambda _: None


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


def add_frames(
    frames: Iterable[Timed[list[Job]]],
    full_level: int,
    new_accumulator: Callable[[Plan, ExtremesCallback], Accumulator],
    file: FileProgress,
    callback: ExtremesCallback = _IGNORING_EXTREMES,
) -> FrameAdder:
    def checked() -> Iterator[Timed[list[Job]]]:
        for frame in frames:
            check_duration(frame, file.origin)
            file.on_progress(
                frame.duration_ns / NS_PER_S / file.expected_s if file.expected_s else 0
            )
            yield frame

    adder = None
    with closing(read_ahead(_merge_repeats(checked()), _DECODED_AHEAD)) as decoded:
        for jobs, duration_ns, count in decoded:
            adder = adder or FrameAdder(
                partial(new_accumulator, jobs[0].plan), callback, full_level
            )
            adder.add(jobs, duration_ns, count)
    if not adder:
        start = f"ends before --start {time_text(float(file.start_s))}"
        raise Error(f"{file.origin}: it {start if file.start_s else 'has no frames'}")
    return adder


def check_duration(frame: Timed[list[Job]], origin: object) -> None:
    if frame.duration_ns > _MAX_FRAME_NS:
        raise Error(
            f"{origin}: frame {frame.index} lasts over 30 days; shorten it, and give its time on "
            "screen as `seconds` in a playlist"
        )


def _merge_repeats(frames: Iterable[Timed[list[Job]]]) -> Iterator[tuple[list[Job], int, int]]:
    """Each picture once, with how long it stays and how many frames show it."""

    def repeats(first: Job, second: Job) -> bool:
        return not first.plan.dithers and same_picture(first.picture, second.picture)

    held: list[Job] = []
    duration_ns = count = 0
    for frame in frames:
        if held and not all(map(repeats, held, frame.content)):
            yield held, duration_ns, count
            duration_ns = count = 0
        held, duration_ns, count = frame.content, duration_ns + frame.duration_ns, count + 1
    if held:
        yield held, duration_ns, count
