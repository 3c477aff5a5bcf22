"""What --gamma takes: a power, the sRGB curve, or a measured curve from signal to light."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dmdplanes.errors import Error, notice
from dmdplanes.parsing.numbers import parse_number, parse_share, plain
from dmdplanes.parsing.options import parts_of, positive
from dmdplanes.parsing.table import Row, read_table
from dmdplanes.parsing.text import read_text

if TYPE_CHECKING:  # NumPy is loaded on first use, since --help imports this module.
    from numpy.typing import NDArray

_MAX_POWER = 10
_MAX_POINTS = 2**16  # One for each 16-bit code. They must fit in a dump's header.
_DIMMEST_WHITE = 0.9
_FULL_SIGNALS = (1, 100, *(2**bits - 1 for bits in range(8, 17)))
_COLUMNS = ("signal", "light")


class Curve(ABC):
    """Signal to light, both from 0 to 1, where that is no plain power."""

    @abstractmethod
    def light(self, signal: "NDArray[Any]") -> "NDArray[Any]": ...

    @abstractmethod
    def as_record(self) -> object: ...

    @property
    def exponent(self) -> float:
        """The power that gives a gray ramp the same mean light, as a share of its white."""
        import numpy as np

        ramp = self.light(np.linspace(0, 1, 4097))
        return float(np.clip(ramp[-1] / ramp.mean() - 1, 1 / _MAX_POWER, _MAX_POWER))


@dataclass(frozen=True)
class SrgbCurve(Curve):
    def light(self, signal: "NDArray[Any]") -> "NDArray[Any]":
        import numpy as np

        power = ((signal + 0.055) / 1.055) ** 2.4
        return np.asarray(np.where(signal <= 0.04045, signal / 12.92, power))

    def as_record(self) -> str:
        return "srgb"


@dataclass(frozen=True)
class MeasuredCurve(Curve):
    """Straight lines between points. Its repr is whole, since the duty cache is keyed by it."""

    signals: tuple[float, ...]
    lights: tuple[float, ...]

    def light(self, signal: "NDArray[Any]") -> "NDArray[Any]":
        import numpy as np

        return np.asarray(np.interp(signal, self.signals, self.lights))

    def as_record(self) -> dict[str, list[float]]:
        return {"signal": list(self.signals), "light": list(self.lights)}


def light_of(signal: "NDArray[Any]", gamma: float | Curve) -> "NDArray[Any]":
    return gamma.light(signal) if isinstance(gamma, Curve) else signal**gamma


def parse_gamma(value: object) -> float | Curve:
    if isinstance(value, Curve):
        return value
    if isinstance(value, Mapping):
        return _from_columns(value)
    if isinstance(value, os.PathLike):
        return read_curve(Path(value))
    if isinstance(value, str) and not _is_number(value):
        if value.strip().lower() == "srgb":
            return SrgbCurve()
        if not (re.search(r"\.[A-Za-z]+$", value) or os.path.exists(value)):
            raise ValueError(f"{value!r} is not a number, srgb or a CSV file of signal and light")
        return read_curve(Path(value))
    return float(positive(value, _MAX_POWER))


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[\d.,][\d.,/ eE+-]*", plain(text)))


def read_curve(path: Path) -> MeasuredCurve:
    rows = _with_one_decimal_mark(read_table(path, read_text(path), _COLUMNS))
    points = [
        (
            row.read("signal", parse_share),
            row.read("light", parse_share),
            f"{path}, line {row.line}",
        )
        for row in rows
    ]
    return _curve_through(points, str(path))


def _with_one_decimal_mark(rows: list[Row]) -> list[Row]:
    """A curve often ends in 1.000, which alone could be a thousand. A 0.25 settles that."""
    cells = (plain(row.cells.get(column, "")) for row in rows for column in _COLUMNS)
    marks = {cell[1] for cell in cells if re.match(r"0[.,]\d", cell)}
    return [replace(row, decimal_mark=min(marks)) for row in rows] if len(marks) == 1 else rows


def _from_columns(columns: Mapping[object, object]) -> MeasuredCurve:
    signals, lights = (parts_of(columns.get(name)) for name in _COLUMNS)
    if columns.keys() != set(_COLUMNS) or len(signals) != len(lights):
        raise ValueError("expected the keys signal and light, with as many numbers in each")
    points = [
        (parse_number(signal), parse_number(light), f"gamma, point {index}")
        for index, (signal, light) in enumerate(zip(signals, lights, strict=True))
    ]
    return _curve_through(points, "gamma")


def _curve_through(given: Iterable[tuple[Fraction, Fraction, str]], origin: str) -> MeasuredCurve:
    """From (signal, light, the place to name in an error), in any order."""
    points = sorted(given)
    for (signal, light, _), (next_signal, next_light, place) in pairwise(points):
        if next_signal == signal and next_light != light:
            raise Error(
                f"{place}: the signal {float(signal):g} already has another light; keep one"
            )
        if next_light < light:
            raise Error(
                f"{place}: the light falls from {float(light):g} to {float(next_light):g} as the "
                "signal rises; correct or remove that point"
            )
    light_at = {signal: light for signal, light, _ in points}
    if not 2 <= len(light_at) <= _MAX_POINTS:
        raise Error(f"{origin}: a curve has 2 to {_MAX_POINTS} points, not {len(light_at)}")
    (first_signal, darkest, first_place), (full_signal, brightest, _) = points[0], points[-1]
    if first_signal != 0 or full_signal not in _FULL_SIGNALS:
        raise Error(
            f"{origin}: its signal runs from {float(first_signal):g} to {float(full_signal):g}; "
            "give the whole curve, from 0 to 1, 100, or a largest code such as 255 or 1023"
        )
    if darkest < 0:
        raise Error(f"{first_place}: the light {float(darkest):g} is negative; write 0")
    if brightest - darkest < 1e-6:
        raise Error(f"{origin}: its light never rises; check the light column")
    full_light = max(Fraction(1), brightest)
    scales = zip(_COLUMNS, (full_signal, full_light), strict=True)
    if scaled := [f"a {name} of {float(full):g}" for name, full in scales if full != 1]:
        notice(f"{origin}: white is taken to be {' and '.join(scaled)}")
    if brightest < _DIMMEST_WHITE:
        notice(
            f"{origin}: its light ends at {float(brightest):g}, so white is on for just that share "
            "of the time; for full white, scale it to end at 1"
        )
    return MeasuredCurve(
        tuple(float(signal / full_signal) for signal in light_at),
        tuple(float(light / full_light) for light in light_at.values()),
    )
