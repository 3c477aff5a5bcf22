"""The options of `export`. formats.py says which format takes which."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, TypedDict

from dmdplanes.parsing.options import (
    OptionSet,
    choice_option,
    flag,
    option,
    order_of_colors,
    positive,
    whole_number,
)


@dataclass(frozen=True)
class ExportSettings(OptionSet):
    first: int = option(0, whole_number(0), "N", "The first frame, counted from 0.")
    frames: int | None = option(None, whole_number(1), "N", "How many frames.  [default: the rest]")
    order: str = choice_option("planes|slots", "Each plane once, or as shown.")
    flip_x: bool = option(False, flag, "", "Mirror left and right.")
    flip_y: bool = option(False, flag, "", "Put the bottom row first.")
    invert: bool = option(False, flag, "", "0 is on.")
    row_align: int = option(
        1, whole_number(1, 65536), "BYTES", "raw: pad rows to a multiple of this."
    )
    bit_order: str = choice_option("msb|lsb", "raw: the leftmost mirror's bit.")
    stride: int | None = option(None, whole_number(1, 65536), "BYTES", "alp: bytes in a row.")
    channel_order: str = option(
        "grb", order_of_colors, "ORDER", "packed24: the channels of positions 0-7, 8-15 and 16-23."
    )
    rate: Fraction | None = option(
        None, positive, "HZ", "dlpc900: frames a second. packed24 video: images a second."
    )


class ExportOptions(TypedDict, total=False):
    """`ExportSettings` as keywords, for editors and type checkers."""

    first: int
    frames: int | None
    order: Literal["planes", "slots"]
    flip_x: bool
    flip_y: bool
    invert: bool
    row_align: int
    bit_order: Literal["msb", "lsb"]
    stride: int | None
    channel_order: str
    rate: float | Fraction | str | None
