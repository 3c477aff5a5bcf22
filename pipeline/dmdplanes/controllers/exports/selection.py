"""The frames and planes that an export takes, turned as its options ask."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dmdplanes.dump.encoding import Frame
from dmdplanes.dump.header import Header
from dmdplanes.dump.mapped import MappedDump
from dmdplanes.render.backends.base import Planes
from dmdplanes.system.output import check_room

from .options import ExportOptions

REVERSED_BITS = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")
PlaneIndex = tuple[int, int, int]
"""Subframe, color and bit."""


@dataclass(frozen=True)
class Selection:
    dump: MappedDump
    indices: range
    options: ExportOptions
    output: Path
    force: bool
    progress: Callable[[float, float, int], None] | None

    @property
    def header(self) -> Header:
        return self.dump._header

    @property
    def plane_order(self) -> list[PlaneIndex]:
        if self.options.order == "slots":
            return [slot[:3] for slot in self.header.slots]
        return [(s, c, b) for s, c, b in np.ndindex(self.header.planes_shape[:3])]

    @property
    def plane_count(self) -> int:
        return len(self.indices) * len(self.plane_order)

    def frames(self) -> Iterator[Frame]:
        for done, index in enumerate(self.indices, 1):
            frame = self.dump[index]
            yield replace(frame, planes=_turned(frame.planes, self.dump.columns, self.options))
            if self.progress:
                self.progress(done, len(self.indices), done)

    def planes(self) -> Iterator[Planes]:
        order = self.plane_order
        return (frame.planes[index] for frame in self.frames() for index in order)

    def check_room(self, bytes_per_plane: int) -> None:
        check_room(self.output, self.plane_count * bytes_per_plane, "use --frames or another disk")


def _turned(planes: Planes, columns: int, options: ExportOptions) -> Planes:
    """Padding bits stay 0, at the end of the row."""
    if options.flip_x:
        planes = np.packbits(np.unpackbits(planes, -1, count=columns)[..., ::-1], -1)
    if options.flip_y:
        planes = np.ascontiguousarray(planes[..., ::-1, :])
    return planes ^ np.packbits(np.ones(columns, bool)) if options.invert else planes
