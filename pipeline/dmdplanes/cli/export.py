import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ..exports.options import EXPORT_OPTIONS, TAKES
from ..units import count_text
from .options import Force, text_option, with_options
from .printing import progress_bar


@with_options(EXPORT_OPTIONS)
def export(
    dump: Annotated[str, typer.Argument(metavar="DUMP")],
    format_name: Annotated[str, text_option("FORMAT", f"{', '.join(TAKES)}.", "--format")],
    output: Annotated[Path, text_option("OUT", "A file or folder, by format.", "-o", "--output")],
    options: dict[str, Any],
    force: Force = False,
) -> None:
    """Write a dump's planes in the form that a controller or program takes.

    \b
    Example:
      dmdplanes export clip.dmdp --format png --frames 2 -o planes
    """
    from ..exports.formats import run_export

    with progress_bar("exporting") as progress:
        frames = run_export(dump, output, format_name, force, options, progress)
    held = "" if format_name.lower() == "marker" else f", {count_text(frames, 'frame')}"
    file = sys.stderr if str(output) in ("-", "/dev/stdout") else sys.stdout
    print(f"wrote {output}: {format_name}{held}", file=file)
