"""Integer sums over mirrors, which come out the same in any order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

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
        on = np.zeros(self.parts[0].shape[1:])
        for color, share in enumerate(shares):
            own = self._total(color)
            own /= float(self.full_level * self.duration_ns)
            own *= int(share * scale)
            on += own
        on /= scale
        return np.minimum(on, 1, out=on)

    def _total(self, color: int) -> Floats:
        if len(self.parts) == 1:
            return np.asarray(self.parts[0][color], np.float64)
        low = sum(part[color] & _LOW_BITS for part in self.parts)
        high = sum(part[color] >> 32 for part in self.parts) + (low >> 32)
        return np.asarray(high * 2.0**32 + (low & _LOW_BITS))


@dataclass(frozen=True)
class OnTime:
    """A library's time on, for each mirror: whole seconds, and the rest in steps of 2^-40 s."""

    whole: NDArray[np.int64]
    fine: NDArray[np.int64]
    total_fine: int

    @classmethod
    def of(cls, on_share: Floats, seconds: Fraction) -> "OnTime":
        rest = on_share * float(seconds)
        whole = rest.astype(np.int64)
        rest -= whole
        rest *= _FINE_STEPS
        # The total is rounded as a mirror that is always on is, so that its share is exactly 1.
        total_fine = round(float(seconds) * _FINE_STEPS)
        return cls(whole, np.rint(rest, out=rest).astype(np.int64), total_fine)

    def __add__(self, other: "OnTime") -> "OnTime":
        total_fine = self.total_fine + other.total_fine
        return OnTime(self.whole + other.whole, self.fine + other.fine, total_fine)

    def on_share(self) -> Floats:
        on: Floats = (self.whole + (self.fine >> 40)) * float(_FINE_STEPS)
        on += self.fine & (_FINE_STEPS - 1)
        on /= float(self.total_fine)
        return on
