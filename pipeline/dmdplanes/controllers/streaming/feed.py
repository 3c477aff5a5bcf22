"""What is streamed: a dump, media or a camera, as a header and records."""

import math
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from dmdplanes.dump.base import Dump
from dmdplanes.dump.encoding import FrameEncoder
from dmdplanes.dump.file import FileDump
from dmdplanes.dump.reader import open_dump
from dmdplanes.dump.records import Record
from dmdplanes.errors import DamagedError, UsageError
from dmdplanes.media.concatenation import Concatenation
from dmdplanes.model.frame import Frame, Header
from dmdplanes.model.settings import FEASIBILITY, INPUT, MACHINE, TIME, Settings
from dmdplanes.model.spans import Timed, frame_spans, loaded, select
from dmdplanes.parsing.options import Uses, flag_name
from dmdplanes.render.backends import choose_backend
from dmdplanes.render.picture import Picture
from dmdplanes.render.pipeline import render_frames
from dmdplanes.system.inputs import is_dump, is_pipe
from dmdplanes.system.threads import read_ahead

from .camera import Camera, camera_number

T = TypeVar("T")
_DUMP_USES = Uses("on a dump, which is rendered already", only=[TIME, "threads"])
_MEDIA_USES = Uses("on a stream", all_but=[FEASIBILITY])
_CAMERA_USES = Uses("on a camera", all_but=[FEASIBILITY, INPUT, "decode"])


class Feed:
    """Each record is valid only until the next is taken."""

    def __init__(self, name: str, settings: Settings, loop: bool, compress: str) -> None:
        self._settings, self._loop = settings, loop
        is_from_dump = is_dump(Path(name))
        self._encoder = FrameEncoder(
            compress, settings.thread_count, is_offered_residuals=not is_from_dump
        )
        self.format_version = self._encoder.format_version
        self.camera: Camera | None = None
        self.frames_per_pass: int | None = None
        """Under --loop. It is known by the time that the second pass gives its first record."""
        number = None if os.path.exists(name) else camera_number(name)
        if loop and (is_pipe(Path(name)) or number is not None):
            raise UsageError(f"{name}: it can be read only once, so drop --loop")
        if is_from_dump:
            for unused in sorted(settings.given.keys() - Settings.declared(TIME, MACHINE).keys()):
                raise UsageError(
                    f"{name}: a dump keeps its own settings, so drop {flag_name(unused)}"
                )
            settings.notice_unused([_DUMP_USES])
            dump = open_dump(name)
            self.header, self.records = dump.header, self._dump_records(dump)
            return
        self.header = Header.of(settings)
        if number is None:
            settings.notice_unused([_MEDIA_USES])
            media = Concatenation(name, settings)
            self._backend = media.choose_backend(plays=math.inf if loop else 1)
            pictures = self._looped(media.frames)
        else:
            self._backend = choose_backend(settings)
            settings.notice_unused([_CAMERA_USES])
            self.camera = Camera(number)
            pictures = select(self.camera.spans(), settings)
        self.records = self._rendered_records(pictures)

    def _rendered_records(
        self, pictures: Iterable[Timed[Callable[[], Picture]]]
    ) -> Generator[Record, None, None]:
        held, as_residuals = self._encoder.frames_held, self._encoder.takes_residuals
        with closing(
            render_frames(
                pictures,
                self._settings,
                self.header,
                self._backend,
                held,
                as_residuals,
                is_live=True,
            )
        ) as rendered:
            yield from self._encoder.records(each.frame for each in rendered)

    def _dump_records(self, dump: Dump) -> Generator[Record, None, None]:
        def once() -> Iterator[Timed[Frame]]:
            return loaded(select(frame_spans(dump), self._settings))

        frames = (
            Frame(each.content.planes, each.index, each.time_ns, each.duration_ns, dump.header)
            for each in self._looped(once)
        )
        with dump, closing(read_ahead(self._encoder.records(frames), 2)) as ready:
            yield from ready
        stops_early = self._settings.frames or self._settings.duration
        if (isinstance(dump, FileDump) or not stops_early) and not dump.complete:
            raise DamagedError(f"{dump.origin} is incomplete: {dump.problem}")

    def _looped(self, once: Callable[[], Iterable[Timed[T]]]) -> Iterator[Timed[T]]:
        """Numbers and times go on from one pass to the next."""
        index = time_ns = 0
        while True:
            began_at = index
            for frame in once():
                yield replace(frame, index=index, time_ns=time_ns)
                index, time_ns = index + 1, time_ns + frame.duration_ns
            if not self._loop or index == began_at:
                return
            self.frames_per_pass = index - began_at
