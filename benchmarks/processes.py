"""Whole processes on all cores, start-up included."""

import os
import shutil
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import av

import dmdplanes

from .clips import Clips
from .measuring import COMMAND, VARIANTS, Action, decoding, median_times_s, peak_mb, process, show

_ROUNDS, _FEW_ROUNDS, _PAIRED_ROUNDS = 5, 3, 9
_DEVICES = ("dlp4710", "dlp2010", "dlp3310")


def _show_shares(
    clip: Path, commands: dict[str, tuple[object, ...]], rounds: int, output: Path | None = None
) -> None:
    contenders: dict[str, Action] = {"decoding": decoding(clip)}
    for label, command in commands.items():
        for own in VARIANTS:
            if output:  # In a turn of its own, since removing gigabytes takes time.
                contenders[f"before {label}{own}"] = partial(output.unlink, missing_ok=True)
            contenders[label + own] = process(*command, DMDPLANES_ISA=own)
    seconds = median_times_s(contenders, rounds)
    with av.open(clip) as container:
        frames = container.streams.video[0].frames
    for label in ("decoding", *commands):
        times_s = [seconds.get(label + variant, seconds["decoding"]) for variant in VARIANTS]
        shares = (
            f"{seconds['decoding'] / own:.2f}, {frames / own:.0f} frames/s" for own in times_s
        )
        show(label, *shares)


def against_decoding(clips: Clips) -> None:
    """Speed as a share of that of a process that only decodes the same file"""
    clip = clips.video()
    show("", *VARIANTS)
    commands: dict[str, tuple[object, ...]] = {}
    for device in _DEVICES:
        commands[f"convert to the null device, {device}"] = (
            COMMAND,
            "convert",
            clip,
            "-o-",
            "--device",
            device,
        )
    for device in _DEVICES:
        commands[f"duty, {device}"] = COMMAND, "duty", clip, "--no-cache", "--device", device
    good = "--device=dlp3310", "--shift=good"
    commands["convert, dlp3310, --shift good"] = COMMAND, "convert", clip, "-o-", *good
    _show_shares(clip, commands, _ROUNDS)


def outputs(clips: Clips) -> None:
    """convert for the dlp4710 by output, as a share of decoding speed. No write is synced"""
    clip = clips.video()
    show("", *VARIANTS)
    with tempfile.TemporaryDirectory(dir=clips.folder) as folder:
        piped = '"$0" convert "$1" -o- | cat'
        _show_shares(
            clip, {"through a pipe to cat": ("sh", "-c", piped, COMMAND, clip)}, _FEW_ROUNDS
        )
        for name in ("none", "fast", "small", "zstd"):
            dump = Path(folder, f"{name}.dmdp")
            command = COMMAND, "convert", clip, "--compress", name, "-o", dump
            _show_shares(clip, {f"to disk, --compress {name}": command}, _FEW_ROUNDS, dump)
            _show_reading(dump)
            dump.unlink()


def _show_reading(path: Path) -> None:
    with dmdplanes.open(path) as dump:
        smaller = len(dump) * dump[0].planes.nbytes / os.path.getsize(path)
        seconds = median_times_s({"read": lambda: sum(1 for _ in dump)}, 1)["read"]
        show(f"  {smaller:.2f}x smaller; read on one thread at {len(dump) / seconds:.0f} frames/s")


def other_inputs(clips: Clips) -> None:
    """convert for the dlp4710 to the null device, as a share of decoding speed"""
    show("", *VARIANTS)
    cases: dict[str, tuple[Path, *tuple[str, ...]]] = {
        "with dither": (clips.video(), "--dither=blue"),
        "10-bit input": (clips.video(depth=10),),
        "HDR input (PQ)": (clips.video(depth=10, is_hdr=True),),
        "720p input": (clips.video(rows=720),),
        "4K input": (clips.video(frames=100, rows=2160),),
    }
    for label, (clip, *options) in cases.items():
        _show_shares(clip, {label: (COMMAND, "convert", clip, "-o-", *options)}, _FEW_ROUNDS)


