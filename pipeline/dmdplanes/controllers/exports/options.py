"""The export options, and which formats take them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Any

from dmdplanes.errors import UsageError
from dmdplanes.parsing.numbers import parse_whole
from dmdplanes.parsing.options import choice, flag, option, order_of_colors, parse_options, positive

_ANY_PLANES = ("first", "frames", "flip_x", "flip_y", "invert")
TAKES = {
    "raw": (*_ANY_PLANES, "order", "row_align", "bit_order"),
    "npy": _ANY_PLANES,
    "png": (*_ANY_PLANES, "order"),
    "bmp": (*_ANY_PLANES, "order"),
    "tiff": (*_ANY_PLANES, "order"),
    "sheet": ("first",),
    "packed24": (*_ANY_PLANES, "channel_order", "rate"),
    "marker": ("channel_order",),
    "dlpc900": (*_ANY_PLANES, "rate"),
    "alp": (*_ANY_PLANES, "order", "stride"),
}


def _count(low: int, high: int = 2**53) -> Any:
    return lambda value: parse_whole(value, low, high)


@dataclass(frozen=True)
class ExportOptions:
    first: int = option(0, _count(0), "N", "The first frame, counted from 0.")
    frames: int | None = option(None, _count(1), "N", "How many frames.  [default: the rest]")
    order: str = option(
        "planes", choice("planes", "slots"), "planes|slots", "Each plane once, or as shown."
    )
    flip_x: bool = option(False, flag, "", "Mirror left and right.")
    flip_y: bool = option(False, flag, "", "Put the bottom row first.")
    invert: bool = option(False, flag, "", "0 is on.")
    row_align: int = option(1, _count(1, 65536), "BYTES", "raw: pad rows to a multiple of this.")
    bit_order: str = option(
        "msb", choice("msb", "lsb"), "msb|lsb", "raw: the leftmost mirror's bit."
    )
    stride: int | None = option(None, _count(1, 65536), "BYTES", "alp: bytes in a row.")
    channel_order: str = option(
        "grb", order_of_colors, "ORDER", "packed24: the channels of positions 0-7, 8-15 and 16-23."
    )
    rate: Fraction | None = option(
        None, positive, "HZ", "dlpc900: frames a second. packed24 video: images a second."
    )


EXPORT_OPTIONS = {field.name: field.metadata for field in fields(ExportOptions)}


def options_for(format_name: str, given: Mapping[str, object]) -> ExportOptions:
    values = parse_options(EXPORT_OPTIONS, given)
    for name, value in given.items():
        if value is not None and value is not False and name not in TAKES[format_name]:
            formats = ", ".join(each for each, names in TAKES.items() if name in names)
            raise UsageError(f"--{name.replace('_', '-')} is not for {format_name}, only {formats}")
    return ExportOptions(**values)
