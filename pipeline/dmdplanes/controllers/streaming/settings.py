"""The options of `stream`."""

from dataclasses import dataclass
from typing import Literal

from dmdplanes.controllers.settings import patterns_per_image_option
from dmdplanes.model.settings import RenderOptions
from dmdplanes.parsing.options import (
    OptionSet,
    choice_option,
    flag,
    option,
    order_of_colors,
    whole_number,
)


@dataclass(frozen=True)
class StreamSettings(OptionSet):
    listen: bool = option(False, flag, "", "Wait for a reader. tcp://:PORT does so on loopback.")
    format: str = choice_option("dump|raw", "raw is planes alone.")
    compress: str = choice_option("none|fast|small|zstd", "Compress each frame of a dump.")
    fast: bool = option(False, flag, "", "Flat out, not at the frames' times.")
    loop: bool = option(False, flag, "", "Start over at the end.")
    monitor: int = option(0, whole_number(0), "N", "display: which monitor, from 0.")
    channel_order: str = option(
        "grb", order_of_colors, "ORDER", "display: the channels of positions 0-7, 8-15 and 16-23."
    )
    patterns_per_image: int | None = patterns_per_image_option("display: the rest is black.")


class StreamOptions(RenderOptions, total=False):
    """`StreamSettings` and the render options as keywords, for editors and type checkers."""

    listen: bool
    format: Literal["dump", "raw"]
    compress: Literal["none", "fast", "small", "zstd"]
    fast: bool
    loop: bool
    monitor: int
    channel_order: str
    patterns_per_image: int | None
