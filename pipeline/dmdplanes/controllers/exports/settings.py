"""The options of `export`. formats.py says which format takes which."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from dmdplanes.controllers.settings import (
    PATTERNS,
    LayoutOptions,
    LayoutSettings,
    PatternOptions,
    PatternSettings,
    patterns_per_image_option,
    times_us,
)
from dmdplanes.parsing.options import option, order_of_colors, positive, whole_number


@dataclass(frozen=True)
class ExportSettings(PatternSettings, LayoutSettings):
    rate: Fraction | None = option(
        None, positive, "HZ", "dlpc900, dlpc347x: frames a second. packed24 video: images a second."
    )
    word_bits: int = option(64, whole_number(1, 65536), "N", "hex: the width of a word.")
    stride: int | None = option(None, whole_number(1, 65536), "BYTES", "alp: bytes in a row.")
    channel_order: str = option(
        "grb", order_of_colors, "ORDER", "packed24: the channels of positions 0-7, 8-15 and 16-23."
    )
    patterns_per_image: int | None = patterns_per_image_option("packed24: the rest is black.")
    dark_before_us: tuple[int, ...] = option(
        0, times_us, "US[,US...]", "dlpc347x: added before each exposure.", PATTERNS
    )
    # An entry has an invert bit for each of 64 patterns, so no set can be longer.
    patterns_per_set: int = option(
        64, whole_number(1, 64), "N", "dlpc347x: the most in one set.", PATTERNS
    )


class ExportOptions(PatternOptions, LayoutOptions, total=False):
    """`ExportSettings` as keywords, for editors and type checkers."""

    word_bits: int
    stride: int | None
    channel_order: str
    patterns_per_image: int | None
    dark_before_us: int | Iterable[int] | str
    patterns_per_set: int
