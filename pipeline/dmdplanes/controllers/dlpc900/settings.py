"""The options that shape a DLPC900's look-up table, for `export` and `upload`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from dmdplanes.controllers.settings import SelectionOptions, SelectionSettings
from dmdplanes.model.lights import COLOR_NAMES
from dmdplanes.parsing.numbers import parse_whole, plain
from dmdplanes.parsing.options import choice_option, option, positive, whole_number

MAX_TIME_US = 2**24 - 1
ALL_LEDS = 0b111

_GROUP = "DLPC900 patterns"
_LED_WORDS = {"none": "", "off": "", "all": "rgb", "white": "rgb"} | {
    name: name[0] for name in COLOR_NAMES
}


def _times_us(value: object) -> tuple[int, ...]:
    if isinstance(value, str):
        parts: list[object] = [*re.split(r" *[,;] *| +", plain(value))]
        if any(re.match(r"0\d", str(part)) for part in parts[1:]):
            raise ValueError(f"{value!r} could be one time or several; leave out thousands marks")
    elif isinstance(value, Iterable) and getattr(value, "ndim", None) != 0:
        parts = list(value)
    else:
        parts = [value]
    if not parts:
        raise ValueError("expected one time, or one for each pattern")
    return tuple(parse_whole(part, 0, MAX_TIME_US) for part in parts)


def _leds(value: object) -> int:
    """Red is bit 0."""
    words = re.split(r" *[,+] *| +", value.strip().lower()) if isinstance(value, str) else [""]
    letters = "".join(_LED_WORDS.get(word, word or "?") for word in words)
    if not set(letters) <= set("rgb") or len(set(letters)) < len(letters):
        raise ValueError(f"expected colors as in red, red+blue or rgb, or none, not {value!r}")
    return sum(1 << "rgb".index(letter) for letter in letters)


@dataclass(frozen=True)
class PatternSettings(SelectionSettings):
    rate: Fraction | None = option(
        None, positive, "HZ", "Frames a second, in place of the dump's times."
    )
    exposure_us: tuple[int, ...] | None = option(
        None,
        _times_us,
        "US[,US...]",
        "One for all patterns, or one for each.  [default: the dump's times]",
        _GROUP,
    )
    dark_us: tuple[int, ...] = option(
        0, _times_us, "US[,US...]", "Added after each exposure: one, or one for each.", _GROUP
    )
    leds: int | None = option(
        None,
        _leds,
        "COLORS",
        "As in red, red+blue, rgb or none.  [default: each pattern's color; all for mono]",
        _GROUP,
    )
    trigger: str = choice_option("none|first|each", "Which patterns wait for a trigger.", _GROUP)


@dataclass(frozen=True)
class UploadSettings(PatternSettings):
    repeats: int = option(
        0, whole_number(0, 2**32 - 1), "N", "How often to play them; 0 is for ever.", _GROUP
    )


class PatternOptions(SelectionOptions, total=False):
    """`PatternSettings` as keywords, for editors and type checkers."""

    rate: float | Fraction | str | None
    exposure_us: int | Iterable[int] | str | None
    dark_us: int | Iterable[int] | str
    leds: str | None
    trigger: Literal["none", "first", "each"]


class UploadOptions(PatternOptions, total=False):
    """`UploadSettings` as keywords."""

    repeats: int
