"""The export formats by name. A module is imported only when its format is used."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple


class Format(NamedTuple):
    module: str
    """Beside this one. It has a function `write_<format>` that takes a `Selection`."""
    options: tuple[str, ...]
    """The fields of `ExportSettings` that it takes."""


_ANY_PLANES = ("first", "frames", "flip_x", "flip_y", "invert")
FORMATS = {
    "raw": Format("flat", (*_ANY_PLANES, "order", "row_align", "bit_order")),
    "npy": Format("flat", _ANY_PLANES),
    "png": Format("images", (*_ANY_PLANES, "order")),
    "bmp": Format("images", (*_ANY_PLANES, "order")),
    "tiff": Format("images", (*_ANY_PLANES, "order")),
    "sheet": Format("images", ("first",)),
    "packed24": Format("packed24", (*_ANY_PLANES, "channel_order", "rate")),
    "marker": Format("packed24", ("channel_order",)),
    "dlpc900": Format("dlpc900", (*_ANY_PLANES, "rate")),
    "alp": Format("flat", (*_ANY_PLANES, "order", "stride")),
}


def writer_of(name: str) -> Callable[[Any], None]:
    module = import_module(f".{FORMATS[name].module}", __package__)
    writer: Callable[[Any], None] = getattr(module, f"write_{name}")
    return writer
