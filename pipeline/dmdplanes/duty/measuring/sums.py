"""Integer sums over mirrors, which come out the same in any order."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.frame import Planes
from dmdplanes.render.duty_maps import Map, add_by_table, bands, by_bands
from dmdplanes.system.memory import new_map

Floats = NDArray[np.float64]
_FINE_BITS = 40
_FINE_STEPS = 2**_FINE_BITS
_LOW_BITS = np.uint64(2**32 - 1)


class DutyMap(NamedTuple):
    """Each mirror's share of time on, as (rows, columns) numerators over one denominator.

    A still's numerators are small integers, which are several times quicker than floats.
    """

    numerators: Map
    denominator: int = 1

    def spread(self) -> tuple[float, float, float]:
        """The mean, the lowest and the highest."""
        values = self.numerators
        by_column = values.sum(axis=0, dtype=np.uint32) if values.dtype == np.uint16 else values
        mean, lowest, highest = by_column.sum() / values.size, values.min(), values.max()
        scale = self.denominator
        return float(mean) / scale, float(lowest) / scale, float(highest) / scale

    def extremes(self) -> Planes:
        """The planes of the mirrors that are never on, then of those that always are."""
        return np.stack([np.packbits(self.numerators == own, 1) for own in (0, self.denominator)])


class LevelSums(NamedTuple):
    """Weight x level, summed over frames and subframes. A video's weights are nanoseconds."""

    parts: list[Map]
    """(colors, rows, columns). There is more than one only if a single one could overflow."""
    full_sum: int
    """What a mirror that is always on comes to."""

    def plus(self, other: "LevelSums") -> "LevelSums":
        parts, full_sum = self.parts + other.parts, self.full_sum + other.full_sum
        return LevelSums([sum(parts[1:], parts[0])] if full_sum < 2**64 else parts, full_sum)

    def duty_map(self, shares: Sequence[Fraction]) -> DutyMap:
        """Under a color cycle."""
        scale = math.lcm(*(share.denominator for share in shares))
        weights = [int(share * scale) for share in shares]
        if (denominator := scale * self.full_sum) < 2**32 and self.parts[0].itemsize < 8:
            exact_type = np.uint16 if denominator < 2**16 else np.uint32
            first, *others = zip(self.parts[0], np.array(weights, exact_type), strict=True)
            numerators = np.multiply(*first, dtype=exact_type)
            for levels, weight in others:
                numerators += levels * weight
            return DutyMap(numerators, denominator)

        def band(rows: slice) -> list[Floats]:
            on: Any = sum(
                self._total(color, rows) / float(self.full_sum) * weight
                for color, weight in enumerate(weights)
            )
            # Summed as the mirrors' are, so that one that is always on comes to exactly 1.
            return [np.minimum(on / sum(map(np.float64, weights)), 1)]

        return DutyMap(by_bands(self.parts[0].shape[1:], band)[0])

    def _total(self, color: int, rows: slice) -> Floats:
        if len(self.parts) == 1:
            return np.asarray(self.parts[0][color, rows], np.float64)
        low = sum(part[color, rows] & _LOW_BITS for part in self.parts)
        high = sum(part[color, rows] >> 32 for part in self.parts) + (low >> 32)
        return np.asarray(high * 2.0**32 + (low & _LOW_BITS))


NO_SUMS = LevelSums([], 0)


class OnTime:
    """A library's time on, for each mirror, in steps of 2^-40 s.

    Whole seconds move to a second map only when the first could overflow, after about 48 days.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._fine, self._whole_s = new_map(shape, np.int64), new_map(shape, np.int64)
        self._total_steps = self._most_fine = 0

    def add(self, on: DutyMap, seconds: Fraction) -> None:
        # The total is rounded as a mirror that is always on is, so that its share is exactly 1.
        steps = float(seconds) * float(_FINE_STEPS)
        is_long = steps > 2**61
        self._make_room(_FINE_STEPS if is_long else round(steps))
        self._total_steps += round(steps)
        if on.numerators.dtype == np.uint16 and not is_long:
            by_numerator = np.arange(on.denominator + 1) / on.denominator * steps
            add_by_table(np.rint(by_numerator).astype(np.int64), on.numerators, self._fine)
            return
        for rows in bands(on.numerators.shape):
            on_steps = on.numerators[rows] / float(on.denominator) * steps
            if is_long:
                whole_s, on_steps = np.divmod(on_steps, _FINE_STEPS)
                self._whole_s[rows] += whole_s.astype(np.int64)
            self._fine[rows] += np.rint(on_steps, out=on_steps).astype(np.int64)

    def on_share(self) -> Floats:
        def band(rows: slice) -> list[Floats]:
            fine, whole_s = self._carried(rows)
            return [(whole_s * float(_FINE_STEPS) + fine) / float(self._total_steps)]

        return by_bands(self._fine.shape, band)[0]

    def _carried(self, rows: slice) -> tuple[Map, Map]:
        """The steps under a second, and the whole seconds."""
        fine = self._fine[rows]
        return fine & (_FINE_STEPS - 1), self._whole_s[rows] + (fine >> _FINE_BITS)

    def _make_room(self, steps: int) -> None:
        if self._most_fine + steps > 2**62:
            self._fine, self._whole_s = self._carried(slice(None))
            self._most_fine = _FINE_STEPS
        self._most_fine += steps
