from dataclasses import asdict
from pathlib import Path
from typing import Any

import dmdplanes
from dmdplanes.model.settings import Settings
from dmdplanes.system.messages import count_text, duty_text, size_text, time_text

from .flags import command, files, force_switch, json_switch, option, switch, with_options
from .printing import backend_text, print_json, progress_bar, say, text_stream


@command
@files("inputs", metavar="INPUT...", nargs=-1, required=True)
@option("-o --output", "OUT.dmdp", "The dump, or - for standard output.", required=True)
@option(
    "--compress",
    "none|fast|small|zstd",
    "Lossless, but slower to write and read. Only zstd opens in dmdplanes 0.1.",
    default="none",
)
@force_switch
@switch("--resume", "Finish the OUT.partial of a broken run.")
@json_switch
@with_options(Settings.declared())
def convert(
    inputs: tuple[str, ...],
    output: str,
    compress: str | None,
    force: bool,
    resume: bool,
    as_json: bool,
    options: dict[str, Any],
) -> None:
    """Turn video or images into a dump of bitplanes.

    An INPUT is a video, an image, a folder or pattern of them, or - for standard input.

    \b
    Example:
      dmdplanes convert clip.mp4 -o clip.dmdp --device dlp2010 --compress fast
    """
    options |= {"compress": compress, "force": force, "resume": resume}
    with progress_bar("converting"):
        result = dmdplanes.convert(inputs, output, **options)
    file = text_stream(Path(output))
    if as_json:
        print_json(asdict(result), file)
        return
    backend = backend_text(
        result.backend, result.backend_detail, result.backend_note, result.decode
    )
    say(
        f"wrote {'standard output' if output == '-' else output}: {result.device}, "
        f"{count_text(result.frames, 'frame')} ({time_text(result.duration_s)}), "
        f"{size_text(result.size_bytes)}",
        f"backend {backend}, {result.frames_per_s:.1f} frames/s; "
        f"mean duty {duty_text(result.mean_on)} on/off",
        file=file,
    )
