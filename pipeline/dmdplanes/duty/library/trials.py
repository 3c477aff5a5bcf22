"""What a library's map would be under other render options, without measuring it all again.

Some frames of the files that the options touch are rendered both as they were and with the
options. The difference is added to the measured map, so what the options leave alone stays exact.
"""

import logging
import math
import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dmdplanes.duty.measuring.measurement import Clip, Measurement, PictureShape, Request
from dmdplanes.duty.measuring.meter import Meter
from dmdplanes.duty.measuring.samples import frames_of
from dmdplanes.duty.measuring.sums import Floats, LevelSums
from dmdplanes.errors import log
from dmdplanes.model.frame import NS_PER_S
from dmdplanes.model.settings import Settings
from dmdplanes.parsing.options import parse_option
from dmdplanes.render.backends.base import Accumulator
from dmdplanes.render.duty_maps import Map
from dmdplanes.render.picture import Picture
from dmdplanes.render.plan.geometry import FILL_TOLERANCE
from dmdplanes.render.planner import Planner
from dmdplanes.system.threads import read_ahead

from .cache import MeasurementCache
from .workers import blame_file

# One frame in four is rendered again, and one of each file, within these limits.
_SAMPLED_SHARE, _FEWEST_SAMPLES, _MOST_SAMPLES = 0.25, 300, 5000
_WEIGHT_OF_ALL = 2**40


@dataclass(frozen=True)
class Shown:
    """A clip that is on screen, and was rendered from its pictures as a dump is not."""

    clip: Clip
    measured: Measurement
    share: float
    """Of the powered time."""


class _Pick(NamedTuple):
    file: Shown
    times_s: list[Fraction] | None
    """None takes every frame."""
    share: float
    """Of the powered time, that these frames stand for."""


@dataclass(frozen=True)
class Trials:
    request: Request
    shown: list[Shown]
    on: Floats
    """As measured, with idle and black time."""
    idle_on: float | None
    """What all but `shown` adds to each mirror. None if that varies, as with dumps."""

    def __call__(
        self, option_sets: Sequence[Mapping[str, object]], one_frame_each: bool = False
    ) -> list[Floats | None]:
        """The map that each set of render options would give, from one reading of the files.

        It is None if they change no picture, or one that cannot be read again. `one_frame_each`
        is enough for a change that does not depend on the content.
        """
        given, declared = self.request.settings, Settings.declared()
        tried: dict[int, Settings] = {}
        touched: dict[int, Shown] = {}
        for number, options in enumerate(option_sets):
            parsed = {own: parse_option(own, options[own], declared[own].parse) for own in options}
            values = {name: own for name, own in parsed.items() if own != getattr(given, name)}
            files = {
                at: own for at, own in enumerate(self.shown) if _may_change(own, given, values)
            }
            if files and all(own.clip.can_be_read_again for own in files.values()):
                tried[number] = replace(given, **values)
                touched |= files
        if not tried:
            return [None] * len(option_sets)
        picks = list(
            _picks([*touched.values()], self._most_samples(one_frame_each), one_frame_each)
        )
        changes = self._changes(picks, [*tried.values()])
        maps = dict(zip(tried, changes, strict=False))
        return [
            np.clip(self.on + maps[number], 0, 1) if number in maps else None
            for number in range(len(option_sets))
        ]

    def _most_samples(self, one_frame_each: bool) -> float:
        """Under --tolerance, no more than the run itself is likely to have taken."""
        tolerance = float(self.request.duty.tolerance or 0)
        wanted = min(_MOST_SAMPLES, 1 / tolerance**2) if tolerance else _MOST_SAMPLES
        return _FEWEST_SAMPLES if one_frame_each else max(wanted, _FEWEST_SAMPLES)

    def _changes(self, picks: list[_Pick], tried: list[Settings]) -> list[Map]:
        """By how much each of the settings moves each mirror. Empty if a file now fails."""
        cache = MeasurementCache(self.request) if self.request.duty.cache else None
        key = None
        if cache and all(pick.file.measured.is_self_contained for pick in picks):
            recipe = self.request.shares, tried, [pick[1:] for pick in picks]
            key = cache.joint_key([pick.file.clip for pick in picks], recipe)
        if cache and key and (changes := cache.load_maps(key)):
            return changes
        try:
            with _without_notices():
                is_whole = len(picks) == len(self.shown) and not any(own.times_s for own in picks)
                if is_whole and self.idle_on is not None:
                    base, others = self.on - self.idle_on, list(self._rendered(picks, tried))
                else:
                    base, *others = self._rendered(picks, [self.request.settings, *tried])
        except Exception as error:
            blame_file(error, None)
            return []
        changes = [(own - base).astype(np.float32) for own in others]
        if cache and key:
            cache.store_maps(key, changes)
        return changes

    def _rendered(self, picks: list[_Pick], each: list[Settings]) -> Iterator[Map]:
        """What the picked frames add to the map, under each of the settings."""
        on_cpu = replace(self.request.settings, backend="cpu", decode="cpu")
        meter, planners = Meter(replace(self.request, settings=on_cpu)), list(map(Planner, each))

        def weighted_pictures() -> Iterator[tuple[Picture, int, int]]:
            for file, times_s, share in picks:
                whole_s = file.measured.duration_s
                for frame in frames_of(meter, file.clip, times_s):
                    own = 1 / len(times_s) if times_s else frame.duration_ns / NS_PER_S / whole_s
                    yield frame.content, frame.index, round(_WEIGHT_OF_ALL * share * own)

        accumulators: dict[int, Accumulator] = {}
        for picture, index, weight in read_ahead(weighted_pictures(), 2):
            for number, planner in enumerate(planners):
                job = planner.job(picture, index)
                if number not in accumulators:
                    accumulators[number] = meter.backend.accumulator(job.plan, lit_colors=1)
                accumulators[number].add(job, weight)
        for number in range(len(each)):
            sums = LevelSums([accumulators.pop(number).take()], meter.full_level * _WEIGHT_OF_ALL)
            yield sums.duty_map(self.request.shares).numerators


