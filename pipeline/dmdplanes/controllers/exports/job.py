"""What a format's writer is given: the frames, the options and the place to write."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from dmdplanes.controllers.selection import PlaneIndex, Selection, plane_order
from dmdplanes.model.frame import Planes
from dmdplanes.system.output import check_output, check_room, open_output

from .settings import ExportSettings


@dataclass(frozen=True)
class ExportJob(Selection):
    settings: ExportSettings
    format: str
    output: Path
    force: bool

    @property
    def plane_order(self) -> list[PlaneIndex]:
        return plane_order(self.header, self.settings.order)

    @property
    def plane_count(self) -> int:
        return len(self.indices) * len(self.plane_order)

    def planes(self) -> Iterator[Planes]:
        order = self.plane_order
        return (frame.planes[index] for frame in self.frames() for index in order)

    def open_output(self, path: Path | None = None) -> AbstractContextManager[BinaryIO]:
        """The output file, or with `path` one that goes beside it."""
        check_output(path or self.output, self.force, [self.dump.path])
        return open_output(path or self.output, self.force)

    def check_room(self, bytes_per_plane: int) -> None:
        check_room(self.output, self.plane_count * bytes_per_plane, "use --frames or another disk")
