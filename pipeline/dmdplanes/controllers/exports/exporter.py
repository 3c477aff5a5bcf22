"""The public `export`."""

import os
from dataclasses import dataclass
from typing import Unpack

from dmdplanes.controllers.selection import DumpLike, select_frames
from dmdplanes.errors import UsageError
from dmdplanes.parsing.options import Choice, checked_flag, flag_name, parse_option
from dmdplanes.system.output import output_path

from .formats import FORMATS, writer_of
from .job import ExportJob
from .settings import ExportOptions, ExportSettings


@dataclass(frozen=True)
class Export:
    """What `export` wrote."""

    output: str
    """The file or folder that was written."""
    format: str
    """Its format."""
    frames: int
    """How many of the dump's frames went into it."""
    sidecar: str | None
    """The JSON file with its layout and timing."""


def export(
    dump: DumpLike,
    output: str | os.PathLike[str],
    *,
    format: str,
    force: bool = False,
    **options: Unpack[ExportOptions],
) -> Export:
    """Writes a dump as raw, hex, npy, png, bmp, tiff, packed24, dlpc900, dlpc347x or alp.

    `dump` is a path or an open dump. `sheet` is a contact sheet, and `marker` the frame that shows
    a controller's channel order. The other keywords are those of `dmdplanes export`.
    """
    name = parse_option("format", format, Choice(*FORMATS))
    force = checked_flag("force", force)
    path, settings = output_path(output), ExportSettings.of(options)
    for unused in sorted(settings.given.keys() - set(FORMATS[name].options)):
        takers = ", ".join(other for other, own in FORMATS.items() if unused in own.options)
        raise UsageError(f"{flag_name(unused)} is not for {name}, only {takers}")
    with select_frames(dump, settings, "export") as selection:
        indices = selection.indices[: settings.frames or FORMATS[name].default_frames]
        job = ExportJob(selection.source, selection.origin, indices, settings, name, path, force)
        writer_of(name)(job)
    return Export(str(path), name, len(indices), str(job.sidecar) if job.sidecar else None)