def _may_change(file: Shown, given: Settings, values: Mapping[str, object]) -> bool:
    names = values.keys() - ({"overlay_gain"} if not given.overlay else set())
    if names - {"fit", "bars"}:
        return True
    fits, is_moved = {given.fit, values.get("fit", given.fit)}, any(given.offset)
    if not names or not (is_moved or "fit" in names or fits & {"contain", "none"}):
        return False
    screen = Fraction(given.device.screen_columns, given.device.screen_rows)
    misfits = [abs(_aspect_of(shape) / screen - 1) for shape in file.measured.picture_shapes]
    return is_moved or "none" in fits or max(misfits) > FILL_TOLERANCE


def _aspect_of(shape: PictureShape) -> Fraction:
    width, height, pixel_aspect = shape
    return width * Fraction(pixel_aspect) / height


def _picks(files: list[Shown], most_samples: float, one_frame_each: bool) -> Iterator[_Pick]:
    """The frames to render again, by time on screen.

    If files outnumber the samples, those due less than one are pooled in the order of their shapes,
    so that each place of the bars keeps its share of the time.
    """
    frames = sum(own.measured.frames for own in files)
    total = math.fsum(own.share for own in files)
    samples = min(max(_SAMPLED_SHARE * frames, _FEWEST_SAMPLES, len(files)), most_samples)
    random, slight = np.random.default_rng(0), []

    def spread_over(file: Shown, count: int) -> list[Fraction] | None:
        if one_frame_each and len(file.measured.picture_shapes) < 2:  # Or its bars move.
            count = 1
        elif frames <= samples:
            return None
        if count >= file.measured.frames:
            return None
        steps = np.arange(count) * 2**20 + random.integers(2**20, size=count)
        return [file.measured.duration_s * Fraction(int(own), count * 2**20) for own in steps]

    for file in files:
        if (due := samples * file.share / total) >= 1 or len(files) <= samples:
            yield _Pick(file, spread_over(file, max(1, round(due))), file.share)
        else:
            slight.append(file)
    if slight:
        slight.sort(key=lambda own: sorted(map(_aspect_of, own.measured.picture_shapes)))
        ends = np.cumsum([own.share for own in slight])
        pooled = float(ends[-1])
        count = math.ceil(samples * pooled / total)
        hits = Counter(ends.searchsorted((np.arange(count) + 0.5) * pooled / count).tolist())
        for at, times in hits.items():
            yield _Pick(slight[at], spread_over(slight[at], 1), times * pooled / count)


@contextmanager
def _without_notices() -> Iterator[None]:
    """They would repeat the run's, or be about options that nobody gave."""
    thread = threading.get_ident()

    def is_from_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(is_from_another_thread)
    try:
        yield
    finally:
        log.removeFilter(is_from_another_thread)
