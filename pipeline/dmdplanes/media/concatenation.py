"""Several inputs played one after another, as `convert` and `stream` take them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from dmdplanes.errors import Error
from dmdplanes.model.settings import Settings
from dmdplanes.model.spans import Length, Timed, one_after_another, select, selected_length
from dmdplanes.render.backends import choose_backend
from dmdplanes.render.backends.base import Backend
from dmdplanes.render.picture import Picture
from dmdplanes.system.messages import time_text

from .inputs import InMemory, Inputs, sort_inputs
from .listing import expand, is_playlist, without_later_parts
from .recognize import open_source
from .source import ReadContext, decoders_text, input_uses


class Concatenation:
    """Every input is recognized up front, so that a bad one stops the run before it starts."""

    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        self._settings = settings
        self._context = ReadContext(settings)
        self._has_told_unused = False
        given = sort_inputs(inputs)
        self.paths: list[Path] = []
        if isinstance(given, InMemory):
            self._sources = [open_source(given, self._context)]
            if isinstance(given.pictures, np.memmap) and given.pictures.filename:
                self.paths = [Path(given.pictures.filename)]
            return
        files = [file for path in given for file in expand(path, recursive=False)]
        self.paths = without_later_parts(files, Path)
        for path in filter(is_playlist, self.paths):
            raise Error(f"{path}: only `duty` reads playlists; name the files themselves here")
        self._sources = [open_source(path, self._context) for path in self.paths]

    def choose_backend(self, plays: float = 1) -> Backend:
        """For this much work. Video is then decoded on that backend's GPU, if it has one."""
        frames = plays * (self.length().frames or self._settings.frames or math.inf)
        has_video = any(source.is_video for source in self._sources)
        backend = choose_backend(self._settings, frames, may_decode=has_video)
        self._context.gpu = backend.gpu
        return backend

    def decoded_on(self) -> str | None:
        return decoders_text(self._context.decoded_on)

    def length(self, counted: bool = False) -> Length:
        lengths = [item.counted_length() if counted else item.length for item in self._sources]
        frames = sum(length.frames for length in lengths)
        seconds = sum((length.seconds for length in lengths), Fraction(0))
        return selected_length(Length(frames, seconds), self._settings)

    def frames(self, later_s: Fraction = Fraction(0)) -> Iterator[Timed[Callable[[], Picture]]]:
        """From `later_s` after --start. Numbers and times count from there."""
        settings = replace(self._settings, start=self._settings.start + later_s)
        skip_s = settings.start if len(self._sources) == 1 else Fraction(0)
        spans = one_after_another(source.spans(skip_s) for source in self._sources)
        empty = True
        for frame in select(spans, settings):
            empty = False
            yield frame
        if not self._has_told_unused and not empty:
            self._has_told_unused = True
            self._settings.notice_unused([input_uses(self._context.used_options)])
        if empty:
            start = time_text(float(settings.start))
            raise Error(f"{self._sources[0].path}: it ends before --start {start}; start earlier")
