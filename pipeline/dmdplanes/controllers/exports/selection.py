"""The frames and planes that an export takes, flipped and inverted as its options ask."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dmdplanes.dump.mapped import MappedDump
from dmdplanes.model.frame import Frame, Header, Planes
from dmdplanes.system.output import check_output, check_room, open_output
from dmdplanes.system.progress import progress_callback

from .settings import ExportSettings

REVERSED_BITS = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")
PlaneIndex = tuple[int, int, int]
"""Subframe, color and bit."""


@dataclass(frozen=True)
class Selection:
    dump: MappedDump
    indices: range
    settings: ExportSettings
    output: Path
    force: bool

    @property
    def header(self) -> Header:
        return self.dump.header

    @property
    def plane_order(self) -> list[PlaneIndex]:
        if self.settings.order == "slots":
            return [slot[:3] for slot in self.header.slots]
        return [(s, c, b) for s, c, b in np.ndindex(self.header.planes_shape[:3])]

    @property
    def plane_count(self) -> int:
        return len(self.indices) * len(self.plane_order)

    def frames(self) -> Iterator[Frame]:
        progress = progress_callback()
        for done, index in enumerate(self.indices, 1):
            frame = self.dump[index]
            yield replace(
                frame, planes=_flipped_and_inverted(frame.planes, self.dump.columns, self.settings)
            )
            progress(done, len(self.indices), done)

    def planes(self) -> Iterator[Planes]:
        order = self.plane_order
        return (frame.planes[index] for frame in self.frames() for index in order)

    def open_output(self, path: Path | None = None) -> AbstractContextManager[BinaryIO]:
        """The output file, or with `path` one that goes beside it."""
        check_output(path or self.output, self.force, [self.dump.path])
        return open_output(path or self.output, self.force)

    def check_room(self, bytes_per_plane: int) -> None:
        check_room(self.output, self.plane_count * bytes_per_plane, "use --frames or another disk")


def _flipped_and_inverted(planes: Planes, columns: int, settings: ExportSettings) -> Planes:
    """Padding bits stay 0, at the end of the row."""
    if settings.flip_x:
        planes = np.packbits(np.unpackbits(planes, -1, count=columns)[..., ::-1], -1)
    if settings.flip_y:
        planes = np.ascontiguousarray(planes[..., ::-1, :])
    return planes ^ np.packbits(np.ones(columns, bool)) if settings.invert else planes
