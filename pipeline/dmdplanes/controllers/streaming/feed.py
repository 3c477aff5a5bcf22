"""What is streamed: a dump, media or a camera, as a header and records."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from dmdplanes.dump.encoding import Frame, encode_frame
from dmdplanes.dump.header import header_for
from dmdplanes.dump.mapped import MappedDump
from dmdplanes.dump.reader import is_dump, open_dump
from dmdplanes.dump.records import Record
from dmdplanes.errors import DamagedError, UsageError
from dmdplanes.media.program import Program
from dmdplanes.model.sequence import sequence_for
from dmdplanes.model.settings import Settings
from dmdplanes.model.spans import Timed, dump_spans, loaded, select
from dmdplanes.render.backends import choose_backend
from dmdplanes.render.pipeline import render_records
from dmdplanes.system.output import is_stream
from dmdplanes.system.threads import ahead

from .camera import Camera, camera_number

T = TypeVar("T")
_APPLY_TO_DUMPS = {"rate", "start", "duration", "frames", "threads", "backend", "gpu"}


class Feed:
    """Each record is valid only until the next is taken."""

    def __init__(self, name: str, options: Mapping[str, Any], loop: bool, compress: bool) -> None:
        self._settings, self._loop, self._compress = Settings.of(options), loop, compress
        self.camera: Camera | None = None
        number = None if os.path.exists(name) else camera_number(name)
        if loop and (is_stream(Path(name)) or number is not None):
            raise UsageError(f"{name}: it can be read only once, so drop --loop")
        if is_dump(Path(name)):
            for unused in sorted(options.keys() - _APPLY_TO_DUMPS):
                raise UsageError(f"{name}: a dump keeps its own settings, so drop --{unused}")
            self._dump = open_dump(name)
            self.header, self.records = self._dump._header, self._dump_records()
            return
        self.header = header_for(self._settings, sequence_for(self._settings))
        backend = choose_backend(self._settings)
        if number is None:
            frames = _looped(Program(name, self._settings).frames, loop)
        else:
            self.camera = Camera(number)
            frames = select(self.camera.spans(), self._settings)
        self.records = _records_of(render_records(frames, self._settings, backend, compress))

    def _dump_records(self) -> Generator[Record, None, None]:
        def once() -> Iterator[Timed[Frame]]:
            return loaded(select(dump_spans(self._dump), self._settings))

        records = (
            encode_frame(
                each.content.planes, each.index, each.time_ns, each.duration_ns, self._compress
            )
            for each in _looped(once, self._loop)
        )
        with self._dump, closing(ahead(records, 2)) as ready:
            yield from ready
        whole = isinstance(self._dump, MappedDump) or not (
            self._settings.frames or self._settings.duration
        )
        if whole and not self._dump.complete:
            raise DamagedError(f"{self._dump._origin} is incomplete: {self._dump._problem}")


def _records_of(rendered: Generator[Any, None, None]) -> Generator[Record, None, None]:
    with closing(rendered):
        yield from (each.record for each in rendered)


def _looped(once: Callable[[], Iterable[Timed[T]]], loop: bool) -> Iterator[Timed[T]]:
    """Numbers and times go on from one pass to the next."""
    index = time_ns = 0
    while True:
        began_at = index
        for frame in once():
            yield replace(frame, index=index, time_ns=time_ns)
            index, time_ns = index + 1, time_ns + frame.duration_ns
        if not loop or index == began_at:
            return
