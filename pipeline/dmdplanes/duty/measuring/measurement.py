"""What is asked of a file, and the record of what it does to the mirrors."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple
from uuid import UUID, uuid4

from dmdplanes.duty.settings import DutySettings
from dmdplanes.errors import Error
from dmdplanes.media.inputs import InMemory
from dmdplanes.model.frame import NS_PER_S
from dmdplanes.model.settings import Settings
from dmdplanes.render.dwell import DwellTimes
from dmdplanes.render.picture import Picture

from .sums import NO_SUMS, LevelSums

ProgressCallback = Callable[[float], None]
"""Called at each frame, with the share of the file that it stands for, or 0 if that is unknown."""
PictureShape = tuple[int, int, str]
"""Width, height and pixel aspect, which decide where a picture lands on the screen."""


def shape_of(picture: Picture) -> PictureShape:
    return picture.format.width, picture.format.height, str(picture.format.pixel_aspect)


@dataclass(frozen=True)
class Request:
    """How the files of one run are measured."""

    settings: Settings = field(compare=False)
    duty: DutySettings = field(compare=False)
    shares: tuple[Fraction, ...]
    """Each color's share of the frame, for media. A dump has its own."""
    expected_frames: float = math.inf
    """Roughly, of video in the whole library. It decides whether a GPU is worth starting."""
    run_id: UUID = field(default_factory=uuid4)
    """Tells a cluster's workers which copies of a request are of one run."""

    @property
    def lit_colors(self) -> int:
        """A bit for each color that has a share."""
        return sum(1 << color for color, share in enumerate(self.shares) if share)


class Clip(NamedTuple):
    """A file, or the stretch of it that a playlist's row plays."""

    path: Path
    start_s: Fraction = Fraction(0)
    stop_s: Fraction | None = None
    in_memory: InMemory | None = None
    """Pictures that stand in for a file. `path` is then only their name."""

    @property
    def can_be_read_again(self) -> bool:
        if self.in_memory:
            return not isinstance(self.in_memory.pictures, Iterator)
        return os.path.isfile(self.path)

    def trimmed(self, settings: Settings) -> Settings:
        """The settings that select this stretch. --start and --duration count within it."""
        start_s, duration_s = self.start_s + settings.start, settings.duration
        if self.stop_s is not None:
            if self.stop_s <= start_s:
                raise Error(f"{self.path}: its row stops before --start")
            duration_s = min(self.stop_s - start_s, duration_s or self.stop_s)
        return replace(settings, start=start_s, duration=duration_s)


@dataclass
class Measurement:
    """One play of a clip. It holds for any weight, and any cycle that lights the same colors."""

    frames: int
    duration_ns: int
    sums: LevelSums = NO_SUMS
    dwell_times: DwellTimes | None = None
    """None for a single frame, whose levels say it all."""
    notices: dict[str, str] = field(default_factory=dict)
    """By kind."""
    used_options: set[str] = field(default_factory=set)
    """The input options that this file used. They also tell a still from a video."""
    decoded_on: set[str] = field(default_factory=set)
    sampling_error_by_color: list[float] | None = None
    """Under --quick: by how much each color's mean may be off."""
    dump_shares: list[str] | None = None
    """A dump's own color cycle, as fractions."""
    picture_shapes: set[PictureShape] = field(default_factory=set)
    is_self_contained: bool = True
    """False if it read other files too, so that it must not be cached."""

    @property
    def duration_s(self) -> Fraction:
        return Fraction(self.duration_ns, NS_PER_S)

    @property
    def is_still(self) -> bool:
        """Whether it is one picture with no time of its own."""
        return self.frames == 1 and "still_seconds" in self.used_options

    def with_findings_of(self, other: "Measurement") -> "Measurement":
        """Adds what reading another part of the file showed, but not its frames."""
        return replace(
            self,
            notices=self.notices | other.notices,
            used_options=self.used_options | other.used_options,
            decoded_on=self.decoded_on | other.decoded_on,
            picture_shapes=self.picture_shapes | other.picture_shapes,
        )
