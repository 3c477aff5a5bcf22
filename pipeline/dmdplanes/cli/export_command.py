from dataclasses import asdict
from pathlib import Path
from typing import Any

import dmdplanes
from dmdplanes.controllers.exports.formats import FORMATS
from dmdplanes.controllers.exports.settings import ExportSettings
from dmdplanes.system.messages import count_text

from .flags import command, files, force_switch, json_switch, option, with_options
from .printing import print_json, progress_bar, say, text_stream


@command
@files("dump")
@option("--format format_name", "|".join(FORMATS), "What to write.", required=True)
@option("-o --output", "OUT", "A file or folder, by format.", required=True, type=Path)
@force_switch
@json_switch
@with_options(ExportSettings.declared())
def export(
    dump: str, format_name: str, output: Path, force: bool, as_json: bool, options: dict[str, Any]
) -> None:
    """Write a dump's planes as a controller or program takes them.

    \b
    Example:
      dmdplanes export clip.dmdp --format png --frames 2 -o planes
    """
    with progress_bar("exporting"):
        result = dmdplanes.export(dump, output, format=format_name, force=force, **options)
    if as_json:
        print_json(asdict(result), text_stream(output))
        return
    held = f", {count_text(result.frames, 'frame')}" if result.frames else ""
    timing = f"; its layout and timing are in {result.sidecar}" if result.sidecar else ""
    say(f"wrote {output}: {result.format}{held}{timing}", file=text_stream(output))
