"""How files are to be measured."""

import math
from dataclasses import dataclass
from fractions import Fraction

from dmdplanes.duty.settings import DutySettings
from dmdplanes.model.settings import Settings


@dataclass(frozen=True)
class Request:
    settings: Settings
    duty: DutySettings
    shares: tuple[Fraction, ...]
    """Each color's share of the frame, for media. A dump has its own."""

    expected_frames: float = math.inf
    """Roughly, of video in the whole library. It decides whether a GPU is worth starting."""

    @property
    def lit_colors(self) -> int:
        """A bit for each color that has a share."""
        return sum(1 << color for color, share in enumerate(self.shares) if share)
