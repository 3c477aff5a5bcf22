import math
from pathlib import Path

import click

from dmdplanes.parsing.numbers import parse_share
from dmdplanes.parsing.options import parse_option
from dmdplanes.system.messages import count_text

from .flags import command, json_switch, option, switch
from .printing import print_json, progress_bar, text_stream


@command
@click.argument("dump")
@option("-o --output", "OUT", "A .png, .mp4, or .npy of linear light.", required=True, type=Path)
@option("--frame", "N", "Counted from 0.  [default: 0; for .mp4, all]", type=int)
@option("--exposure", "FROM,TO", "A camera's shutter, in shares of the frame.", "0,1")
@option("--track", "RIGHT,DOWN", "An eye moving this many screen pixels a frame.", "0,0")
@option("--slot", "N", "Only this slot of the sequence.", type=int)
@switch("--slow", "One run of the sequence, slot by slot, as an .mp4.")
@option("--lights", "FILE", "Show the colors that these sources and the cycle give.", type=Path)
@option("--source", "INPUT", "What the dump was made from. Reports PSNR.", multiple=True)
@json_switch
def simulate(
    dump: str,
    output: Path,
    frame: int | None,
    exposure: str,
    track: str,
    slot: int | None,
    slow: bool,
    lights: Path | None,
    source: tuple[str, ...],
    as_json: bool,
) -> None:
    """Replay a dump into the picture that it puts on the screen.

    \b
    Example:
      dmdplanes simulate clip.dmdp -o seen.png --frame 30 --source clip.mp4
    """
    from dmdplanes.simulator.views import View, simulate_to_file

    shutter, speed = parse_option("exposure", exposure, _pair), parse_option("track", track, _pair)
    with progress_bar("simulating"):
        view = View(frame, shutter, speed, slot, slow, lights)
        frames, psnr_db = simulate_to_file(dump, output, view, list(source))
    if as_json:
        finite_db = psnr_db if psnr_db is not None and math.isfinite(psnr_db) else None
        print_json(
            {"output": str(output), "frames": frames, "psnr_db": finite_db}, text_stream(output)
        )
        return
    print(f"wrote {output}: {count_text(frames, 'frame')}", file=text_stream(output))
    if psnr_db is not None:
        print(
            f"PSNR against the source, in linear light: {psnr_db:.2f} dB", file=text_stream(output)
        )


def _pair(text: str) -> tuple[float, float]:
    parts = text.split(",")
    if len(parts) != 2:
        raise ValueError(f"expected two numbers with a comma between, not {text!r}")
    return float(parse_share(parts[0])), float(parse_share(parts[1]))
