"""Integer sums over mirrors, which come out the same in any order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .bands import by_bands

Floats = NDArray[np.float64]
Sums = NDArray[np.uint64]
_FINE_STEPS = 2**40
_LOW_BITS = np.uint64(2**32 - 1)


@dataclass
class LevelSums:
    """What some frames add up to: nanoseconds x level, for each color and mirror."""

    full_level: int
    """The sum over subframes of a mirror that is fully on."""
    frames: int = 0
    duration_ns: int = 0
    parts: list[Sums] = field(default_factory=list)
    """(colors, rows, columns). There is more than one only if a single one could overflow."""

    def fits(self, duration_ns: int) -> bool:
        return duration_ns * self.full_level < 2**64

    def __add__(self, other: "LevelSums") -> "LevelSums":
        duration_ns, parts = self.duration_ns + other.duration_ns, self.parts + other.parts
        if self.fits(duration_ns):
            parts = [sum(parts[1:], parts[0])]
        return LevelSums(self.full_level, self.frames + other.frames, duration_ns, parts)

    def on_share(self, shares: Sequence[Fraction]) -> Floats:
        """(rows, columns), under a color cycle."""
        scale = math.lcm(*(share.denominator for share in shares))
        full = float(self.full_level * self.duration_ns)

        def band(rows: slice) -> list[Floats]:
            on: Any = sum(
                self._total(color, rows) / full * int(share * scale)
                for color, share in enumerate(shares)
            )
            return [np.minimum(on / scale, 1)]

        return by_bands(self.parts[0].shape[1:], band)[0]

    def _total(self, color: int, rows: slice) -> Floats:
        if len(self.parts) == 1:
            return np.asarray(self.parts[0][color, rows], np.float64)
        low = sum(part[color, rows] & _LOW_BITS for part in self.parts)
        high = sum(part[color, rows] >> 32 for part in self.parts) + (low >> 32)
        return np.asarray(high * 2.0**32 + (low & _LOW_BITS))


@dataclass(frozen=True)
class OnTime:
    """A library's time on, for each mirror: whole seconds, and the rest in steps of 2^-40 s."""

    whole: NDArray[np.int64]
    fine: NDArray[np.int64]
    total_fine: int

    @classmethod
    def of(cls, on_share: Floats, seconds: Fraction) -> "OnTime":
        def band(rows: slice) -> list[NDArray[np.int64]]:
            on_s = on_share[rows] * float(seconds)
            whole = on_s.astype(np.int64)
            return [whole, np.rint((on_s - whole) * _FINE_STEPS).astype(np.int64)]

        whole, fine = by_bands(on_share.shape, band)
        # The total is rounded as a mirror that is always on is, so that its share is exactly 1.
        total_fine = round(float(seconds) * _FINE_STEPS)
        return cls(whole, fine, total_fine)

    def __add__(self, other: "OnTime") -> "OnTime":
        total_fine = self.total_fine + other.total_fine
        return OnTime(self.whole + other.whole, self.fine + other.fine, total_fine)

    def on_share(self) -> Floats:
        def band(rows: slice) -> list[Floats]:
            whole, fine = self.whole[rows], self.fine[rows]
            steps = (whole + (fine >> 40)) * float(_FINE_STEPS) + (fine & (_FINE_STEPS - 1))
            return [steps / float(self.total_fine)]

        return by_bands(self.whole.shape, band)[0]
