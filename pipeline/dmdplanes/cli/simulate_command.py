import math
from pathlib import Path
from typing import NamedTuple

from dmdplanes.parsing.numbers import parse_share
from dmdplanes.parsing.options import parse_option, whole_number
from dmdplanes.system.messages import count_text

from .flags import command, files, json_switch, option, switch
from .printing import print_json, progress_bar, say, text_stream


class Simulation(NamedTuple):
    """What `simulate --json` prints."""

    output: str
    """The file that was written."""
    frames: int
    """How many frames of the dump it shows."""
    psnr_db: float | None
    """With `--source`: PSNR in linear light. None too if nothing differs."""
    delta_e: float | None
    """With `--source`: the mean color difference to the eye."""


@command
@files("dump")
@option("-o --output", "OUT", "A .png, .mp4, or .npy of linear light.", required=True, type=Path)
@option("--frame", "N", "Counted from 0.  [default: 0; for .mp4, all]", type=int)
@option("--average", "N", "The mean light of N frames, from --frame on.", "1")
@option("--exposure", "FROM,TO", "A camera's shutter, in shares of the frame.", "0,1")
@option("--track", "RIGHT,DOWN", "An eye moving this many screen pixels a frame.", "0,0")
@option("--slot", "N", "Only this slot of the sequence.", type=int)
@switch("--slow", "One run of the sequence, slot by slot, as an .mp4.")
@option("--lights", "FILE", "Show the colors that these sources and the cycle give.", type=Path)
@option("--source", "INPUT", "What the dump was made from. Gives PSNR and delta_e.", multiple=True)
@json_switch
def simulate(
    dump: str,
    output: Path,
    frame: int | None,
    average: str,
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
    count = parse_option("average", average, whole_number(1))
    with progress_bar("simulating"):
        view = View(frame, shutter, speed, slot, slow, lights, count)
        frames, score = simulate_to_file(dump, output, view, list(source))
    stream = text_stream(output)
    if as_json:
        psnr_db = score.psnr_db if score and math.isfinite(score.psnr_db) else None
        result = Simulation(str(output), frames, psnr_db, score.delta_e if score else None)
        print_json(result._asdict(), stream)
        return
    averaged = f", averaged {count} at a time" if count > 1 else ""
    say(f"wrote {output}: {count_text(frames, 'frame')}{averaged}", file=stream)
    if score:
        say(f"PSNR against the source, in linear light: {score.psnr_db:.2f} dB", file=stream)
        say(f"delta_e, the mean color difference to the eye: {score.delta_e:.3f}", file=stream)


def _pair(text: str) -> tuple[float, float]:
    parts = text.split(",")
    if len(parts) != 2:
        raise ValueError(f"expected two numbers with a comma between, not {text!r}")
    return float(parse_share(parts[0])), float(parse_share(parts[1]))
