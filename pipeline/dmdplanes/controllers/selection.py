"""The frames that go to a controller or a file, flipped and inverted as the options ask."""

import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dmdplanes.dump.base import Dump
from dmdplanes.dump.file import FileDump
from dmdplanes.dump.reader import notice_if_incomplete, open_dump
from dmdplanes.errors import Error
from dmdplanes.model.frame import Frame, Header, Planes
from dmdplanes.system.messages import count_text
from dmdplanes.system.progress import progress_callback

from .settings import SelectionSettings

REVERSED_BITS = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")
DumpLike = str | os.PathLike[str] | Dump
PlaneIndex = tuple[int, int, int]
"""Subframe, color and bit."""


@dataclass
class Selection:
    source: FileDump | Sequence[Frame]
    origin: str
    """What messages call it."""
    indices: range
    settings: SelectionSettings

    @classmethod
    def of(
        cls, source: FileDump | Sequence[Frame], origin: str, settings: SelectionSettings
    ) -> "Selection":
        if settings.first >= len(source):
            held = count_text(len(source), "frame")
            raise Error(f"{origin}: it has no frame {settings.first}, only {held}")
        return cls(source, origin, range(settings.first, len(source))[: settings.frames], settings)

    @property
    def header(self) -> Header:
        return (self.source if isinstance(self.source, FileDump) else self.source[0]).header

    @property
    def paths(self) -> list[Path]:
        """The files that no output may replace."""
        return [self.source.path] if isinstance(self.source, FileDump) else []

    def times_ns(self) -> list[tuple[int, int]]:
        """Each frame's start and length, without reading its planes."""
        source = self.source
        heads = (
            source.locate(index)[1] if isinstance(source, FileDump) else source[index]
            for index in self.indices
        )
        return [(head.time_ns, head.duration_ns) for head in heads]

    def durations_ns(self) -> list[int]:
        return [duration_ns for _, duration_ns in self.times_ns()]

    def frames(self) -> Iterator[Frame]:
        progress, columns = progress_callback(), self.header.device.columns
        for done, index in enumerate(self.indices, 1):
            frame = self.source[index]
            yield replace(frame, planes=flipped_and_inverted(frame.planes, columns, self.settings))
            progress(done, len(self.indices), done)


def opened(dump: DumpLike) -> AbstractContextManager[Dump]:
    """A dump that came open stays open."""
    return nullcontext(dump) if isinstance(dump, Dump) else open_dump(dump)


@contextmanager
def select_frames(dump: DumpLike, settings: SelectionSettings, job: str) -> Iterator[Selection]:
    """`job` names the command in an error."""
    with opened(dump) as file:
        if not isinstance(file, FileDump):
            raise Error(f"{file.origin}: {job} needs a dump file; `stream` takes a pipe")
        yield Selection.of(file, file.origin, settings)
        notice_if_incomplete(file)


def plane_order(header: Header, order: str) -> list[PlaneIndex]:
    """A frame's planes under `--order`."""
    if order == "slots":
        return [slot[:3] for slot in header.slots]
    return [(s, c, b) for s, c, b in np.ndindex(header.planes_shape[:3])]


def flipped_and_inverted(planes: Planes, columns: int, settings: SelectionSettings) -> Planes:
    """Padding bits stay 0, at the end of the row. Doing it twice undoes it."""
    if settings.flip_x:
        planes = np.packbits(np.unpackbits(planes, -1, count=columns)[..., ::-1], -1)
    if settings.flip_y:
        planes = np.ascontiguousarray(planes[..., ::-1, :])
    return planes ^ np.packbits(np.ones(columns, bool)) if settings.invert else planes
