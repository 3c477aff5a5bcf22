"""The red, green and blue light sources, and the white that a color cycle mixes from them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from dmdplanes.errors import Error, suggest
from dmdplanes.parsing.numbers import parse_number, plain
from dmdplanes.parsing.options import parts_of
from dmdplanes.parsing.table import read_table
from dmdplanes.parsing.text import read_text

from .color import D65, Chromaticity

COLOR_NAMES = ("red", "green", "blue")
COLOR_WORDS = {word: color for color, name in enumerate(COLOR_NAMES) for word in (name, name[0])}

_ROUNDING = 1e-9
_SMALLEST_TRIANGLE = 1e-6


class Source(NamedTuple):
    x: float
    y: float
    lumens: float
    """When it is on all the time."""

    @property
    def xyz(self) -> tuple[float, float, float]:
        total = self.lumens / self.y
        return self.x * total, self.lumens, (1 - self.x - self.y) * total


@dataclass(frozen=True)
class Lights:
    sources: tuple[Source, ...]
    """Red, green and blue."""

    def as_record(self) -> dict[str, dict[str, float]]:
        return {name: own._asdict() for name, own in zip(COLOR_NAMES, self.sources, strict=True)}

    def mix(self, shares: Sequence[Fraction]) -> Source:
        """The light of all three, each on for its share of the time."""
        parts = list(zip(shares, self.sources, strict=True))
        x, y, z = (sum(float(share) * own.xyz[axis] for share, own in parts) for axis in range(3))
        return Source(x / (x + y + z), y / (x + y + z), y)

    def cycle_for(self, white: Chromaticity) -> list[float]:
        """The shares of time that mix to this white."""
        corners = [(source.x, source.y) for source in self.sources]
        # Each source's part of X + Y + Z is the white's barycentric coordinate in the triangle.
        parts = [
            _signed_area([*corners[:color], white, *corners[color + 1 :]]) / _signed_area(corners)
            for color in range(3)
        ]
        if min(parts) < -_ROUNDING:
            triangle = "; ".join(f"{x:g},{y:g}" for x, y in corners)
            raise Error(
                f"--white {white[0]:g},{white[1]:g} lies outside the triangle of --lights "
                f"({triangle}), so no cycle gives it; choose a white inside"
            )
        times = [max(0, part) / sum(own.xyz) for part, own in zip(parts, self.sources, strict=True)]
        return [time / sum(times) for time in times]


def _signed_area(corners: Sequence[Chromaticity]) -> float:
    (ax, ay), (bx, by), (cx, cy) = corners
    return ((bx - ax) * (cy - ay) - (cx - ax) * (by - ay)) / 2


def parse_white(value: object) -> Chromaticity:
    if str(value).strip().lower() == "d65":
        return D65
    parts = parts_of(value)
    if len(parts) != 2:
        raise ValueError(f"expected d65, or x and y as in 0.3127,0.329, not {value!r}")
    return _chromaticity(*map(parse_number, parts))


def parse_lights(value: object) -> Lights:
    if isinstance(value, Lights):
        return value
    if isinstance(value, str | os.PathLike):
        return read_lights(Path(value))
    if not isinstance(value, Mapping):
        raise ValueError(f"expected a CSV file of color, x, y and lumens, not {value!r}")
    entries = []
    for color, own in value.items():
        if not isinstance(own, Mapping) or own.keys() != set(Source._fields):
            raise ValueError(f"{color}: expected the keys x, y and lumens")
        entries.append(("lights", str(color), [parse_number(own[key]) for key in Source._fields]))
    return _lights_from(entries, "lights")


def read_lights(path: Path) -> Lights:
    entries = [
        (
            f"{path}, line {row.line}",
            row.cells.get("color", ""),
            [row.read("x", parse_number), row.read("y", parse_number), row.read("lumens", _lumens)],
        )
        for row in read_table(path, read_text(path), ("color", *Source._fields))
    ]
    return _lights_from(entries, str(path))


def _lumens(text: str, decimal_mark: str | None) -> Fraction:
    return parse_number(plain(text).lower().removesuffix("lm"), decimal_mark)


def _lights_from(entries: Iterable[tuple[str, str, list[Fraction]]], origin: str) -> Lights:
    """From (the place to name in an error, the color's name, [x, y, lumens])."""
    sources: dict[int, Source] = {}
    for place, name, (x, y, lumens) in entries:
        color = COLOR_WORDS.get(plain(name).lower())
        if color is None:
            raise Error(f"{place}: the color {name!r} is not known; {suggest(name, COLOR_NAMES)}")
        if not 1e-6 <= lumens <= 1e9:
            raise Error(f"{place}: lumens: expected a flux above 0 and of a likely size")
        try:
            source = Source(*_chromaticity(x, y), float(lumens))
        except ValueError as error:
            raise Error(f"{place}: {error}") from error
        if sources.setdefault(color, source) != source:
            raise Error(f"{place}: {COLOR_NAMES[color]} appears twice; keep one")
    for color in sorted({0, 1, 2} - sources.keys()):
        raise Error(f"{origin}: there is no {COLOR_NAMES[color]} source; give red, green and blue")
    if abs(_signed_area([(own.x, own.y) for own in sources.values()])) < _SMALLEST_TRIANGLE:
        raise Error(f"{origin}: the three colors lie on one line; check x and y")
    return Lights(tuple(sources[color] for color in range(3)))


def _chromaticity(x: Fraction, y: Fraction) -> Chromaticity:
    # A red laser lies on the line x + y = 1, and its rounded figures may pass it.
    if x < 0 or y < 1e-6 or x + y > 1.001:
        raise ValueError(
            "x and y are no CIE 1931 color: they must be above 0, and sum to at most 1"
        )
    return float(x), float(y)
