"""The public `export`."""

import os
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Unpack

from dmdplanes.dump.base import Dump
from dmdplanes.dump.mapped import MappedDump
from dmdplanes.dump.reader import notice_if_incomplete, open_dump
from dmdplanes.errors import Error, UsageError
from dmdplanes.parsing.options import Choice, flag_name, parse_option
from dmdplanes.system.output import output_path

from .formats import FORMATS, writer_of
from .selection import Selection
from .settings import ExportOptions, ExportSettings


@dataclass(frozen=True)
class Export:
    """What `export` wrote."""

    output: str
    format: str
    frames: int
    """How many of the dump's frames went into it."""


def export(
    dump: str | os.PathLike[str] | Dump,
    output: str | os.PathLike[str],
    *,
    format: str,
    force: bool = False,
    **options: Unpack[ExportOptions],
) -> Export:
    """Writes a dump's planes as raw, npy, png, bmp, tiff, packed24, dlpc900 or alp.

    `dump` is a path or an open dump. `sheet` is a contact sheet, and `marker` the frame that shows
    a controller's channel order. The other keywords are those of `dmdplanes export`.
    """
    name = parse_option("format", format, Choice(*FORMATS))
    path, settings = output_path(output), ExportSettings.of(options)
    for unused in sorted(settings.given.keys() - set(FORMATS[name].options)):
        takers = ", ".join(other for other, own in FORMATS.items() if unused in own.options)
        raise UsageError(f"{flag_name(unused)} is not for {name}, only {takers}")
    with nullcontext(dump) if isinstance(dump, Dump) else open_dump(dump) as opened:
        if not isinstance(opened, MappedDump):
            raise Error(f"{opened.origin}: export needs a dump file; `stream` takes a pipe")
        if settings.first >= len(opened):
            raise Error(
                f"{opened.origin}: it has no frame {settings.first}, only {len(opened)} frames"
            )
        takes = FORMATS[name].options
        count = settings.frames if "frames" in takes else int("first" in takes)
        indices = range(settings.first, len(opened))[:count]
        writer_of(name)(Selection(opened, indices, settings, path, force))
        notice_if_incomplete(opened)
    return Export(str(path), name, len(indices))
