"""The options that say how hot and how bright a DMD runs, on `thermal` and `duty` alike."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from dmdplanes.parsing.numbers import parse_celsius, parse_number, parse_share
from dmdplanes.parsing.options import OptionSet, option

from .derating import Derating, read_derating

_GROUP = "Temperature and light"
# From the sheets' worked examples. A real light engine has its own.
_EXAMPLE_SPECTRUM = "0.00021,0.99977,0.00002,0.281,0.032"
_EXAMPLE_OVERFILL = 0.163


def _amount_of_light(value: object) -> float:
    amount = parse_number(value)
    if not 0 <= amount <= 1e6:
        raise ValueError(f"{value} is not an amount of light from 0 to a million")
    return float(amount)


def _curve(value: object) -> Derating:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"expected a CSV file, not {value!r}")
    return read_derating(Path(value))


def _overfill(value: object) -> float:
    share = parse_share(value)
    if not 0 <= share < 1:
        raise ValueError(f"{value} is not a share under 1, such as 0.163 or 16.3%")
    return float(share)


def _share_of_light(value: object) -> float:
    share = parse_share(value)
    if not 0 <= share <= 1:
        raise ValueError(f"{value} is not a share from 0 to 1, such as 0.0002 or 0.02%")
    return float(share)


def _spectrum(value: object) -> tuple[float, ...]:
    parts = value.split(",") if isinstance(value, str) else value
    shares = [float(parse_share(part)) for part in parts] if isinstance(parts, Iterable) else []
    if len(shares) != 5 or not all(0 <= share <= 1 for share in shares):
        raise ValueError("expected five shares from 0 to 1, with commas between")
    return tuple(shares)


@dataclass(frozen=True)
class ThermalSettings(OptionSet):
    array_c: float | None = option(
        None, parse_celsius, "C", "The array's temperature, if you know it.", _GROUP
    )
    ceramic_c: float | None = option(
        None, parse_celsius, "C", "Temperature at the ceramic's test point.", _GROUP
    )
    window_c: float | None = option(
        None, parse_celsius, "C", "Temperature at the window's edge.", _GROUP
    )
    dew_point_c: float | None = option(
        None, parse_celsius, "C", "The average dew point, over storage and use.", _GROUP
    )
    lumens: float | None = option(
        None, _amount_of_light, "LM", "Light on screen, where the sheet uses lumens.", _GROUP
    )
    incident_w: float | None = option(
        None, _amount_of_light, "W", "Light on the DMD, for heat or power density.", _GROUP
    )
    derating: Derating | None = option(
        None, _curve, "FILE", "Your derating curve: a CSV file of duty and max_array_c.", _GROUP
    )
    overfill: float = option(
        _EXAMPLE_OVERFILL, _overfill, "SHARE", "Light that misses the array.", _GROUP
    )
    spectrum: tuple[float, ...] = option(
        _EXAMPLE_SPECTRUM,
        _spectrum,
        "A,B,C,D,E",
        "Shares of the light under 410, in 410-800, over 800, in 410-475 and in 410-445 nm.",
        _GROUP,
    )
    ultraviolet: float | None = option(
        None, _share_of_light, "SHARE", "Of the light, in the sheet's ultraviolet band.", _GROUP
    )
    infrared: float | None = option(
        None, _share_of_light, "SHARE", "Of the light, in the sheet's infrared band.", _GROUP
    )


class ThermalOptions(TypedDict, total=False):
    """`ThermalSettings` as keywords, for editors and type checkers."""

    array_c: float | str | None
    ceramic_c: float | str | None
    window_c: float | str | None
    dew_point_c: float | str | None
    lumens: float | str | None
    incident_w: float | str | None
    derating: str | os.PathLike[str] | None
    overfill: float | str
    spectrum: Sequence[float] | str
    ultraviolet: float | str | None
    infrared: float | str | None
