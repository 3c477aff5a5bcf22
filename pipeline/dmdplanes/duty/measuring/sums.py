"""Integer sums over mirrors, which come out the same in any order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dmdplanes.render.duty_kernels import add_by_table
from dmdplanes.system.memory import new_map

from .bands import bands, by_bands

Floats = NDArray[np.float64]
_FINE_BITS = 40
_FINE_STEPS = 2**_FINE_BITS
_LOW_BITS = np.uint64(2**32 - 1)


class OnMap(NamedTuple):
    """Each mirror's share of time on is its entry of `parts`, over `whole`.

    A still's parts are small integers, which are several times quicker to work on than floats.
    """

    parts: NDArray[Any]
    whole: int = 1

    def spread(self) -> tuple[float, float, float]:
        """The mean, the lowest and the highest."""
        parts, whole = self
        total = (
            parts.sum(axis=0, dtype=np.uint32).sum() if parts.dtype == np.uint16 else parts.sum()
        )
        mean = total / parts.size
        return float(mean) / whole, float(parts.min()) / whole, float(parts.max()) / whole


@dataclass
class LevelSums:
    """What some frames add up to: nanoseconds x level, for each color and mirror."""

    full_level: int
    """The sum over subframes of a mirror that is fully on."""
    frames: int = 0
    duration_ns: int = 0
    parts: list[NDArray[Any]] = field(default_factory=list)
    """(colors, rows, columns). There is more than one only if a single one could overflow."""

    def fits(self, duration_ns: int) -> bool:
        return duration_ns * self.full_level < 2**64

    def __add__(self, other: "LevelSums") -> "LevelSums":
        duration_ns, parts = self.duration_ns + other.duration_ns, self.parts + other.parts
        if self.fits(duration_ns):
            parts = [sum(parts[1:], parts[0])]
        return LevelSums(self.full_level, self.frames + other.frames, duration_ns, parts)

    def on_share(self, shares: Sequence[Fraction]) -> OnMap:
        """(rows, columns), under a color cycle."""
        scale = math.lcm(*(share.denominator for share in shares))
        full = float(self.full_level * self.duration_ns)

        def band(rows: slice) -> list[Floats]:
            on: Any = sum(
                self._total(color, rows) / full * int(share * scale)
                for color, share in enumerate(shares)
            )
            return [np.minimum(on / scale, 1)]

        return OnMap(by_bands(self.parts[0].shape[1:], band)[0])

    def _total(self, color: int, rows: slice) -> Floats:
        if len(self.parts) == 1:
            return np.asarray(self.parts[0][color, rows], np.float64)
        low = sum(part[color, rows] & _LOW_BITS for part in self.parts)
        high = sum(part[color, rows] >> 32 for part in self.parts) + (low >> 32)
        return np.asarray(high * 2.0**32 + (low & _LOW_BITS))


class FrameLevels(LevelSums):
    """A single frame. Its one part holds just the levels, summed over subframes, in few bits."""

    def on_share(self, shares: Sequence[Fraction]) -> OnMap:
        scale = math.lcm(*(share.denominator for share in shares))
        whole = scale * self.full_level
        exact_type = np.uint16 if whole < 2**16 else np.uint32 if whole < 2**32 else np.float64
        weights = np.array([int(share * scale) for share in shares], exact_type)
        first, *others = zip(self.parts[0], weights, strict=True)
        parts = np.multiply(*first, dtype=exact_type)
        for levels, weight in others:
            parts += levels * weight
        return OnMap(parts, whole)


def steps_in(seconds: Fraction) -> float:
    return float(seconds) * float(_FINE_STEPS)


class OnTime:
    """A library's time on, for each mirror, in steps of 2^-40 s.

    Whole seconds move to a second map only when the first could overflow, after about 48 days.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._fine, self._whole_s = new_map(shape, np.int64), new_map(shape, np.int64)
        self._total_steps = self._most_fine = 0

    def add(self, on: OnMap, seconds: Fraction) -> None:
        # The total is rounded as a mirror that is always on is, so that its share is exactly 1.
        steps = round(steps_in(seconds))
        is_long = steps > 2**61
        self._make_room(_FINE_STEPS if is_long else steps)
        self._total_steps += steps
        if on.parts.dtype == np.uint16 and not is_long:
            by_part = np.arange(on.whole + 1) / on.whole * steps_in(seconds)
            add_by_table(np.rint(by_part).astype(np.int64), on.parts, self._fine)
            return
        for rows in bands(on.parts.shape):
            on_steps = on.parts[rows] / float(on.whole) * steps_in(seconds)
            if is_long:
                whole_s, on_steps = np.divmod(on_steps, _FINE_STEPS)
                self._whole_s[rows] += whole_s.astype(np.int64)
            self._fine[rows] += np.rint(on_steps, out=on_steps).astype(np.int64)

    def merge(self, other: "OnTime") -> None:
        self.add_parts(*other.parts())

    def add_parts(
        self, fine: NDArray[np.int64], whole_s: NDArray[np.int64], total_steps: int
    ) -> None:
        self._make_room(_FINE_STEPS)
        self._fine += fine
        self._whole_s += whole_s
        self._total_steps += total_steps

    def parts(self, rows: slice = slice(None)) -> tuple[NDArray[np.int64], NDArray[np.int64], int]:
        """The steps under a second, the whole seconds, and the steps of all time."""
        fine = self._fine[rows]
        return (
            fine & (_FINE_STEPS - 1),
            self._whole_s[rows] + (fine >> _FINE_BITS),
            self._total_steps,
        )

    def on_share(self) -> Floats:
        def band(rows: slice) -> list[Floats]:
            fine, whole_s, total_steps = self.parts(rows)
            return [(whole_s * float(_FINE_STEPS) + fine) / float(total_steps)]

        return by_bands(self._fine.shape, band)[0]

    def _make_room(self, steps: int) -> None:
        if self._most_fine + steps > 2**62:
            self._fine, self._whole_s, _ = self.parts()
            self._most_fine = _FINE_STEPS
        self._most_fine += steps
