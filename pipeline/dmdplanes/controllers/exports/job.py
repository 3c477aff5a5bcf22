"""What a format's writer is given: the frames, the options and the place to write."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, TypeVar

from dmdplanes.controllers.selection import PlaneIndex, Selection, plane_order
from dmdplanes.controllers.sidecar import read_sidecar, sidecar_path
from dmdplanes.errors import Error, ResourceError, file_errors, notice
from dmdplanes.model.frame import NS_PER_S, Planes
from dmdplanes.system.manifest import OutputFolder
from dmdplanes.system.messages import names_text
from dmdplanes.system.output import check_output, check_room, link_target, open_output
from dmdplanes.system.streams import is_stream

from .settings import ExportSettings
from .timelines import plane_lit_us, timeline_keys

T = TypeVar("T")
Layout = Mapping[str, object] | None
"""The sidecar's keys that only this format has. None is a format without a sidecar."""

# Only ever used to warn: a program that lists the folder might take these for part of the export.
_LOOK_ALIKE = re.compile(
    r"frame\d+_(sub|slot)\w+\.(png|bmp)|image_\d+\w*\.(png|bin)|lut\.(bin|csv)"
)


@dataclass
class ExportJob(Selection):
    settings: ExportSettings
    format: str
    output: Path
    force: bool
    sidecar: Path | None = None
    """Set once one is being written."""

    @property
    def plane_order(self) -> list[PlaneIndex]:
        return plane_order(self.header, self.settings.order)

    @property
    def plane_count(self) -> int:
        return len(self.indices) * len(self.plane_order)

    def planes(self) -> Iterator[Planes]:
        order = self.plane_order
        return (frame.planes[index] for frame in self.frames() for index in order)

    def check_room(self, bytes_per_plane: int) -> None:
        check_room(self.output, self.plane_count * bytes_per_plane, "use --frames or another disk")

    def open_output(
        self, layout: Layout = None, needs_sidecar: bool = False
    ) -> AbstractContextManager[BinaryIO]:
        """With `needs_sidecar`, failing to write that is an error, and --force frees its name."""
        needs_sidecar &= not is_stream(self.output)
        for path in [self.output, *[sidecar_path(self.output)] * needs_sidecar]:
            check_output(path, self.force, self.paths)
        opening = open_output(self.output, self.force)
        return self._with_sidecar(opening, self.output, layout, needs_sidecar)

    @contextmanager
    def open_folder(self, layout: Layout = None) -> Iterator[Path]:
        """Gives a place to write the files of an output that is a folder."""
        folder = OutputFolder(self.output, "export", self.force)
        with self._with_sidecar(folder.writing(), folder.manifest, layout, False) as staging:
            if not self.force and folder.holds_earlier_output():
                raise Error(f"{self.output}: it already holds an export; use --force to replace it")
            yield staging
            written = set(os.listdir(staging))
        if others := sorted(set(filter(_LOOK_ALIKE.fullmatch, os.listdir(self.output))) - written):
            notice(f"{self.output}: not part of this export, and left alone: {names_text(others)}")

    @contextmanager
    def _with_sidecar(
        self, opening: AbstractContextManager[T], replaced: Path, layout: Layout, is_needed: bool
    ) -> Iterator[T]:
        """Planes never lie beside another export's sidecar, even after a kill.

        The old sidecar goes, then the planes are put in place, and then the new sidecar. The file
        `replaced` tells whether the planes were.
        """
        path, before = sidecar_path(self.output), _identity(replaced)
        old = new = None
        try:
            with ExitStack() as closed_last, opening as target:
                yield target
                is_ours = read_sidecar(self.output) or (is_needed and os.path.isfile(path))
                if layout is not None:
                    new = self._begin_sidecar(closed_last, layout, is_needed, bool(is_ours))
                if is_ours:
                    with file_errors(path, "replace"):
                        old = path.read_bytes()
                        link_target(path).unlink()
        except BaseException:
            fitting = old if _identity(replaced) == before else new
            if fitting is not None:
                with suppress(Error), open_output(path, force=False) as file:
                    file.write(fitting)
            raise

    def _begin_sidecar(
        self, closed_last: ExitStack, layout: Mapping[str, object], is_needed: bool, is_ours: bool
    ) -> bytes | None:
        path = sidecar_path(self.output)
        if is_stream(self.output) or self.output.name in ("", ".."):
            cause = "only an output with a name of its own gets a sidecar"
        elif os.path.lexists(path) and not is_ours and not is_needed:
            cause = f"another file has the name of its sidecar, {path}"
        else:
            content = self._sidecar_bytes(layout)
            try:
                file = closed_last.enter_context(open_output(path, force=True))
            except Error as error:
                if is_needed or isinstance(error, ResourceError):
                    raise
                cause = str(error)
            else:
                with file_errors(path, "write"):
                    file.write(content)
                    file.flush()
                self.sidecar = path
                return content
        without = "without the frame times and the sequence"
        notice(f"{self.output} holds planes alone, {without}: {cause}")
        return None

    def _sidecar_bytes(self, layout: Mapping[str, object]) -> bytes:
        header, settings = self.header, self.settings
        times_ns, durations_ns = map(list, zip(*self.times_ns(), strict=True))
        summed_planes = None if settings.order == "slots" else self.plane_order
        document = {
            "format": self.format,
            "device": header.device.name,
            "columns": header.device.columns,
            "rows": header.device.rows,
            "frames": len(self.indices),
            "first_frame": settings.first,
            "subframes": header.subframes,
            "colors": header.colors,
            "bits": header.bits,
            **layout,
            **{key: getattr(settings, key) for key in ("order", "flip_x", "flip_y", "invert")},
            "planes": self.plane_order,
            "sequence": [slot._asdict() for slot in header.slots],
            "times_s": [time_ns / NS_PER_S for time_ns in times_ns],
            "durations_s": [duration_ns / NS_PER_S for duration_ns in durations_ns],
            **timeline_keys(header, durations_ns, self.output),
            "plane_lit_us": plane_lit_us(header.timing(durations_ns[0]), summed_planes),
        }
        return json.dumps(document).encode() + b"\n"


def _identity(path: Path) -> tuple[int, int] | None:
    """It changes when another file takes the name."""
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_mtime_ns
    return None
