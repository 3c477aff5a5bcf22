from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

import dmdplanes
from dmdplanes.controllers.comparison.settings import CompareSettings
from dmdplanes.system.messages import count_text

from .flags import command, files, json_switch, with_options
from .printing import print_json, print_table, progress_bar, say

if TYPE_CHECKING:
    from dmdplanes.controllers.comparison.comparer import Comparison


@command
@files("dump")
@files("other")
@json_switch
@with_options(CompareSettings.declared())
def compare(dump: str, other: str, as_json: bool, options: dict[str, Any]) -> None:
    """Check other planes against a dump. Exit 1 if they differ.

    OTHER is a dump, or planes as npy, raw or hex. The options say how those lie, as for export;
    a sidecar OTHER.json gives their defaults.

    \b
    Example:
      dmdplanes compare clip.dmdp shown.hex --order slots
    """
    with progress_bar("comparing"):
        result = dmdplanes.compare(dump, other, **options)
    if as_json:
        print_json(asdict(result))
    else:
        _print_comparison(result)
    if not result.same:
        raise click.exceptions.Exit(1)


def _print_comparison(result: "Comparison") -> None:
    frames = count_text(result.frames, "frame")
    if result.same:
        say(f"same: {frames}")
    if result.length_problem:
        say(f"different in length: {result.length_problem}")
    if result.first_difference:
        bits = count_text(result.differing_bits, "bit")
        say(f"different: {bits} in {count_text(result.differing_frames, 'frame')}")
        say("first at " + ", ".join(f"{key} {at}" for key, at in result.first_difference.items()))
        rows = [[f"{value:,}" for value in plane.values()] for plane in result.planes]
        print_table([("subframe", "color", "bit", "mirrors that differ"), *rows])
        if result.explanation:
            say(f"every difference is explained if {result.explanation}")
    elif result.length_problem and result.frames:
        say(f"no mirror differs in the {frames} that both hold")
