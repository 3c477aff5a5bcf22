"""A user's derating curve: the highest array temperature allowed at each duty."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

from dmdplanes.errors import Error, notice
from dmdplanes.parsing.numbers import parse_celsius, parse_duty, parse_number, parse_share, plain
from dmdplanes.parsing.table import Columns, read_table_file

_HALF = Fraction(1, 2)
# What reading a picture may be off by. Any more is a mistake in the file.
_MOST_JITTER_C = 1.5
_MOST_DUTY_JITTER = Fraction(1, 200)


@dataclass(frozen=True)
class Derating:
    path: Path
    points: tuple[tuple[float, float], ...]
    """(distance from 50/50, highest array temperature), by rising distance."""

    def limit_c(self, on_share: float) -> float:
        distance = abs(on_share - 0.5)
        if distance <= self.points[0][0]:
            return self.points[0][1]
        for (near, near_c), (far, far_c) in pairwise(self.points):
            if distance <= far + 1e-9:
                return near_c + (far_c - near_c) * min(1, (distance - near) / (far - near))
        raise Error(
            f"{self.path}: it ends at a duty of {50 + 100 * self.points[-1][0]:g}%, but "
            f"{50 + 100 * distance:.4g}% is needed; add the rest of the curve"
        )

    def widest_distance(self, array_c: float) -> float | None:
        """How far from 50/50 a mirror may be at this temperature. None if no duty is allowed."""
        if array_c > self.points[0][1] + 1e-9:
            return None
        for (near, near_c), (far, far_c) in pairwise(self.points):
            if array_c > far_c + 1e-9:
                return near + (far - near) * max(0, near_c - array_c) / (near_c - far_c)
        return self.points[-1][0]


def read_derating(path: Path) -> Derating:
    """Points read off a picture jitter, so each is lowered to the lowest one nearer to 50/50."""
    rows = read_table_file(path, Columns(("duty", "max_array_c")))
    bare = [row for row in rows if not set("/%") & set(plain(row.cells.get("duty", "")))]
    whole = (
        100 if any(row.read("duty", parse_number) > 1 + _MOST_DUTY_JITTER for row in bare) else 1
    )
    read = [
        (
            abs(row.read("duty", lambda text, mark: _parse_duty(text, mark, whole)) - _HALF),
            row.read("max_array_c", parse_celsius),
            row,
        )
        for row in rows
    ]
    limits: dict[Fraction, float] = {}
    lowest_c, most_lowered_c = math.inf, 0.0
    for distance, limit_c, row in sorted(read, key=lambda point: point[:2]):
        lowest_c = min(lowest_c, limit_c)
        most_lowered_c = max(most_lowered_c, limit_c - lowest_c)
        if most_lowered_c > _MOST_JITTER_C and distance in limits:
            last = max((own for at, _, own in read if at == distance), key=lambda own: own.line)
            raise last.error("this duty, or its mirror image, already has another temperature")
        if most_lowered_c > _MOST_JITTER_C:
            raise row.error("the limit rises as duty moves away from 50/50; check the columns")
        limits[distance] = lowest_c
    if len(limits) < 2:
        raise Error(f"{path}: a curve needs at least two points; add more")
    if most_lowered_c:
        notice(
            f"{path}: the curve jitters, so some points are lowered to the safe side, by up to "
            f"{most_lowered_c:.2g} C"
        )
    if 0 < _HALF - (end := max(limits)) <= _MOST_DUTY_JITTER:
        near = max(own for own in limits if own < end)
        slope = (limits[end] - limits[near]) / float(end - near)
        limits[_HALF] = limits[end] + max(slope * float(_HALF - end), -_MOST_JITTER_C)
        notice(f"{path}: the curve stops just short of 100/0, so its last line is continued there")
    return Derating(path, tuple((float(own), limit_c) for own, limit_c in limits.items()))


def _parse_duty(text: str, decimal_mark: str | None, whole: int) -> Fraction:
    """A point at the picture's edge may have been read as lying just beyond it."""
    if "/" not in text:
        share = parse_share(text, decimal_mark) / (1 if "%" in plain(text) else whole)
        if -_MOST_DUTY_JITTER <= share <= 1 + _MOST_DUTY_JITTER:
            return min(max(share, Fraction(0)), Fraction(1))
    return parse_duty(text, decimal_mark, whole)
