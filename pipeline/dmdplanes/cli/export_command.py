import sys
from pathlib import Path
from typing import Any

import click

from dmdplanes.controllers.exports.options import EXPORT_OPTIONS, TAKES
from dmdplanes.system.messages import count_text

from .flags import force_switch, option, with_options
from .printing import progress_bar


@click.command()
@click.argument("dump")
@option("--format format_name", "FORMAT", f"{', '.join(TAKES)}.", required=True)
@option("-o --output", "OUT", "A file or folder, by format.", required=True, type=Path)
@force_switch
@with_options(EXPORT_OPTIONS)
def export(dump: str, format_name: str, output: Path, force: bool, options: dict[str, Any]) -> None:
    """Write a dump's planes as a controller or program takes them.

    \b
    Example:
      dmdplanes export clip.dmdp --format png --frames 2 -o planes
    """
    from dmdplanes.controllers.exports.formats import run_export

    with progress_bar("exporting") as progress:
        frames = run_export(dump, output, format_name, force, options, progress)
    held = "" if format_name.lower() == "marker" else f", {count_text(frames, 'frame')}"
    file = sys.stderr if str(output) in ("-", "/dev/stdout") else sys.stdout
    print(f"wrote {output}: {format_name}{held}", file=file)
