"""How files are to be measured."""

from dataclasses import dataclass
from fractions import Fraction

from dmdplanes.model.settings import Settings


@dataclass(frozen=True)
class Request:
    settings: Settings
    shares: tuple[Fraction, ...]
    """Each color's share of the frame, for media. A dump has its own."""
    still_s: Fraction
    caic: bool
    labb_strength: int
    quick: bool
    cache: bool
    keep_samples: bool
    """Whether each file leaves a thinned map, to show later which files caused what."""

    @property
    def lit_colors(self) -> int:
        return sum(1 << color for color, share in enumerate(self.shares) if share)
