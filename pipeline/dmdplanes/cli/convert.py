import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from ..settings import Settings
from ..units import count_text, duty_text, size_text, time_text
from .options import Force, Json, render_options, text_option
from .printing import backend_text, print_json, progress_bar


@render_options()
def convert(
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="INPUT...", help="Videos, images, folders, patterns, or - ."),
    ],
    output: Annotated[str, text_option("OUT.dmdp", "The dump, or - .", "-o", "--output")],
    options: dict[str, Any],
    compress: Annotated[str | None, text_option("zstd", "Compress each frame.")] = None,
    force: Force = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Finish the OUT.partial of a broken run.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Turn video or images into a dump of bitplanes.

    \b
    Example:
      dmdplanes convert clip.mp4 -o clip.dmdp --device dlp2010 --compress zstd
    """
    from ..conversion import run_conversion

    settings = Settings.of(options)
    with progress_bar("converting") as progress:
        result = run_conversion(inputs, Path(output), settings, compress, force, resume, progress)
    file = sys.stderr if output in ("-", "/dev/stdout") else sys.stdout
    if as_json:
        print_json(asdict(result), file)
        return
    backend = backend_text(result.backend, result.backend_detail, result.backend_note)
    print(
        f"wrote {'standard output' if output == '-' else output}: {result.device}, "
        f"{count_text(result.frames, 'frame')} ({time_text(result.duration_s)}), "
        f"{size_text(result.size_bytes)}\n"
        f"backend {backend}, {result.frames_per_s:.1f} frames/s; "
        f"mean duty {duty_text(result.mean_on)} on/off",
        file=file,
    )
