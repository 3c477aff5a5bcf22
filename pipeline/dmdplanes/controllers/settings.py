"""The options that several commands share: which planes, how they lie, and how they are played."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, TypedDict

from dmdplanes.model.lights import COLOR_NAMES
from dmdplanes.model.settings import DEFAULT_RATE_HZ
from dmdplanes.parsing.numbers import parse_whole, plain
from dmdplanes.parsing.options import (
    Choice,
    OptionSet,
    choice_option,
    flag,
    option,
    positive,
    whole_number,
)

POSITIONS = 24
"""The bits of an RGB pixel, each of which can carry a plane."""
MAX_TIME_US = 2**24 - 1
ALL_LEDS = 0b111
PATTERNS, TRIGGERS, VIDEO = "Patterns", "Triggers", "Video pattern mode"

WhichPatterns = str | tuple[bool, ...]
"""none, first or each; or a yes or no for each pattern."""

_LED_WORDS = {"none": "", "off": "", "all": "rgb", "white": "rgb"} | {
    name: name[0] for name in COLOR_NAMES
}


def _items(value: object, separators: str = r" *[,;] *| +") -> list[Any]:
    """Of text, of a collection, or of a lone value."""
    if isinstance(value, str):
        return re.split(separators, plain(value))
    is_series = isinstance(value, Iterable) and getattr(value, "ndim", None) != 0
    items = list(value) if is_series and isinstance(value, Iterable) else [value]
    if not items:
        raise ValueError("expected at least one value")
    return items


def times_us(value: object) -> tuple[int, ...]:
    parts = _items(value)
    if isinstance(value, str) and any(re.match(r"0\d", part) for part in parts[1:]):
        raise ValueError(f"{value!r} could be one time or several; leave out thousands marks")
    return tuple(parse_whole(part, 0, MAX_TIME_US) for part in parts)


def _leds(value: object) -> tuple[int, ...]:
    """Red is bit 0. A comma joins colors as + does, so it cannot also part patterns."""

    def mask(colors: object) -> int:
        words = re.split(r" *[,+] *| +", colors.lower()) if isinstance(colors, str) else [""]
        letters = "".join(_LED_WORDS.get(word, word or "?") for word in words)
        if not set(letters) <= set("rgb") or len(set(letters)) < len(letters):
            raise ValueError(
                "expected colors as in red, red+blue, rgb or none, or one for each pattern as in "
                f"red/green/red, not {colors!r}"
            )
        return sum(1 << "rgb".index(letter) for letter in letters)

    return tuple(map(mask, _items(value, r" *[/;] *")))


def _which_patterns(value: object) -> WhichPatterns:
    if isinstance(value, str) and not re.search(r"\d", value):
        return Choice("none", "first", "each")(value)
    parts = [str(part) for part in _items(value)]
    if not set(parts) <= {"0", "1", "False", "True"}:
        raise ValueError(f"expected none, first, each, or a 0 or 1 for each pattern, not {value!r}")
    return tuple(part in ("1", "True") for part in parts)


def _play_order(value: object) -> tuple[int, ...]:
    return tuple(parse_whole(part, 0, 2**16 - 1) for part in _items(value))


def _edge_delays_us(value: object) -> tuple[int, ...]:
    if len(parts := _items(value)) != 2:
        raise ValueError(f"expected the delays of the rise and the fall, as in 0,20, not {value!r}")
    return tuple(parse_whole(part, -20, 20000) for part in parts)


def patterns_per_image_option(text: str, group: str = "Options") -> Any:
    return option(None, whole_number(1, POSITIONS), "N", f"{text}  [default: all that fit]", group)


@dataclass(frozen=True)
class SelectionSettings(OptionSet):
    first: int = option(0, whole_number(0), "N", "The first frame, counted from 0.")
    frames: int | None = option(None, whole_number(1), "N", "How many frames.  [default: the rest]")
    flip_x: bool = option(False, flag, "", "Mirror left and right.")
    flip_y: bool = option(False, flag, "", "Put the bottom row first.")
    invert: bool = option(False, flag, "", "0 is on.")


@dataclass(frozen=True)
class LayoutSettings(SelectionSettings):
    order: str = choice_option("planes|slots", "Each plane once, or as shown.")
    row_align: int = option(
        1, whole_number(1, 65536), "BYTES", "raw, hex: pad rows to a multiple of this."
    )
    bit_order: str = choice_option("msb|lsb", "raw, hex: the leftmost mirror's bit.")


@dataclass(frozen=True)
class PatternSettings(SelectionSettings):
    """What goes into a controller's table of patterns."""

    rate: Fraction | None = option(
        None, positive, "HZ", "Frames a second, in place of the dump's times."
    )
    exposure_us: tuple[int, ...] | None = option(
        None,
        times_us,
        "US[,US...]",
        "One for all patterns, or one for each.  [default: the dump's times]",
        PATTERNS,
    )
    dark_us: tuple[int, ...] = option(
        0, times_us, "US[,US...]", "Added after each exposure: one, or one for each.", PATTERNS
    )
    leds: tuple[int, ...] | None = option(
        None,
        _leds,
        "COLORS[/COLORS...]",
        "As in red, red+blue, rgb or none: one, or one for each.  "
        "[default: each pattern's color; all for mono]",
        PATTERNS,
    )
    trigger: WhichPatterns = option(
        "none",
        _which_patterns,
        "none|first|each|1,0,...",
        "Which patterns wait for TRIG_IN_1.",
        TRIGGERS,
    )
    hold: bool = option(False, flag, "", "Keep a 1-bit pattern until the next trigger.", TRIGGERS)
    out2: WhichPatterns = option(
        "each",
        _which_patterns,
        "none|first|each|1,0,...",
        "Which patterns pulse TRIG_OUT_2.",
        TRIGGERS,
    )


