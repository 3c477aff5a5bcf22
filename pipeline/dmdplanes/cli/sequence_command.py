from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dmdplanes.model.lights import COLOR_NAMES
from dmdplanes.model.sequence.timing import pulse_text
from dmdplanes.model.settings import SEQUENCE_USES, Settings

from .flags import command, json_switch, option, switch, with_options
from .printing import print_json, print_table, say

if TYPE_CHECKING:
    from dmdplanes.model.sequence.summary import Timeline


@command
@option("-o --output", "TIMING.png", "Draw a timing diagram.", type=Path)
@switch("--slots", "List every slot with its times.")
@json_switch
@with_options(Settings.declared(), listed=SEQUENCE_USES)
def sequence(output: Path | None, slots: bool, as_json: bool, options: dict[str, Any]) -> None:
    """Lay out a bit sequence in time, and say if it can be played.

    It accepts convert's other options too. Without --rate, it assumes 60 Hz.

    \b
    Example:
      dmdplanes sequence --device dlp3310 --bits 7 -o timing.png
    """
    from dmdplanes.model.sequence.summary import timeline

    result = timeline(output=output, **options)
    if as_json:
        print_json(asdict(result))
        return
    _print_summary(result)
    if slots:
        say()
        _print_slots(result)


def _print_summary(result: "Timeline") -> None:
    say(f"{result.device} at {result.rate_hz:.6g} Hz: {result.verdict}")
    if result.problem:
        say(result.problem)
    bus = "not checked: the profile gives no bus speed"
    if result.load_time_us:
        bus = f"{result.load_time_us:.1f} us a plane, so at most {result.max_loads} slots"
    mirrors = "not checked: the profile gives no switching time"
    if result.min_switch_us:
        mirrors = f"at least {result.min_switch_us:g} us between two switches"
    pulse = f"{pulse_text(result.shortest_pulse_us)}; --min-pulse-us is {result.min_pulse_us:g}"
    rows = [
        (
            "slots",
            f"{result.loads}, feasible up to {result.max_rate_hz:.5g} Hz (--slots lists them)",
        ),
        ("bus", bus),
        ("mirrors", mirrors),
    ]
    if result.holds_fit:
        shift = f"could move it by up to {100 * result.max_duty_shift:.2g} points"
        shift = shift if result.max_duty_shift else "does not move it"
        rows += [
            ("light", f"on for {result.light_share:.1%} of the time"),
            ("shortest pulse", pulse),
            ("duty", f"holding {shift} from the data sheets' formula"),
        ]
    if len(result.cycle) == 3:
        shares = zip(COLOR_NAMES, result.cycle, strict=True)
        rows.append(("cycle", ", ".join(f"{name} {100 * share:.4g}%" for name, share in shares)))
    if result.white_xy:
        x, y = result.white_xy
        flux = f", {result.lumens:,.1f} lm" if result.holds_fit else ""
        rows.append(("white", f"x {x:.4f}, y {y:.4f}{flux}"))
    print_table(rows)


def _print_slots(result: "Timeline") -> None:
    names = COLOR_NAMES if len(result.cycle) == 3 else ("mono",)
    rows = [
        (
            *(index, slot["subframe"], names[slot["color"]], slot["bit"], slot["weight"]),
            *(f"{us:9.2f}" for us in time.values()),
        )
        for index, (slot, time) in enumerate(zip(result.sequence, result.timeline, strict=True))
    ]
    times = (f"{name} us".rjust(9) for name in ("show", "hold", "lit"))
    print_table([("slot", "subframe", "color", "bit", "weight", *times), *rows])
