"""duty over long videos and many files."""

import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from .clips import Clips
from .measuring import COMMAND, peak_mb, show


def quick(clips: Clips) -> None:
    """duty --quick against an exact run, on 200 s of 1080p with 2-second key intervals"""

    def timed(*options: str) -> tuple[float, Any]:
        command = [COMMAND, "duty", str(clips.video(frames=5000)), "--no-cache", "--json", *options]
        began = time.perf_counter()
        summary = json.loads(subprocess.check_output(command))
        return time.perf_counter() - began, summary

    (exact_s, exact), (quick_s, sampled) = timed(), timed("--quick")
    off = 100 * abs(sampled["mean_on"] - exact["mean_on"])
    show("speed", f"{quick_s:.2f} s, {exact_s / quick_s:.1f}x", "10x", exact_s >= 10 * quick_s)
    stated = 100 * sampled["mean_on_error"]
    show("mean", f"off by {off:.2f} points; stated {stated:.2f}", "1 point", off <= min(1, stated))


def memory(clips: Clips) -> None:
    """Peak memory of duty, for a library and for one ten times as long"""
    random, peaks = np.random.default_rng(0), []
    for count in (100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            for index in range(count):
                Image.fromarray(random.integers(0, 256, (9, 16, 3), np.uint8)).save(
                    f"{folder}/{index}.png"
                )
            options = "--device=dlp2010", "--no-cache", "-o", Path(folder, "report")
            peaks.append(peak_mb(COMMAND, "duty", folder, *options))
    _show_growth("100 stills, dlp2010, with its report", *peaks)
    command = COMMAND, "duty", "--no-cache", "--frames=50"
    peaks = [peak_mb(*command, *[clips.video()] * count) for count in (20, 200)]
    _show_growth("20 videos, 1080p", *peaks)


def _show_growth(label: str, short_mb: float, long_mb: float) -> None:
    ratio = long_mb / short_mb
    show(label, f"{short_mb:.0f} MB and {long_mb:.0f} MB, {ratio:.2f}x", "no growth", ratio < 1.1)