def canvas(clips: Clips) -> None:
    """convert for the dlp4710 to the null device, by stage, as a share of decoding speed"""
    show("", *VARIANTS)
    lights = "--lights", Path(__file__).parents[1] / "samples/lights.csv", "--white=d65"
    smaller = "--scale=1", "--offset=0,140"  # This leaves a bar, whatever the clip's shape.
    cases: dict[str, tuple[object, ...]] = {
        "no stage": (),
        "--flip-x --flip-y": ("--flip-x", "--flip-y"),
        "a black bar": smaller,
        "a gray one, with --bars": (*smaller, "--bars=73%"),
        "--overlay": ("--overlay", clips.logo()),
        "--gamut srgb": (*lights, "--gamut=srgb"),
        "--keystone": ("--keystone=0.06,0.02,0.95,0.05,1,1,0,0.97",),
        "--dither diffusion": ("--dither=diffusion",),
    }
    convert = COMMAND, "convert", clips.video(), "-o-"
    _show_shares(
        clips.video(), {label: (*convert, *own) for label, own in cases.items()}, _FEW_ROUNDS
    )


def against_build(clips: Clips, other: Path) -> None:
    """Speed as a multiple of another build's: the median of paired rounds, and their range"""
    clip = clips.video()
    with tempfile.TemporaryDirectory(dir=clips.folder) as folder:
        dump, duty = Path(folder, "out.dmdp"), ("duty", clip, "--no-cache")
        shifted = "convert", clip, "-o-", "--device=dlp3310"
        commands: dict[str, tuple[object, ...]] = {
            "convert -o -": ("convert", clip, "-o-"),
            "the same, dlp3310": shifted,
            "the same, --shift best, 50 frames": (*shifted, "--shift=best", "--frames=50"),
            "convert to disk": ("convert", clip, "-o", dump),
            "the same, --compress fast": ("convert", clip, "-o", dump, "--compress=fast"),
            "duty": duty,
            "duty -o": (*duty, "-o", Path(folder, "report")),
            "duty --caic --labb": (*duty, "--caic", "--labb"),
            "duty, 60 JPEGs": ("duty", *clips.stills(60), "--no-cache"),
        }

        def seconds(*command: object) -> float:
            dump.unlink(missing_ok=True)
            shutil.rmtree(Path(folder, "report"), ignore_errors=True)
            return median_times_s({"": process(*command)}, 1)[""]

        def ratio(words: tuple[object, ...], goes_first: bool) -> float:
            builds = (COMMAND, other) if goes_first else (other, COMMAND)
            times_s = {build: seconds(build, *words) for build in builds}
            return times_s[other] / times_s[COMMAND]

        for label, words in commands.items():
            ratios = [ratio(words, bool(number % 2)) for number in range(_PAIRED_ROUNDS)]
            show(
                label,
                f"{statistics.median(ratios):.2f}x",
                f"{min(ratios):.2f} to {max(ratios):.2f}",
            )


def memory(clips: Clips) -> None:
    """Peak memory at 1080p, for 500 frames and for 5,000"""
    with tempfile.TemporaryDirectory() as folder:
        commands: dict[str, tuple[str, ...]] = {
            "convert": ("convert", "-o-"),
            "duty, with its report": ("duty", "-o", f"{folder}/report"),
        }
        for label, command in commands.items():
            peak = partial(peak_mb, COMMAND, *command, DMDPLANES_CACHE=f"{folder}/cache")
            show(label, *(f"{peak(clips.video(frames)):.0f} MB" for frames in (500, 5000)))


def start(_: Clips) -> None:
    """dmdplanes --help, against importing NumPy"""
    contenders = {
        "help": process(COMMAND, "--help"),
        "numpy": process(sys.executable, "-c", "import numpy"),
    }
    seconds = median_times_s(contenders, 11)
    show("--help", f"{1000 * seconds['help']:.0f} ms, {seconds['help'] / seconds['numpy']:.2f}x")
