import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dmdplanes.errors import Error
from dmdplanes.model.settings import Settings

from .flags import command, files, json_switch, with_options
from .printing import print_json, print_table, say

if TYPE_CHECKING:
    from dmdplanes.backend_check import BackendCheck, RouteResult

_YES_OR_NO = {True: "yes", False: "NO", None: ""}


@command
@files("clips", metavar="[CLIP]...", nargs=-1, type=Path)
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
    from dmdplanes.backend_check import check_backends

    os.environ.setdefault("SVT_LOG", "1")  # Or the AV1 encoder prints its settings.
    checks = check_backends(clips, options.get("gpu"))
    if as_json:
        print_json([asdict(check) for check in checks])
    else:
        _print_backends(checks)
    for failure in filter(None, (check.failure() for check in checks)):
        raise Error(failure)


def _print_backends(checks: "list[BackendCheck]") -> None:
    rows = [
        (
            f"{own.backend} {own.detail}",
            _YES_OR_NO[own.matches_reference],
            f"{own.frame_ms:.2f} ms",
            f"{own.copy_ms:.2f} ms",
            "<- auto, for long work" if own.auto else "",
        )
        for own in checks
        if own.available
    ]
    print_table([("backend", "same bits", "1080p frame", "copy", ""), *rows])
    for own in checks:
        if own.note:
            say(f"{own.backend}: {own.note}")
        if own.end_to_end:
            say("", "Frames a second, from end to end:")
            heading = "clip", "backend", "decode", "same bits", "convert", "duty", ""
            print_table([heading, *map(_route_cells, own.end_to_end)])


def _route_cells(route: "RouteResult") -> tuple[str, ...]:
    rates = route.convert_frames_per_s, route.duty_frames_per_s
    cells = _YES_OR_NO[route.same_bits], *(f"{rate:.0f}" if rate else "" for rate in rates)
    return route.clip, route.backend, route.decode, *cells, route.note
