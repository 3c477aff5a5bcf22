from dataclasses import asdict
from typing import Any

from dmdplanes.errors import Error
from dmdplanes.model.settings import Settings

from .flags import command, json_switch, with_options
from .printing import print_json, print_table


@command
@json_switch
@with_options({"gpu": Settings.declared()["gpu"]})
def backends(as_json: bool, options: dict[str, Any]) -> None:
    """Check each backend against the reference, and time it.

    The time is for one 1080p YUV frame to 24 planes, on all cores, beside one copy of the planes.

    \b
    Example:
      dmdplanes backends
    """
    from dmdplanes.render.backends.survey import survey

    results = survey(options.get("gpu"))
    if as_json:
        print_json([asdict(result) for result in results])
    else:
        rows = [
            (
                f"{result.backend} {result.detail}",
                "yes" if result.matches_reference else "NO",
                f"{result.frame_ms:.2f} ms",
                f"{result.copy_ms:.2f} ms",
                "<- auto" if result.auto else "",
            )
            for result in results
            if result.available
        ]
        print_table([("backend", "same bits", "1080p frame", "copy", ""), *rows])
        for result in results:
            if result.note:
                print(f"{result.backend}: {result.note}")
    for result in results:
        if result.matches_reference is False:
            raise Error(f"{result.backend} {result.detail} {result.note}; do not use it")
