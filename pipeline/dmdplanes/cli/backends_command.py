from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from dmdplanes.errors import Error, notice
from dmdplanes.model.settings import Settings

from .flags import command, json_switch, with_options
from .printing import print_json, print_table

_MOST_FRAMES, _FRAME_BUDGET_MS = 240, 2000


@command
@click.argument("clips", metavar="[CLIP]...", nargs=-1, type=Path)
@json_switch
@with_options({"gpu": Settings.declared()["gpu"]})
def backends(clips: tuple[Path, ...], as_json: bool, options: dict[str, Any]) -> None:
    """Check each backend against the reference, and time it.

    The time is for one 1080p YUV frame to 24 planes, on all cores, beside one copy of the planes.
    With a GPU, convert and duty then run from end to end, with and without its decoder, beside the
    CPU: on each CLIP, or else on made-up video in each codec.

    \b
    Example:
      dmdplanes backends
    """
    from dmdplanes.render.backends.survey import survey

    results: list[dict[str, Any]] = [
        asdict(own) | {"end_to_end": []} for own in survey(options.get("gpu"))
    ]
    if gpu := next(
        (own for own in results if own["backend"] == "cuda" and own["matches_reference"]), None
    ):
        from .end_to_end import run_end_to_end

        frames = min(_MOST_FRAMES, 2 + int(_FRAME_BUDGET_MS / gpu["frame_ms"]))
        gpu["end_to_end"] = run_end_to_end(list(clips), options.get("gpu"), frames)
    elif clips:
        notice("a CLIP has no effect without a working GPU")
    if as_json:
        print_json(results)
    else:
        _print_backends(results)
    for own in results:
        if own["matches_reference"] is False:
            raise Error(f"{own['backend']} {own['detail']} {own['note']}; do not use it")
        for row in own["end_to_end"]:
            if row["same_bits"] is False:
                route = f"--backend cuda --decode {row['decode']}"
                raise Error(f"{row['clip']}: {route} differs from the CPU; do not use it")


def _print_backends(results: list[dict[str, Any]]) -> None:
    rows = [
        (
            f"{own['backend']} {own['detail']}",
            "yes" if own["matches_reference"] else "NO",
            f"{own['frame_ms']:.2f} ms",
            f"{own['copy_ms']:.2f} ms",
            "<- auto, for long work" if own["auto"] else "",
        )
        for own in results
        if own["available"]
    ]
    print_table([("backend", "same bits", "1080p frame", "copy", ""), *rows])
    for own in results:
        if own["note"]:
            print(f"{own['backend']}: {own['note']}")
        if own["end_to_end"]:
            print("\nFrames a second, from end to end:")
            heading = "clip", "backend", "decode", "same bits", "convert", "duty", ""
            print_table([heading, *map(_end_to_end_cells, own["end_to_end"])])


def _end_to_end_cells(row: dict[str, Any]) -> tuple[str, ...]:
    same = {True: "yes", False: "NO", None: ""}[row["same_bits"]]
    rates = (
        f"{row[key]:.0f}" if row[key] else ""
        for key in ("convert_frames_per_s", "duty_frames_per_s")
    )
    return row["clip"], row["backend"], row["decode"], same, *rates, row["note"]
