"""Integer sums over mirrors, which come out the same in any order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Sums = NDArray[np.uint64]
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

    def add(self, other: "LevelSums") -> None:
        self.frames += other.frames
        self.duration_ns += other.duration_ns
        self.parts += other.parts
        if self.fits(self.duration_ns):
            self.parts = [sum(self.parts[1:], self.parts[0])]

    def on_share(self, shares: Sequence[Fraction]) -> Floats:
        """(rows, columns), under a color cycle."""
        scale = math.lcm(*(share.denominator for share in shares))
        on = np.zeros(self.parts[0].shape[1:])
        for color, share in enumerate(shares):
            on += (
                self._total(color) / float(self.full_level * self.duration_ns) * int(share * scale)
            )
        return np.minimum(on / scale, 1)

    def _total(self, color: int) -> Floats:
        if len(self.parts) == 1:
            return np.asarray(self.parts[0][color], np.float64)
        low = sum(part[color] & _LOW_BITS for part in self.parts)
        high = sum(part[color] >> 32 for part in self.parts) + (low >> 32)
        return np.asarray(high * 2.0**32 + (low & _LOW_BITS))


class OnTime:
    """A library's time on, for each mirror: whole seconds, and the rest in 2^-40 s."""

    _FINE = 2**40

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._whole, self._fine = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
        self._total_fine = 0

    def add_shown(self, on_share: Floats, seconds: Fraction) -> None:
        rest, whole = np.modf(on_share * float(seconds))
        self._whole += whole.astype(np.int64)
        self._fine += np.rint(rest * self._FINE).astype(np.int64)
        # Rounded as a mirror that is always on, so that its share is exactly 1.
        self._total_fine += round(float(seconds) * self._FINE)

    def add(self, other: "OnTime") -> None:
        self._whole += other._whole
        self._fine += other._fine
        self._total_fine += other._total_fine

    def on_share(self) -> Floats:
        carry, fine = np.divmod(self._fine, self._FINE)
        on: Floats = ((self._whole + carry) * float(self._FINE) + fine) / float(self._total_fine)
        return on
