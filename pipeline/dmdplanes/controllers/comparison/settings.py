"""The options of `compare`."""

from dataclasses import dataclass
from typing import Literal

from dmdplanes.controllers.settings import LayoutOptions, LayoutSettings
from dmdplanes.parsing.options import choice_option, option, whole_number


@dataclass(frozen=True)
class CompareSettings(LayoutSettings):
    word_bits: int | None = option(
        None, whole_number(1, 65536), "N", "hex: the width of a word.  [default: by its digits]"
    )
    format: str = choice_option("auto|raw|hex", "What OTHER is, if not a dump or npy.")


class CompareOptions(LayoutOptions, total=False):
    """`CompareSettings` as keywords, for editors and type checkers."""

    word_bits: int | None
    format: Literal["auto", "raw", "hex"]
