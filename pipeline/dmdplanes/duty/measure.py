"""One file's level sums, from media or from a dump."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

from ..backends.base import MAX_WEIGHT, Backend, Job
from ..backends.cpu import unslice
from ..dump.base import Dump
from ..dump.frames import Frame
from ..dump.reader import notice_if_incomplete
from ..errors import Error
from ..media.recognize import open_source
from ..media.source import Reading
from ..media.timeline import Span, Timed, loaded, select
from ..overlap import ahead
from ..picture import Layout, Picture, PictureFormat
from ..renderer import Planner
from ..settings import Settings
from ..units import NS_PER_S, time_text
from .sums import LevelSums

_DECODED_AHEAD = 4
Tick = Callable[[int], None]
"""Is told each frame's duration in nanoseconds."""


class Meter:
    """Measures files one after another, sharing plans between them."""

    def __init__(self, reading: Reading, backend: Backend) -> None:
        self._reading, self._backend = reading, backend
        self._planner = Planner(reading.settings)

    def measure_media(self, path: Path, tick: Tick) -> LevelSums:
        settings = self._reading.settings
        spans = open_source(path, self._reading).spans(settings.start)
        jobs = (
            replace(frame, content=[self._planner.job(frame.content, frame.index)])
            for frame in loaded(select(spans, settings))
        )
        full_level = settings.subframes * (2**settings.bits - 1)
        return self._accumulate(jobs, full_level, path, tick)

    def measure_dump(self, dump: Dump, tick: Tick) -> LevelSums:
        header, chosen = dump._header, self._reading.settings
        # The levels, read back from the planes, go through a plan that changes nothing.
        unchanged = {"gamma": 1, "bits": 8 if header.bits <= 8 else 16, "fit": "stretch"}
        planner = Planner(
            Settings.of(
                {"device": header.device, "mono": header.colors == 1, "shift": "off", **unchanged}
            )
        )
        jobs = (
            replace(frame, content=[planner.job(levels, 0) for levels in frame.content])
            for frame in loaded(select(_dump_spans(dump), replace(chosen, rate=None)))
        )
        sums = self._accumulate(jobs, header.subframes * (2**header.bits - 1), dump._origin, tick)
        notice_if_incomplete(dump)
        return sums

    def _accumulate(
        self, frames: Iterable[Timed[list[Job]]], full_level: int, origin: object, tick: Tick
    ) -> LevelSums:
        sums, accumulator, pending_ns = LevelSums(full_level), None, 0
        with closing(ahead(frames, _DECODED_AHEAD)) as decoded:
            for frame in decoded:
                plan = frame.content[0].plan
                accumulator = accumulator or self._backend.accumulator(
                    plan.colors, plan.rows, plan.columns
                )
                for begun_ns in range(0, frame.duration_ns, MAX_WEIGHT):
                    weight = min(MAX_WEIGHT, frame.duration_ns - begun_ns)
                    if not sums.fits(pending_ns + weight):
                        sums.parts.append(accumulator.take())
                        pending_ns = 0
                    pending_ns += weight
                    for job in frame.content:
                        accumulator.add(job, weight)
                sums.frames += 1
                sums.duration_ns += frame.duration_ns
                tick(frame.duration_ns)
        if not accumulator:
            start_s = float(self._reading.settings.start)
            cause = f"ends before --start {time_text(start_s)}" if start_s else "has no frames"
            raise Error(f"{origin}: it {cause}")
        sums.parts.append(accumulator.take())
        return sums


def _dump_spans(dump: Dump) -> Iterator[Span[list[Picture]]]:
    for frame in dump:
        start_s = Fraction(frame._time_ns, NS_PER_S)
        end_s = start_s + Fraction(frame._duration_ns, NS_PER_S)
        yield Span(partial(_level_pictures, frame), start_s, end_s)


def _level_pictures(frame: Frame) -> list[Picture]:
    """One for each subframe."""
    header = frame._header
    layout = Layout.GRAY if header.colors == 1 else Layout.RGB_PLANAR
    columns, rows = header.device.columns, header.device.rows
    form = PictureFormat(layout, columns, rows, depth=8 if header.bits <= 8 else 16)
    return [
        Picture(form, tuple(unslice(planes, columns) for planes in subframe))
        for subframe in frame.planes
    ]
