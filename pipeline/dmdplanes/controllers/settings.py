"""The options that `export`, `upload` and `compare` share: which planes, and how they lie."""

from dataclasses import dataclass
from typing import Literal, TypedDict

from dmdplanes.parsing.options import OptionSet, choice_option, flag, option, whole_number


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
        1, whole_number(1, 65536), "BYTES", "raw: pad rows to a multiple of this."
    )
    bit_order: str = choice_option("msb|lsb", "raw, hex: the leftmost mirror's bit.")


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
