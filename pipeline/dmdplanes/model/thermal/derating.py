"""A user's derating curve: the highest array temperature allowed at each duty."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

from dmdplanes.errors import Error
from dmdplanes.parsing.numbers import parse_celsius, parse_duty, parse_number, plain
from dmdplanes.parsing.table import read_table
from dmdplanes.parsing.text import read_text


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
    rows = read_table(path, read_text(path), ("duty", "max_array_c"))
    bare = [row for row in rows if not set("/%") & set(plain(row.cells.get("duty", "")))]
    whole = 100 if any(row.read("duty", parse_number) > 1 for row in bare) else 1
    limits: dict[Fraction, float] = {}
    for row in rows:
        duty = row.read("duty", lambda text, mark: parse_duty(text, mark, whole))
        limit_c = row.read("max_array_c", parse_celsius)
        if limits.setdefault(abs(duty - Fraction(1, 2)), limit_c) != limit_c:
            raise row.error("this duty, or its mirror image, already has another temperature")
    points = [(float(distance), limits[distance]) for distance in sorted(limits)]
    if len(points) < 2:
        raise Error(f"{path}: a curve needs at least two points; add more")
    if any(far_c > near_c for (_, near_c), (_, far_c) in pairwise(points)):
        raise Error(f"{path}: the limit rises as duty moves away from 50/50; check the columns")
    return Derating(path, tuple(points))
