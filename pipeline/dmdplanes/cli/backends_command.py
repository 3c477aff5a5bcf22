from dataclasses import asdict
from typing import Any

import click

from dmdplanes.errors import Error

from .flags import json_switch, render_options
from .printing import print_json, print_table


@click.command()
@json_switch
@render_options(["gpu"])
def backends(as_json: bool, options: dict[str, Any]) -> None:
    """Check each backend against the reference, and time it.

    The time is for one 1080p YUV frame to 24 planes, on all cores, beside one copy of the planes.

    \b
    Example:
      dmdplanes backends
    """
    from dmdplanes.render.backends.survey import survey

    findings = survey(options.get("gpu"))
    if as_json:
        print_json([asdict(finding) for finding in findings])
    else:
        rows = [
            (
                f"{finding.backend} {finding.detail}",
                "yes" if finding.matches_reference else "NO",
                f"{finding.frame_ms:.2f} ms",
                f"{finding.copy_ms:.2f} ms",
                "<- auto" if finding.auto else "",
            )
            for finding in findings
            if finding.available
        ]
        print_table([("backend", "same bits", "1080p frame", "copy", ""), *rows])
        for finding in findings:
            if finding.note:
                print(f"{finding.backend}: {finding.note}")
    for finding in findings:
        if finding.matches_reference is False:
            raise Error(f"{finding.backend} {finding.detail} {finding.note}; do not use it")
