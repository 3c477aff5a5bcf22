"""Measures video and stills, by rendering them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from dmdplanes.media.inputs import InMemory
from dmdplanes.media.recognize import open_source
from dmdplanes.media.source import ReadContext, Source
from dmdplanes.model.spans import Timed, loaded, select, selected_length
from dmdplanes.render.backends import choose_backend
from dmdplanes.render.backends.base import ExtremesCallback, Job
from dmdplanes.render.backends.cuda.backend import CudaBackend
from dmdplanes.render.backends.cuda.duty import CudaAccumulator
from dmdplanes.render.packing import unslice
from dmdplanes.render.picture import Picture
from dmdplanes.render.plan import PlanCache
from dmdplanes.system.inputs import is_dump
from dmdplanes.system.memory import release_freed_memory

from .adder import FileProgress, add_frames, check_duration
from .dumps import measure_dump
from .measurement import Measurement, ProgressCallback
from .on_gpu import FileOnGpu
from .request import Request
from .runs import RunTracker, extremes_in
from .sampling import KeySamples, is_worth_sampling
from .sums import FrameLevels

T = TypeVar("T")


class Meter:
    """Measures files, sharing plans between them. Several threads may use it at once."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.backend = choose_backend(request.settings, request.expected_frames)
        self._plans = PlanCache(request.settings)
        self._full_level = request.settings.subframes * (2**request.settings.bits - 1)

    def open(self, given: Path | InMemory, notices: dict[str, str]) -> Source:
        """The source's notices go into `notices`, by kind."""

        def warn(kind: str, _: Path, message: str) -> None:
            notices[kind] = message

        return open_source(
            given, ReadContext(self.request.settings, self.request.duty.still_seconds, warn)
        )

    def measure(self, given: Path | InMemory, on_progress: ProgressCallback) -> Measurement:
        if isinstance(given, Path) and is_dump(given):
            return measure_dump(given, self.request.settings, self.backend, on_progress)
        settings, duty = self.request.settings, self.request.duty
        notices: dict[str, str] = {}
        source = self.open(given, notices)
        samples = None
        if not (duty.caic or duty.labb or duty.quick):  # Each of these works on the host's pixels.
            source.context.gpu = self.backend.gpu
        if duty.quick and is_worth_sampling(source):
            samples = KeySamples(self.backend)
            frames = select(source.key_spans(), replace(settings, rate=None))
        else:
            frames = select(source.spans(settings.start), settings)
        expected_s = selected_length(source.length, settings).seconds
        jobs = self.jobs(loaded(frames), samples)
        if len(first_two := list(islice(jobs, 2))) == 1:
            measured = self._measure_still(first_two[0], source.path)
            on_progress(1)
        else:
            file = FileProgress(source.path, settings.start, expected_s, on_progress)
            measured = self.add_up(_draining_chain(first_two, jobs), file)
        return replace(
            measured,
            notices=notices,
            errors=samples.errors() if samples else None,
            used_options=sorted(source.context.used_options),
            decoded_on=sorted(source.context.decoded_on),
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

    def add_up(self, frames: Iterable[Timed[list[Job]]], file: FileProgress) -> Measurement:
        backend, lit_colors = self.backend, self.request.lit_colors
        if isinstance(backend, CudaBackend):
            adder = add_frames(
                frames,
                self._full_level,
                lambda plan, _: backend.file_on_gpu(plan, lit_colors),
                file,
            )
            assert isinstance(adder.accumulator, CudaAccumulator)
            runs = FileOnGpu(adder.accumulator, adder.accumulator.finish_runs())
            measured = Measurement(adder.sums, runs)
            return measured.on_host() if adder.sums.parts else measured  # As after days at 16 bits.
        device = self.request.settings.device
        tracker = RunTracker(device.rows, device.columns)
        callback = ExtremesCallback(lit_colors, tracker.add)
        sums = add_frames(frames, self._full_level, backend.accumulator, file, callback).finish()
        release_freed_memory()
        return Measurement(sums, tracker.finish())

    def _measure_still(self, frame: Timed[list[Job]], origin: object) -> Measurement:
        """One frame needs no sums, which would take many times as long as rendering it."""
        check_duration(frame, origin)
        [job] = frame.content
        planes = self.backend.new_planes(job.plan.planes_shape)
        self.backend.start(job, planes)()
        levels, *others = (unslice(subframe, job.plan.columns) for subframe in planes)
        if others:
            levels = np.add(levels, *others, dtype=np.min_scalar_type(self._full_level))
        sums = FrameLevels(self._full_level, 1, frame.duration_ns, [levels])
        return Measurement(sums, extremes_in(planes, self.request.shares))


def _draining_chain(taken: list[T], rest: Iterable[T]) -> Iterator[T]:
    """Empties `taken` as it goes, so that those frames can leave memory."""
    while taken:
        yield taken.pop(0)
    yield from rest


def _brightened(
    frames: Iterable[Timed[Picture]], request: Request, settles_at_once: bool
) -> Iterable[Timed[Picture]]:
    if not request.duty.caic and not request.duty.labb_strength:
        return frames
    from .brightness import AdaptiveBrightness

    model = AdaptiveBrightness(request, settles_at_once)
    return (frame.with_content(model.adjust(frame.content)) for frame in frames)
