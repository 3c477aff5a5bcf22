"""The formats by name."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from dmdplanes.dump.mapped import MappedDump
from dmdplanes.dump.reader import notice_if_incomplete, open_dump
from dmdplanes.errors import Error
from dmdplanes.parsing.options import choice, parse_option
from dmdplanes.system.output import check_target

from . import dlpc900, flat, images, packed24
from .options import options_for
from .selection import Selection

_WRITERS: dict[str, Callable[[Selection], None]] = {
    "raw": flat.write_raw,
    "npy": flat.write_npy,
    "png": partial(images.write_images, suffix="png"),
    "bmp": partial(images.write_images, suffix="bmp"),
    "tiff": images.write_tiff,
    "sheet": images.write_sheet,
    "packed24": packed24.write_packed24,
    "marker": packed24.write_marker,
    "dlpc900": dlpc900.write_dlpc900,
    "alp": flat.write_alp,
}


def export(
    dump: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    format: str,
    force: bool = False,
    **options: Any,
) -> None:
    """Writes a dump file's planes as raw, npy, png, bmp, tiff, packed24, dlpc900 or alp.

    `sheet` is a contact sheet, and `marker` the frame that shows a controller's channel order.
    The other keywords are those of `dmdplanes export`, such as `first`, `frames` and `flip_x`.
    """
    run_export(dump, Path(output), format, force, options)


def run_export(
    source: str | os.PathLike[str],
    output: Path,
    format_name: str,
    force: bool,
    given: Mapping[str, object],
    progress: Callable[[float, float, int], None] | None = None,
) -> int:
    """Returns how many frames it took."""
    format_name = parse_option("format", format_name, choice(*_WRITERS))
    options = options_for(format_name, given)
    with open_dump(source) as dump:
        if not isinstance(dump, MappedDump):
            raise Error(f"{dump._origin}: export needs a dump file; `stream` takes a pipe")
        if output.is_file():
            check_target(output, force, [Path(source)])
        indices = range(options.first, len(dump))[: 1 if format_name == "sheet" else options.frames]
        if not indices:
            raise Error(f"{source}: it has no frame {options.first}, only {len(dump)} frames")
        _WRITERS[format_name](Selection(dump, indices, options, output, force, progress))
        notice_if_incomplete(dump)
    return len(indices)
