"""What a library does to the mirrors, before any advice."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from dmdplanes.duty.measuring.sums import Floats
from dmdplanes.duty.settings import DutySettings
from dmdplanes.model.frame import Header
from dmdplanes.model.settings import Settings
from dmdplanes.model.thermal.settings import ThermalSettings
from dmdplanes.render.dwell import Seconds

from .file_maps import FileMaps


class BackendUsed(NamedTuple):
    name: str
    detail: str
    note: str = ""


@dataclass(frozen=True)
class FileDuty:
    """One file's part in the result, however many rows name it. Each stretch of it has its own."""

    path: str
    """The file."""
    status: str
    """`measured`, `cached`, `sampled` or `skipped`."""
    frames: int = 0
    """How many of its frames were read."""
    duration_s: float = 0
    """Its own length."""
    screen_s: float = 0
    """Its time on screen, over all plays."""
    mean_on: float = 0
    """The mean duty of all mirrors while it shows."""
    min_on: float = 0
    """The duty of the mirror that it has least on."""
    max_on: float = 0
    """The duty of the mirror that it has most on."""
    mean_on_error: float | None = None
    """How far `mean_on` may be off, under `--quick` or `--tolerance`."""
    problem: str = ""
    """Why it was skipped."""


@dataclass(frozen=True)
class Context:
    """How a result came about. Advice and the report need it; it is not public."""

    header: Header
    settings: Settings
    duty: DutySettings
    """Its `hours` are the week's mean, if the playlist has days and no hours were given."""
    thermal: ThermalSettings
    backend: BackendUsed
    decode: str | None
    """Where video was decoded: cpu, gpu or both."""
    file_maps: FileMaps
    """In the order of the result's `files`."""
    starts_s: list[Fraction]
    """In that order too: how far into each file its stretch begins."""
    input_files: list[Path]
    """Those of `files`, then the playlists and the files that options name."""
    try_options: Callable[..., list[Floats | None]]
    """The map that each set of render options would give: see `Trials`."""


@dataclass(frozen=True, eq=False, repr=False)
class LibraryDuty:
    """Maps are (rows, columns)."""

    on: Floats
    """Each mirror's share of time on, idle and black time included."""
    longest_on_s: Seconds | None
    """None, as is the next, if the library was sampled."""
    longest_off_s: Seconds | None
    longest_is_bound: bool
    """Whether those two are upper bounds, as for a long log."""
    frames: int
    duration_s: float
    """Time on screen, without idle and black time. For a playlist with days, on the mean day."""
    skipped_share: float | None
    """Of the schedule's time, what could not be read. None if a skipped file's time is unknown."""
    mean_on_error: float | None
    """None if the result is exact. With `quick`, by how much the mean may be off."""
    max_error: float | None
    """If `tolerance` sampled the library: by how much any mirror may be off."""
    files: list[FileDuty]
    context: Context

    @cached_property
    def mean_on(self) -> float:
        return float(self.on.mean())

    @cached_property
    def min_on(self) -> float:
        return float(self.on.min())

    @cached_property
    def max_on(self) -> float:
        return float(self.on.max())

    @property
    def skipped(self) -> list[str]:
        """The files that could not be read. `files` says why."""
        return [file.path for file in self.files if file.status == "skipped"]
