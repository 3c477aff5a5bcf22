"""Frames as a list of patterns, each with its light and times. Any controller's table starts here.

A pattern is one color of one subframe of a frame, with all its bits.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple, TypeVar

from dmdplanes.errors import Error, UsageError, notice
from dmdplanes.parsing.options import flag_name
from dmdplanes.system.messages import count_text, time_text

from .selection import Selection
from .settings import ALL_LEDS, PatternSettings

T = TypeVar("T")


class Pattern(NamedTuple):
    frame: int
    """Its number in the dump."""
    subframe: int
    color: int
    leds: int
    """Red is bit 0."""
    exposure_us: int
    dark_us: int = 0


def own_patterns(
    selection: Selection, settings: PatternSettings, round_down: bool = False
) -> list[Pattern]:
    """In the order in which the sequence shows the colors, and timed by the frames or by --rate."""
    if settings.rate and settings.exposure_us:
        raise UsageError("--rate and --exposure-us both set the exposure; give one of them")
    header, shares, patterns = selection.header, selection.header.shares, []
    rounded: Callable[[Fraction], int] = math.floor if round_down else round
    played = dict.fromkeys(slot[:2] for slot in header.slots)
    for frame, duration_ns in zip(selection.indices, selection.durations_ns(), strict=True):
        frame_us = 10**6 / settings.rate if settings.rate else Fraction(duration_ns, 1000)
        for subframe, color in played:
            leds = 1 << color if header.colors == 3 else ALL_LEDS
            exposure_us = rounded(frame_us * shares[color] / header.subframes)
            patterns.append(Pattern(frame, subframe, color, leds, exposure_us))
    return patterns


def with_options(patterns: list[Pattern], settings: PatternSettings, origin: str) -> list[Pattern]:
    """Under --exposure-us, --dark-us and --leds."""
    for name in ("exposure_us", "dark_us", "leds"):
        if given := getattr(settings, name):
            values = one_for_each(given, len(patterns), name, origin)
            patterns = [
                pattern._replace(**{name: value})
                for pattern, value in zip(patterns, values, strict=True)
            ]
    text = settings.given.get("leds")
    is_one_mix = isinstance(text, str) and len(settings.leds or ()) == 1
    if is_one_mix and str(text).count(",") + 1 == len(patterns) > 1:
        each = str(text).replace(",", "/")
        notice(f"--leds {text} lights those together; for one to a pattern, write {each}")
    return patterns


def one_for_each(values: Sequence[T], patterns: int, option_name: str, origin: str) -> list[T]:
    if len(values) not in (1, patterns):
        raise Error(
            f"{origin}: it has {count_text(patterns, 'pattern')} and "
            f"{flag_name(option_name)} has {len(values)} values; give one, or one for each"
        )
    return list(values) * (patterns // len(values))


def notice_changes(selection: Selection, settings: PatternSettings, controller: str) -> None:
    """Of what the dump says and a table will not do, unless that is just what was asked for."""
    header, longest_ns = selection.header, max(selection.durations_ns())
    shares = [share for share in header.shares if share]
    if any(settings.dark_us) and not settings.exposure_us:
        notice("--dark-us is added to each exposure, so frames last longer; see --exposure-us")
    if len(settings.exposure_us or ()) == 1 and len(set(shares)) > 1:
        notice("one --exposure-us gives all colors the same time, in place of the dump's cycle")
    if len(settings.leds or ()) == 1 and len(shares) > 1:
        notice("--leds lights the patterns of all colors alike, so the dump's colors are lost")
    turns = [color for color, _ in groupby(slot[:2] for slot in header.slots)]
    once = f"the {controller} shows each color once"
    if len(turns) > len(set(turns)):
        notice(f"{once} a frame, so the dump's color cycles are dropped")
    keeps_times = not settings.rate and not settings.exposure_us
    if keeps_times and len(shares) > 1 and (runs := header.repeats(longest_ns)) > 1:
        notice(
            f"{once} in a frame of {time_text(longest_ns / 1e9)}, not {runs} times as the dump "
            "does, so colors may be seen apart; convert with --rate 60"
        )
