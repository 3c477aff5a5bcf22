"""What one file does to the mirrors."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from dmdplanes.dump.reader import open_dump
from dmdplanes.errors import Error
from dmdplanes.media.inputs import InMemory
from dmdplanes.media.recognize import open_source
from dmdplanes.media.source import Reading, Source
from dmdplanes.model.frame import NS_PER_S, Planes
from dmdplanes.model.settings import Settings
from dmdplanes.model.spans import Timed, frame_spans, loaded, select, selected_length
from dmdplanes.render.backends import choose_backend
from dmdplanes.render.backends.base import Accumulator, ExtremesCallback, Job
from dmdplanes.render.backends.cuda.backend import CudaBackend
from dmdplanes.render.backends.cuda.duty import CudaAccumulator
from dmdplanes.render.packing import unslice
from dmdplanes.render.picture import Picture
from dmdplanes.render.plan import Plan, PlanCache
from dmdplanes.render.repeats import same_picture
from dmdplanes.system.inputs import is_dump
from dmdplanes.system.memory import release_freed_memory
from dmdplanes.system.messages import time_text
from dmdplanes.system.threads import read_ahead

from .adder import MAX_FRAME_NS, FrameAdder
from .from_planes import extremes_in, level_pictures
from .on_gpu import FileOnGpu
from .request import Request
from .runs import Runs, RunTracker
from .sampling import KeySamples, is_worth_sampling
from .sums import FrameLevels, LevelSums

T = TypeVar("T")

_DECODED_AHEAD = 2
Tick = Callable[[float], None]
"""Called at each frame, with the share of the file that it stands for, or 0 if that is unknown."""


@dataclass
class Measurement:
    sums: LevelSums
    runs: Runs | Planes | FileOnGpu
    """Of a single frame, just its extremes. While they are on the GPU, `sums` has no parts."""
    notices: dict[str, str] = field(default_factory=dict)
    errors: list[float] | None = None
    """If sampled: by how much each color's mean may be off."""
    dump_shares: list[str] | None = None
    """A dump's own color cycle, as fractions."""
    used_options: list[str] = field(default_factory=list)
    """Those that `Reading` notes."""
    decoded_on: list[str] = field(default_factory=list)
    is_self_contained: bool = True

    def on_host(self) -> "Measurement":
        if not isinstance(file := self.runs, FileOnGpu):
            return self
        sums = replace(self.sums, parts=[*self.sums.parts, file.accumulator.take()])
        return replace(self, sums=sums, runs=file.download_runs())


