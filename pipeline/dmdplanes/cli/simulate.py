import math
from pathlib import Path
from typing import Annotated

import typer

from ..options import parse_option
from ..typed.numbers import parse_share
from ..units import count_text
from .options import Json, text_option
from .printing import print_json, progress_bar


def simulate(
    dump: Annotated[str, typer.Argument(metavar="DUMP", help="A dump, or - .")],
    output: Annotated[
        Path, text_option("OUT", "A .png, an .mp4, or an .npy of linear light.", "-o", "--output")
    ],
    frame: Annotated[
        int | None, text_option("N", "Counted from 0.  [default: 0; for .mp4, all]")
    ] = None,
    exposure: Annotated[
        str, text_option("FROM,TO", "A camera's shutter, in shares of the frame, as in 0,0.25.")
    ] = "0,1",
    track: Annotated[
        str, text_option("RIGHT,DOWN", "An eye moving this many screen pixels a frame.")
    ] = "0,0",
    slot: Annotated[int | None, text_option("N", "Only this slot of the sequence.")] = None,
    slow: Annotated[
        bool, typer.Option("--slow", help="One frame slot by slot, as an .mp4.")
    ] = False,
    source: Annotated[
        list[str] | None, text_option("INPUT", "What the dump was made from. Reports PSNR.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Replay a dump into the picture that it puts on the screen.

    \b
    Example:
      dmdplanes simulate clip.dmdp -o seen.png --frame 30 --source clip.mp4
    """
    from ..simulation import View, simulate_to_file

    shutter, speed = parse_option("exposure", exposure, _pair), parse_option("track", track, _pair)
    with progress_bar("simulating") as progress:
        view = View(frame, shutter, speed, slot, slow)
        frames, psnr_db = simulate_to_file(dump, output, view, source or [], progress)
    if as_json:
        finite_db = psnr_db if psnr_db is not None and math.isfinite(psnr_db) else None
        print_json({"output": str(output), "frames": frames, "psnr_db": finite_db})
        return
    print(f"wrote {output}: {count_text(frames, 'frame')}")
    if psnr_db is not None:
        print(f"PSNR against the source, in linear light: {psnr_db:.2f} dB")


def _pair(text: str) -> tuple[float, float]:
    parts = text.split(",")
    if len(parts) != 2:
        raise ValueError(f"expected two numbers with a comma between, not {text!r}")
    return float(parse_share(parts[0])), float(parse_share(parts[1]))
