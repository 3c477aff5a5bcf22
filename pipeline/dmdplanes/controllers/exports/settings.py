"""The options of `export`. formats.py says which format takes which."""

from dataclasses import dataclass
from fractions import Fraction

from dmdplanes.controllers.dlpc900.settings import PatternOptions, PatternSettings
from dmdplanes.controllers.settings import LayoutOptions, LayoutSettings
from dmdplanes.parsing.options import option, order_of_colors, positive, whole_number


@dataclass(frozen=True)
class ExportSettings(PatternSettings, LayoutSettings):
    rate: Fraction | None = option(
        None, positive, "HZ", "dlpc900: frames a second. packed24 video: images a second."
    )
    word_bits: int = option(64, whole_number(1, 65536), "N", "hex: the width of a word.")
    stride: int | None = option(None, whole_number(1, 65536), "BYTES", "alp: bytes in a row.")
    channel_order: str = option(
        "grb", order_of_colors, "ORDER", "packed24: the channels of positions 0-7, 8-15 and 16-23."
    )


class ExportOptions(PatternOptions, LayoutOptions, total=False):
    """`ExportSettings` as keywords, for editors and type checkers."""

    word_bits: int
    stride: int | None
    channel_order: str