class Meter:
    """Measures files, sharing plans between them. Several threads may use it at once."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.backend = choose_backend(request.settings, request.expected_frames)
        self._plans = PlanCache(request.settings)
        self._full_level = request.settings.subframes * (2**request.settings.bits - 1)

    def open(self, given: Path | InMemory, notices: dict[str, str]) -> Source:
        """The source's notices go into `notices`, by kind."""

        def tell(kind: str, _: Path, message: str) -> None:
            notices[kind] = message

        return open_source(
            given, Reading(self.request.settings, self.request.duty.still_seconds, tell)
        )

    def measure(self, given: Path | InMemory, tick: Tick) -> Measurement:
        if isinstance(given, Path) and is_dump(given):
            return self._measure_dump(given, tick)
        settings = self.request.settings
        notices: dict[str, str] = {}
        source = self.open(given, notices)
        samples, duty = None, self.request.duty
        if not (duty.caic or duty.labb or duty.quick):  # Each of these works on the host's pixels.
            source.reading.gpu = self.backend.gpu
        if self.request.duty.quick and is_worth_sampling(source):
            samples = KeySamples(self.backend)
            frames = select(source.key_spans(), replace(settings, rate=None))
        else:
            frames = select(source.spans(settings.start), settings)
        expected_s = selected_length(source.length, settings).seconds
        jobs = self.jobs(loaded(frames), samples)
        if len(first_two := list(islice(jobs, 2))) == 1:
            measured = self._measure_still(first_two[0], source.path)
            tick(1)
        else:
            measured = self.add_up(_draining_chain(first_two, jobs), source.path, expected_s, tick)
        return replace(
            measured,
            notices=notices,
            errors=samples.errors() if samples else None,
            used_options=sorted(source.reading.used_options),
            decoded_on=sorted(source.reading.decoded_on),
            is_self_contained=source.is_self_contained,
        )

    def jobs(
        self, frames: Iterable[Timed[Picture]], samples: KeySamples | None = None
    ) -> Iterator[Timed[list[Job]]]:
        for frame in _brightened(frames, self.request, settles_at_once=samples is not None):
            job = Job(self._plans.plan_for(frame.content.format), frame.content, frame.index)
            if samples:
                samples.add(job, frame.duration_ns)
            yield frame.with_content([job])

    def add_up(
        self, frames: Iterable[Timed[list[Job]]], origin: object, expected_s: Fraction, tick: Tick
    ) -> Measurement:
        backend, device = self.backend, self.request.settings.device
        lit_colors = self.request.lit_colors
        if isinstance(backend, CudaBackend):

            def on_gpu(plan: Plan, _: ExtremesCallback) -> Accumulator:
                return backend.file_on_gpu(plan, lit_colors)

            unused = ExtremesCallback(lit_colors, lambda *_: None)
            adder = self._add_frames(
                frames, self._full_level, on_gpu, unused, origin, expected_s, tick
            )
            assert isinstance(adder.accumulator, CudaAccumulator)
            measured = Measurement(
                adder.sums, FileOnGpu(adder.accumulator, adder.accumulator.finish_runs())
            )
            return measured.on_host() if adder.sums.parts else measured  # As after days at 16 bits.
        tracker = RunTracker(device.rows, device.columns)
        callback = ExtremesCallback(lit_colors, tracker.add)
        sums = self._add_frames(
            frames, self._full_level, backend.accumulator, callback, origin, expected_s, tick
        ).finish()
        release_freed_memory()
        return Measurement(sums, tracker.finish())

    def _measure_still(self, frame: Timed[list[Job]], origin: object) -> Measurement:
        """One frame needs no sums, which would take many times as long as rendering it."""
        _check_duration(frame, origin)
        [job] = frame.content
        planes = self.backend.new_planes(job.plan.planes_shape)
        self.backend.start(job, planes)()
        shape = job.plan.colors, job.plan.rows, job.plan.columns
        levels = np.zeros(shape, np.min_scalar_type(self._full_level))
        for subframe, color in np.ndindex(planes.shape[:2]):
            levels[color] += unslice(planes[subframe, color], job.plan.columns)
        sums = FrameLevels(self._full_level, 1, frame.duration_ns, [levels])
        return Measurement(sums, extremes_in(planes, self.request.shares))

    def _measure_dump(self, path: Path, tick: Tick) -> Measurement:
        chosen = replace(self.request.settings, rate=None)
        with open_dump(path) as dump:
            header, shares = dump.header, dump.header.shares
            if (dump.rows, dump.columns) != (chosen.device.rows, chosen.device.columns):
                raise Error(
                    f"{path}: it is for the {dump.device} ({dump.columns}x{dump.rows}), not the "
                    f"{chosen.device.name}; run it alone, or convert it again"
                )
            # The levels, read back from the planes, go through a plan that changes nothing.
            unchanged = {"gamma": 1, "fit": "stretch", "shift": "off", "device": header.device}
            layout = {"bits": 8 if header.bits <= 8 else 16, "mono": header.colors == 1}
            plans = PlanCache(Settings.of(unchanged | layout))
            tracker = RunTracker(dump.rows, dump.columns)

            def jobs() -> Iterator[Timed[list[Job]]]:
                for timed in loaded(select(frame_spans(dump), chosen)):
                    tracker.add(extremes_in(timed.content.planes, shares), timed.duration_ns)
                    pictures = level_pictures(timed.content)
                    yield timed.with_content(
                        [Job(plans.plan_for(own.format), own, 0) for own in pictures]
                    )

            full_level = header.subframes * (2**header.bits - 1)
            no_callback = ExtremesCallback(1, lambda *_: None)
            expected_s = Fraction(dump.duration_s)
            sums = self._add_frames(
                jobs(), full_level, self.backend.accumulator, no_callback, path, expected_s, tick
            ).finish()
        problem = f"it is incomplete: {dump.problem}; only its whole frames count"
        notices = {} if dump.complete else {"incomplete": problem}
        return Measurement(sums, tracker.finish(), notices, None, list(map(str, shares)))

    def _add_frames(
        self,
        frames: Iterable[Timed[list[Job]]],
        full_level: int,
        new_accumulator: Callable[[Plan, ExtremesCallback], Accumulator],
        callback: ExtremesCallback,
        origin: object,
        expected_s: Fraction,
        tick: Tick,
    ) -> FrameAdder:
        def checked() -> Iterator[Timed[list[Job]]]:
            for frame in frames:
                _check_duration(frame, origin)
                tick(frame.duration_ns / NS_PER_S / expected_s if expected_s else 0)
                yield frame

        adder = None
        with closing(read_ahead(_merge_repeats(checked()), _DECODED_AHEAD)) as decoded:
            for jobs, duration_ns, count in decoded:
                adder = adder or FrameAdder(
                    partial(new_accumulator, jobs[0].plan), callback, full_level
                )
                adder.add(jobs, duration_ns, count)
        if not adder:
            start_s = float(self.request.settings.start)
            cause = f"ends before --start {time_text(start_s)}" if start_s else "has no frames"
            raise Error(f"{origin}: it {cause}")
        return adder


def _check_duration(frame: Timed[list[Job]], origin: object) -> None:
    if frame.duration_ns > MAX_FRAME_NS:
        raise Error(
            f"{origin}: frame {frame.index} lasts over 30 days; shorten it, and give its time on "
            "screen as `seconds` in a playlist"
        )


def _draining_chain(taken: list[T], rest: Iterable[T]) -> Iterator[T]:
    """Empties `taken` as it goes, so that those frames can leave memory."""
    while taken:
        yield taken.pop(0)
    yield from rest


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


def _brightened(
    frames: Iterable[Timed[Picture]], request: Request, settles_at_once: bool
) -> Iterable[Timed[Picture]]:
    if not request.duty.caic and not request.duty.labb_strength:
        return frames
    from .brightness import AdaptiveBrightness

    model = AdaptiveBrightness(request, settles_at_once)
    return (frame.with_content(model.adjust(frame.content)) for frame in frames)
