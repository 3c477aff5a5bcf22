"""Whole processes on all cores, start-up included. Output goes to the null device unless named."""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from .clips import Clips
from .measuring import COMMAND, decoding, median_times_s, peak_mb, process, show

_ROUNDS, _LONG_ROUNDS = 5, 3
_Runs = dict[str, tuple[float, Callable[[], object]]]
"""By label: the goal, and what to run."""


def against_decoding(clips: Clips) -> None:
    """Speed of the whole process, as a share of that of one that only decodes with PyAV"""
    clip = clips.video()
    goals = {"dlp4710": 0.75, "dlp2010": 0.65, "dlp3310": 0.45}
    runs = {
        f"convert -o -, {device}": (
            goal,
            process(COMMAND, "convert", clip, "-o-", "--device", device),
        )
        for device, goal in goals.items()
    }
    _show_shares(clip, runs | _duty_runs(clip), _ROUNDS)


def long_duty(clips: Clips) -> None:
    """duty against decoding on 5,000 frames, where start-up counts for little"""
    clip = clips.video(frames=5000)
    _show_shares(clip, _duty_runs(clip), _LONG_ROUNDS)


def _duty_runs(clip: Path) -> _Runs:
    return {
        f"duty, {device}": (0.8, process(COMMAND, "duty", clip, "--no-cache", "--device", device))
        for device in ("dlp4710", "dlp2010")
    }


def _show_shares(clip: Path, runs: _Runs, rounds: int) -> None:
    contenders = {"decoding": decoding(clip)} | {name: run for name, (_, run) in runs.items()}
    seconds = median_times_s(contenders, rounds)
    show("decoding alone", f"{seconds['decoding']:.2f} s")
    for name, (goal, _) in runs.items():
        share = seconds["decoding"] / seconds[name]
        show(name, f"{seconds[name]:.2f} s, {share:.2f}", str(goal), share >= goal)


def other_inputs(clips: Clips) -> None:
    """convert to the dlp4710, as a share of the speed of decoding the same file"""
    with tempfile.TemporaryDirectory(dir=clips.folder) as folder:
        cases: dict[str, tuple[Path, *tuple[object, ...]]] = {
            "dither": (clips.video(), "-o-", "--dither=blue"),
            "10-bit input": (clips.video(depth=10), "-o-"),
            "720p input": (clips.video(rows=720), "-o-"),
            "4K input": (clips.video(rows=2160), "-o-"),
            "zstd": (clips.video(), "-o-", "--compress=zstd"),
            "to disk": (clips.video(), "-o", Path(folder, "out.dmdp")),
            "--threads 1": (clips.video(), "-o-", "--threads=1"),
        }
        for label, (clip, *options) in cases.items():
            contenders = {
                "decoding": decoding(clip),
                "own": process(COMMAND, "convert", clip, *options),
            }
            seconds = median_times_s(contenders, 1)
            show(label, f"{seconds['own']:.2f} s, {seconds['decoding'] / seconds['own']:.2f}")


def memory(clips: Clips) -> None:
    """Peak memory at 1080p, for 500 frames and for 5,000"""
    with tempfile.TemporaryDirectory() as folder:
        commands: dict[str, tuple[str, ...]] = {
            "convert": ("convert", "-o-"),
            "duty, with its report": ("duty", "-o", folder),
        }
        for label, command in commands.items():
            peak = partial(peak_mb, COMMAND, *command, DMDPLANES_CACHE=f"{folder}/cache")
            short, long = peak(clips.video()), peak(clips.video(frames=5000))
            result = f"{short:.0f} MB and {long:.0f} MB, {long / short:.2f}x"
            show(label, result, "300 MB", max(short, long) <= 300)


def start(_: Clips) -> None:
    """dmdplanes --help, against importing NumPy"""
    contenders = {
        "help": process(COMMAND, "--help"),
        "numpy": process(sys.executable, "-c", "import numpy"),
    }
    seconds = median_times_s(contenders, 11)
    ratio = seconds["help"] / seconds["numpy"]
    show("--help", f"{1000 * seconds['help']:.0f} ms, {ratio:.2f}x", "2x", ratio <= 2)
