"""The frames that go to a controller or a file, flipped and inverted as the options ask."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from dmdplanes.dump.base import Dump
from dmdplanes.dump.mapped import MappedDump
from dmdplanes.dump.reader import notice_if_incomplete, open_dump
from dmdplanes.errors import Error
from dmdplanes.model.frame import Frame, Header, Planes
from dmdplanes.system.progress import progress_callback

from .settings import SelectionSettings

REVERSED_BITS = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")
DumpLike = str | os.PathLike[str] | Dump
PlaneIndex = tuple[int, int, int]
"""Subframe, color and bit."""


@dataclass(frozen=True)
class Selection:
    dump: MappedDump
    indices: range
    settings: SelectionSettings

    @property
    def header(self) -> Header:
        return self.dump.header

    def durations_ns(self) -> list[int]:
        return [self.dump.locate(index)[1].duration_ns for index in self.indices]

    def frames(self) -> Iterator[Frame]:
        progress = progress_callback()
        for done, index in enumerate(self.indices, 1):
            frame = self.dump[index]
            yield replace(
                frame, planes=flipped_and_inverted(frame.planes, self.dump.columns, self.settings)
            )
            progress(done, len(self.indices), done)


def opened(dump: DumpLike) -> AbstractContextManager[Dump]:
    """A dump that came open stays open."""
    return nullcontext(dump) if isinstance(dump, Dump) else open_dump(dump)


@contextmanager
def select_frames(dump: DumpLike, settings: SelectionSettings, job: str) -> Iterator[Selection]:
    """`job` names the command in an error."""
    with opened(dump) as file:
        if not isinstance(file, MappedDump):
            raise Error(f"{file.origin}: {job} needs a dump file; `stream` takes a pipe")
        if settings.first >= len(file):
            raise Error(f"{file.origin}: it has no frame {settings.first}, only {len(file)} frames")
        yield Selection(file, range(settings.first, len(file))[: settings.frames], settings)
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
