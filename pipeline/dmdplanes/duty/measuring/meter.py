"""Measures video and stills, by rendering them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from dmdplanes.errors import BackendError
from dmdplanes.media.recognize import open_source
from dmdplanes.media.source import ReadContext, Source
from dmdplanes.model.settings import Settings
from dmdplanes.model.spans import Timed, loaded, select, selected_length
from dmdplanes.render.backends import choose_backend
from dmdplanes.render.backends.auto import falls_back_to_cpu
from dmdplanes.render.backends.base import Job
from dmdplanes.render.packing import unslice
from dmdplanes.render.picture import Picture
from dmdplanes.render.planner import Planner
from dmdplanes.system.inputs import is_dump
from dmdplanes.system.memory import release_freed_memory
from dmdplanes.system.threads import read_ahead

from .adder import FileProgress, add_frames, check_duration
from .dumps import measure_dump
from .key_frames import KeySamples, is_worth_sampling
from .measurement import Clip, Measurement, PictureShape, ProgressCallback, Request, shape_of
from .sums import LevelSums

T = TypeVar("T")


class Meter:
    """Measures files, sharing plans between them. Several threads may use it at once."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.backend = choose_backend(request.settings, request.expected_frames)
        self._planner = Planner(request.settings)
        self.full_level = request.settings.subframes * (2**request.settings.bits - 1)

    def open(self, clip: Clip, notices: dict[str, str]) -> Source:
        """The source's notices go into `notices`, by kind."""

        def warn(kind: str, _: Path, message: str) -> None:
            notices[kind] = message

        duty = self.request.duty
        context = ReadContext(self.request.settings, warn)
        if not (duty.caic or duty.labb or duty.quick):  # Each of these works on the host's pixels.
            context.gpu = self.backend.gpu
        return open_source(clip.in_memory or clip.path, context)

    def measure(self, clip: Clip, on_progress: ProgressCallback) -> Measurement:
        """If `auto` chose a backend that then fails, the file's sums are lost and made anew."""
        try:
            return self._measure(clip, on_progress)
        except BackendError as error:
            if not (clip.can_be_read_again and falls_back_to_cpu(self.backend, error)):
                raise
        return self._measure(clip, on_progress)

    def _measure(self, clip: Clip, on_progress: ProgressCallback) -> Measurement:
        if not clip.in_memory and is_dump(clip.path):
            chosen = clip.trimmed(self.request.settings)
            return measure_dump(clip.path, chosen, self.backend, on_progress)
        notices: dict[str, str] = {}
        source = self.open(clip, notices)
        chosen = self.selection(clip, source)
        frames, are_key_frames = self.frames(source, chosen)
        samples = KeySamples(self.backend) if are_key_frames else None
        expected_s = selected_length(source.length, chosen).seconds
        file = FileProgress(source.path, chosen.start, expected_s, on_progress)
        measured = self.add_up(source, self.jobs(loaded(frames), samples), file)
        measured.notices = notices
        measured.sampling_error_by_color = samples.errors() if samples else None
        return measured

    def selection(self, clip: Clip, source: Source) -> Settings:
        """The settings that select a clip's frames. A still has no stretch to choose."""
        settings = self.request.settings
        return settings if source.is_one_still else clip.trimmed(settings)

    def frames(
        self, source: Source, chosen: Settings
    ) -> tuple[Iterator[Timed[Callable[[], Picture]]], bool]:
        """Those to measure, and whether they are only the key frames."""
        if self.request.duty.quick and is_worth_sampling(source):
            return select(source.key_spans(), replace(chosen, rate=None)), True
        return select(source.spans(chosen.start), chosen), False

    def jobs(
        self, frames: Iterable[Timed[Picture]], samples: KeySamples | None = None
    ) -> Iterator[Timed[list[Job]]]:
        for frame in brightened(frames, self.request, settles_at_once=samples is not None):
            job = self._planner.job(frame.content, frame.index)
            if samples:
                samples.add(job, frame.duration_ns)
            yield frame.with_content([job])

    def add_up(
        self, source: Source, frames: Iterable[Timed[list[Job]]], file: FileProgress
    ) -> Measurement:
        shapes: set[PictureShape] = set()

        def noting_shapes() -> Iterator[Timed[list[Job]]]:
            for frame in frames:
                shapes.add(shape_of(frame.content[0].picture))
                yield frame

        noted = noting_shapes()
        if len(first_two := list(islice(noted, 2))) == 1:
            [frame] = first_two
            check_duration(frame, file.origin)
            measured = Measurement(1, frame.duration_ns, self.levels_of(frame.content[0]))
            file.on_progress(1)
        else:
            new_accumulator = partial(self.backend.accumulator, lit_colors=self.request.lit_colors)
            every_frame = _draining_chain(first_two, noted)
            measured = add_frames(every_frame, self.full_level, new_accumulator, file)
            release_freed_memory()
        return replace(
            measured,
            used_options=source.context.used_options,
            decoded_on=source.context.decoded_on,
            picture_shapes=shapes,
            is_self_contained=source.is_self_contained,
        )

    def levels_of(self, job: Job) -> LevelSums:
        """One frame needs no accumulator, which would take many times as long as rendering it."""
        planes = self.backend.new_planes(job.plan.planes_shape)
        self.backend.start(job, planes)()
        levels, *others = (unslice(subframe, job.plan.columns) for subframe in planes)
        if others:
            levels = np.add(levels, *others, dtype=np.min_scalar_type(self.full_level))
        return LevelSums([levels], self.full_level)


def _draining_chain(taken: list[T], rest: Iterable[T]) -> Iterator[T]:
    """Empties `taken` as it goes, so that those frames can leave memory."""
    while taken:
        yield taken.pop(0)
    yield from rest


def brightened(
    frames: Iterable[Timed[Picture]], request: Request, settles_at_once: bool
) -> Iterable[Timed[Picture]]:
    """With the gains of --caic and --labb. Frames that are far apart must settle at once."""
    if not request.duty.caic and not request.duty.labb_strength:
        return frames
    from .brightness import AdaptiveBrightness

    def adjusted() -> Iterator[Timed[Picture]]:
        model = AdaptiveBrightness(request, settles_at_once)
        with closing(read_ahead(frames, 2)) as decoded:  # Or the decoder would wait for the model.
            for frame in decoded:
                yield frame.with_content(model.adjust(frame.content))

    return adjusted()
