"""duty over long videos and many files."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from .clips import Clips
from .measuring import COMMAND, median_times_s, peak_mb, process, show

_DECODE_STILLS = """
import sys
from PIL import Image
for name in sys.argv[1:]:
    with Image.open(name) as image:
        image.load()
"""


def quick(clips: Clips) -> None:
    """duty --quick against an exact run, on 200 s of 1080p with 2-second key intervals"""

    def timed(*options: str) -> tuple[float, Any]:
        command = [COMMAND, "duty", str(clips.video(frames=5000)), "--no-cache", "--json", *options]
        began = time.perf_counter()
        summary = json.loads(subprocess.check_output(command))
        return time.perf_counter() - began, summary

    (exact_s, exact), (quick_s, sampled) = timed(), timed("--quick")
    off = 100 * abs(sampled["mean_on"] - exact["mean_on"])
    show("speed", f"{exact_s / quick_s:.1f}x ({quick_s:.2f} s)")
    show("mean", f"off by {off:.2f} points; stated {100 * sampled['mean_on_error']:.2f}")


def stills(clips: Clips) -> None:
    """duty over 1080p JPEGs, as a multiple of another run's time"""
    files = clips.stills(60)
    with tempfile.TemporaryDirectory(dir=clips.folder) as folder:
        cache, log = f"{folder}/cache", Path(folder, "log.csv")
        log.write_text("path\n" + "".join(f"{path.absolute()}\n" for path in files[::12]) * 60)
        cached = process(COMMAND, "duty", *files, DMDPLANES_CACHE=cache)
        contenders = {
            "decoding them on one thread": process(sys.executable, "-c", _DECODE_STILLS, *files),
            "60 files, --no-cache": process(COMMAND, "duty", *files, "--no-cache"),
            "emptying the cache": lambda: shutil.rmtree(cache, ignore_errors=True),
            "filling the cache": cached,
            "from the cache": cached,
            "the 5 files once": process(COMMAND, "duty", *files[::12], "--no-cache"),
            "a log of 300 rows that name 5": process(COMMAND, "duty", log, "--no-cache"),
        }
        seconds = median_times_s(contenders, 5)
    for label, baseline in {
        "60 files, --no-cache": "decoding them on one thread",
        "filling the cache": "60 files, --no-cache",
        "from the cache": "60 files, --no-cache",
        "a log of 300 rows that name 5": "the 5 files once",
    }.items():
        show(
            label,
            f"{seconds[label] / seconds[baseline]:.2f}x ({seconds[label]:.2f} s)",
            f"against {baseline}",
        )


def memory(clips: Clips) -> None:
    """Peak memory of duty with the cache on, for a library and for ten times the files"""
    for label, count, make in (
        ("12 videos", 12, clips.distinct_videos),
        ("60 stills", 60, clips.stills),
    ):
        peaks = []
        for files in (make(count), make(10 * count)):
            with tempfile.TemporaryDirectory(dir=clips.folder) as cache:
                peaks.append(peak_mb(COMMAND, "duty", *files, DMDPLANES_CACHE=cache))
        show(f"{label}, 1080p", *(f"{peak:.0f} MB" for peak in peaks))