@dataclass(frozen=True)
class UploadSettings(PatternSettings):
    repeats: int = option(
        0, whole_number(0, 2**32 - 1), "N", "Runs of the whole sequence; 0 is forever.", PATTERNS
    )
    play_order: tuple[int, ...] | None = option(
        None, _play_order, "N,N,...", "Patterns by number from 0, as often as wanted.", PATTERNS
    )
    trigger_edge: str = choice_option(
        "rising|falling", "The edge of TRIG_IN_1 that counts.", TRIGGERS
    )
    trigger_delay_us: int = option(
        105, whole_number(0, 2**16 - 1), "US", "From that edge to the pattern.", TRIGGERS
    )
    out1_delay_us: tuple[int, ...] | None = option(
        None,
        _edge_delays_us,
        "RISE,FALL",
        "Delays TRIG_OUT_1, which frames each exposure.",
        TRIGGERS,
    )
    out2_delay_us: tuple[int, ...] | None = option(
        None,
        _edge_delays_us,
        "RISE,FALL",
        "Delays TRIG_OUT_2, a pulse as each pattern starts.",
        TRIGGERS,
    )
    invert_out1: bool = option(False, flag, "", "TRIG_OUT_1 is active low.", TRIGGERS)
    invert_out2: bool = option(False, flag, "", "TRIG_OUT_2 is active low.", TRIGGERS)
    video: bool = option(False, flag, "", "Send the table alone; the images come as video.", VIDEO)
    video_hz: Fraction = option(DEFAULT_RATE_HZ, positive, "HZ", "The video's rate.", VIDEO)
    video_port: str = choice_option(
        "auto|hdmi|displayport", "auto is DisplayPort with two controllers, or else HDMI.", VIDEO
    )
    patterns_per_image: int | None = patterns_per_image_option("As the video has them.", VIDEO)


class SelectionOptions(TypedDict, total=False):
    """`SelectionSettings` as keywords, for editors and type checkers."""

    first: int
    frames: int | None
    flip_x: bool
    flip_y: bool
    invert: bool


class LayoutOptions(SelectionOptions, total=False):
    """`LayoutSettings` as keywords."""

    order: Literal["planes", "slots"]
    row_align: int
    bit_order: Literal["msb", "lsb"]


class PatternOptions(SelectionOptions, total=False):
    """`PatternSettings` as keywords."""

    rate: float | Fraction | str | None
    exposure_us: int | Iterable[int] | str | None
    dark_us: int | Iterable[int] | str
    leds: str | Iterable[str] | None
    trigger: Literal["none", "first", "each"] | Iterable[int]
    hold: bool
    out2: Literal["none", "first", "each"] | Iterable[int]


class UploadOptions(PatternOptions, total=False):
    """`UploadSettings` as keywords."""

    repeats: int
    play_order: Iterable[int] | str | None
    trigger_edge: Literal["rising", "falling"]
    trigger_delay_us: int
    out1_delay_us: tuple[int, int] | str | None
    out2_delay_us: tuple[int, int] | str | None
    invert_out1: bool
    invert_out2: bool
    video: bool
    video_hz: float | Fraction | str
    video_port: Literal["auto", "hdmi", "displayport"]
    patterns_per_image: int | None
