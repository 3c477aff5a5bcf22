"""duty over long videos and many files."""

import json
import os
import random
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

from .clips import RATE_HZ, Clips
from .measuring import COMMAND, baseline, median_times_s, peak_mb, process, show

_DECODE_STILLS = """
import sys
from PIL import Image
for name in sys.argv[1:]:
    with Image.open(name) as image:
        image.load()
"""


def _timed_duty(*arguments: object) -> tuple[float, Any]:
    """Its seconds, and its JSON with `peak_mb` added."""
    with tempfile.NamedTemporaryFile() as output:
        command = COMMAND, "duty", "--no-cache", "--json", *arguments
        began = time.perf_counter()
        peak = peak_mb("sh", "-c", '"$@" > "$0"', output.name, *command)
        return time.perf_counter() - began, json.load(output) | {"peak_mb": peak}


def tolerance(clips: Clips, clip_s: int = 1200, hours: tuple[float, ...] = (10, 100)) -> None:
    """duty --tolerance 2% over hard links to 20 minutes of 480p, with 2-second key intervals"""
    clip, short, once = (clips.video(frames, rows=480) for frames in (clip_s * RATE_HZ, 5000, 1))
    device = "--device=dlp2010"
    (long_s, long), (brief_s, brief) = _timed_duty(short, device), _timed_duty(once, device)
    frame_s = (long_s - brief_s) / (long["frames"] - brief["frames"])  # Start-up is left out.
    times_s = []
    for own_hours in hours:
        with tempfile.TemporaryDirectory(dir=clips.folder) as folder:
            for number in range(round(3600 * own_hours / clip_s)):
                os.link(clip, f"{folder}/{number}.mp4")
            seconds, summary = _timed_duty(folder, device, "--tolerance=2%")
        times_s.append(seconds)
        exact_s = summary["duration_s"] * RATE_HZ * frame_s
        show(
            f"{own_hours:g} hours: {summary['frames']:,} samples, {seconds:.0f} s",
            f"{seconds / times_s[0]:.2f}x the first",
            f"1/{exact_s / seconds:.0f} of exact",
            f"{summary['peak_mb']:.0f} MB",
        )
    print("  The exact run is extrapolated. The links share their pages, so no disk is waited for.")


def log(clips: Clips) -> None:
    """duty over a log of 20,000 rows in random order that name three 1080p videos of 5 s"""
    videos = [path.absolute() for path in clips.distinct_videos(3)]
    with tempfile.TemporaryDirectory(dir=clips.folder) as folder:
        playlist = Path(folder, "log.csv")
        rows = random.Random(0).choices(videos, k=20_000)
        playlist.write_text("path\n" + "".join(f"{path}\n" for path in rows))
        contenders = {
            "once": process(COMMAND, "duty", *videos, "--no-cache"),
            "log": process(COMMAND, "duty", playlist, "--no-cache"),
        }
        seconds = median_times_s(contenders, 3)
    ratio = seconds["log"] / seconds["once"]
    show("20,000 rows", f"{ratio:.2f}x ({seconds['log']:.2f} s)", "against the three once")


def quick(clips: Clips) -> None:
    """duty --quick against an exact run, on 200 s of 1080p with 2-second key intervals"""
    clip = clips.video(frames=5000)
    (exact_s, exact), (quick_s, sampled) = _timed_duty(clip), _timed_duty(clip, "--quick")
    off = 100 * abs(sampled["mean_on"] - exact["mean_on"])
    show("speed", f"{exact_s / quick_s:.1f}x ({quick_s:.2f} s)")
    show("mean", f"off by {off:.2f} points; stated {100 * sampled['mean_on_error']:.2f}")


def stills(clips: Clips) -> None:
    """duty over 1080p JPEGs, as a multiple of another run's time"""
    files = clips.stills(60)
    with tempfile.TemporaryDirectory(dir=clips.folder) as folder:
        cache, rows = f"{folder}/cache", Path(folder, "log.csv")
        rows.write_text("path\n" + "".join(f"{path.absolute()}\n" for path in files[::12]) * 60)
        cached = process(COMMAND, "duty", *files, DMDPLANES_CACHE=cache)
        contenders = {
            "decoding them on one thread": baseline(_DECODE_STILLS, *files),
            "60 files, --no-cache": process(COMMAND, "duty", *files, "--no-cache"),
            "emptying the cache": lambda: shutil.rmtree(cache, ignore_errors=True),
            "filling the cache": cached,
            "from the cache": cached,
            "the 5 files once": process(COMMAND, "duty", *files[::12], "--no-cache"),
            "a log of 300 rows that name 5": process(COMMAND, "duty", rows, "--no-cache"),
        }
        seconds = median_times_s(contenders, 5)
    for label, other in {
        "60 files, --no-cache": "decoding them on one thread",
        "filling the cache": "60 files, --no-cache",
        "from the cache": "60 files, --no-cache",
        "a log of 300 rows that name 5": "the 5 files once",
    }.items():
        show(
            label,
            f"{seconds[label] / seconds[other]:.2f}x ({seconds[label]:.2f} s)",
            f"against {other}",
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
