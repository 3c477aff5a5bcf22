"""The export formats by name. A module is imported only when its format is used."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple


class Format(NamedTuple):
    module: str
    """Beside this one. It has `write_<format>`, which takes an `ExportJob`."""
    options: tuple[str, ...]
    """The fields of `ExportSettings` that it takes."""
    default_frames: int | None = None
    """None is all of them."""


_ANY_PLANES = ("first", "frames", "flip_x", "flip_y", "invert")
_TABLE = ("rate", "exposure_us", "dark_us", "leds")
FORMATS = {
    "raw": Format("flat", (*_ANY_PLANES, "order", "row_align", "bit_order")),
    "hex": Format("flat", (*_ANY_PLANES, "order", "row_align", "word_bits", "bit_order")),
    "npy": Format("flat", _ANY_PLANES),
    "png": Format("images", (*_ANY_PLANES, "order")),
    "bmp": Format("images", (*_ANY_PLANES, "order")),
    "tiff": Format("images", (*_ANY_PLANES, "order")),
    "sheet": Format("sheet", ("first", "frames"), default_frames=1),
    "packed24": Format("packed24", (*_ANY_PLANES, "channel_order", "rate", "patterns_per_image")),
    "marker": Format("packed24", ("channel_order",), default_frames=0),
    "dlpc900": Format("dlpc900", (*_ANY_PLANES, *_TABLE, "trigger", "hold", "out2")),
    "dlpc347x": Format("dlpc347x", (*_ANY_PLANES, *_TABLE, "dark_before_us", "patterns_per_set")),
    "alp": Format("flat", (*_ANY_PLANES, "order", "stride")),
}


def writer_of(name: str) -> Callable[[Any], None]:
    module = import_module(f".{FORMATS[name].module}", __package__)
    writer: Callable[[Any], None] = getattr(module, f"write_{name}")
    return writer
