"""What a format's writer is given: the frames, the options and the place to write."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from dmdplanes.controllers.selection import PlaneIndex, Selection, plane_order
from dmdplanes.errors import Error, notice
from dmdplanes.model.frame import Planes
from dmdplanes.system.manifest import OutputFolder
from dmdplanes.system.messages import names_text
from dmdplanes.system.output import check_output, check_room, open_output

from .settings import ExportSettings

# Only ever used to warn: a program that lists the folder might take these for part of the export.
_LOOK_ALIKE = re.compile(
    r"frame\d+_(sub|slot)\w+\.(png|bmp)|image_\d+\w*\.(png|bin)|lut\.(bin|csv)"
)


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

    @contextmanager
    def open_folder(self) -> Iterator[Path]:
        """Gives a place to write the files of an output that is a folder."""
        folder = OutputFolder(self.output, "export", self.force)
        with folder.writing() as staging:
            if not self.force and folder.holds_earlier_output():
                raise Error(f"{self.output}: it already holds an export; use --force to replace it")
            yield staging
            written = set(os.listdir(staging))
        if others := sorted(set(filter(_LOOK_ALIKE.fullmatch, os.listdir(self.output))) - written):
            notice(f"{self.output}: not part of this export, and left alone: {names_text(others)}")

    def check_room(self, bytes_per_plane: int) -> None:
        check_room(self.output, self.plane_count * bytes_per_plane, "use --frames or another disk")
