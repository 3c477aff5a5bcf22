"""Runs bench.v under Icarus Verilog: python run.py PLANES.hex NEW_FOLDER

Verilog cannot read JSON, so this turns the export's sidecar into parameters and a list of steps.
"""

import json
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PS_PER_US = 10**6


def exact_timeline(sidecar: dict[str, Any], frame: int) -> list[dict[str, float]]:
    """For a sidecar with so many lengths of frame that like ones share a timeline."""
    run_us = 1e6 * sidecar["durations_s"][frame] / sidecar["repeats"][frame]
    least_us = min(sidecar["min_hold_us"], run_us / len(sidecar["sequence"]))
    lit_us = [sidecar["lit_us_per_weight"][frame] * slot["weight"] for slot in sidecar["sequence"]]
    return [{"hold_us": max(least_us, us), "lit_us": us} for us in lit_us]


def steps(sidecar: dict[str, Any]) -> Iterator[str]:
    own_timelines = {
        frame: other["timeline"]
        for other in sidecar["other_timelines"]
        for frame in other["frames"]
    }
    for frame, runs in enumerate(sidecar["repeats"]):
        yield f"{runs}\n"
        timeline = own_timelines.get(frame, sidecar["timeline"])
        if "lit_us_per_weight" in sidecar:
            timeline = exact_timeline(sidecar, frame)
        for slot, time in zip(sidecar["sequence"], timeline, strict=True):
            place = sidecar["planes"].index([slot["subframe"], slot["color"], slot["bit"]])
            plane = frame * len(sidecar["planes"]) + place
            hold_ps, lit_ps = (round(time[key] * PS_PER_US) for key in ("hold_us", "lit_us"))
            yield f"{plane} {slot['color']} {hold_ps} {lit_ps}\n"


def main(planes: Path, folder: Path) -> None:
    sidecar = json.loads(Path(f"{planes}.json").read_text())
    if (sidecar.get("format"), sidecar.get("bit_order")) != ("hex", "msb"):
        sys.exit(f"{planes}: the bench takes --format hex, with --bit-order msb")
    if not shutil.which("iverilog"):
        sys.exit("iverilog is not on the PATH; install Icarus Verilog")
    folder.mkdir()
    (folder / "steps.txt").write_text("".join(steps(sidecar)))
    keys = "columns", "rows", "word_bits", "row_words", "words"
    parameters = {key.upper(): sidecar[key] for key in keys}
    parameters["SLOTS"] = len(sidecar["sequence"])
    flags = [f"-Pbench.{name}={value}" for name, value in parameters.items()]
    source = Path(__file__).resolve().with_name("bench.v")
    shutil.copyfile(planes, folder / "planes.hex")
    subprocess.run(["iverilog", "-g2012", *flags, "-o", "bench", source], cwd=folder, check=True)
    subprocess.run(["vvp", "-n", "bench"], cwd=folder, check=True)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        main(*map(Path, sys.argv[1:]))
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}")
