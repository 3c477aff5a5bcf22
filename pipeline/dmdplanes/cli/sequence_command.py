from pathlib import Path
from typing import TYPE_CHECKING, Any

from dmdplanes.errors import UsageError
from dmdplanes.model.settings import DEFAULT_RATE_HZ, SEQUENCE, Settings

from .flags import command, json_switch, option, with_options
from .printing import print_json, print_table

if TYPE_CHECKING:
    from dmdplanes.model.sequence.timing import Timing

_DIAGRAM_FORMATS = ("png", "svg", "pdf")


@command
@option("-o --output", "TIMING.png", "Draw a timing diagram.", type=Path)
@json_switch
@with_options(Settings.declared())
def sequence(output: Path | None, as_json: bool, options: dict[str, Any]) -> None:
    """Show a frame's bit sequence, and whether the device can play it.

    It takes the same options as convert. Without --rate, it assumes 60 Hz.

    \b
    Example:
      dmdplanes sequence --device dlp3310 --bits 7 -o timing.png
    """
    from dmdplanes.model.sequence import sequence_for
    from dmdplanes.model.sequence.timing import Timing, infeasibility, max_bits

    settings = Settings.of(options)
    shaping = {"device", "mono", "bits", "shift", "rate", *Settings.declared(SEQUENCE)}
    settings.notice_unused([name for name in options if name not in shaping], "on the sequence")
    slots = sequence_for(settings)
    timing = Timing(settings.device, slots, float(settings.rate or DEFAULT_RATE_HZ))
    if output:
        _draw(timing, settings, output)
    problem = infeasibility(settings, timing)
    if not as_json:
        _print_timing(timing, settings, problem)
        return
    print_json(
        {
            "device": settings.device.name,
            "rate_hz": timing.rate_hz,
            "feasible": timing.feasible,
            "problem": problem,
            "shortest_slot_us": timing.shortest_slot_us,
            "min_switch_us": settings.device.min_switch_us,
            "load_time_us": settings.device.load_time_us,
            "loads": len(slots),
            "max_loads": timing.max_loads,
            "dark_share": timing.dark_share,
            "max_rate_hz": timing.max_rate_hz,
            "max_bits": max_bits(settings, timing.rate_hz),
            "sequence": [slot._asdict() for slot in slots],
        }
    )


def _draw(timing: "Timing", settings: Settings, output: Path) -> None:
    from dmdplanes.model.sequence.diagram import draw_timing
    from dmdplanes.system.output import check_output, open_output

    image_format = output.suffix.lower().lstrip(".")
    if image_format not in _DIAGRAM_FORMATS:
        raise UsageError(f"{output}: name a .png, .svg or .pdf file")
    check_output(output, True, settings.files)
    with open_output(output, force=True) as file:
        draw_timing(timing, settings.colors, file, image_format)


def _print_timing(timing: "Timing", settings: Settings, problem: str | None) -> None:
    from itertools import accumulate

    from dmdplanes.model.sequence.slots import COLOR_NAMES

    device, slot_us = settings.device, timing.slot_us
    names = ("mono",) if settings.mono else COLOR_NAMES
    rows = [
        (
            index,
            slot.subframe,
            names[slot.color],
            slot.bit,
            slot.weight,
            f"{start:8.1f}",
            f"{us:9.1f}",
        )
        for index, (slot, us, start) in enumerate(
            zip(timing.slots, slot_us, accumulate(slot_us, initial=0.0), strict=False)
        )
    ]
    print_table([("slot", "subframe", "color", "bit", "weight", "start us", "length us"), *rows])
    switch = "no switching time is known, so it is not checked"
    if device.min_switch_us:
        switch = f"a mirror needs {device.min_switch_us:g} us"
    bus, dark = "no bus speed is known, so it is not checked", "not known"
    if device.load_time_us:
        bus = f"the bus allows {timing.max_loads}, at {device.load_time_us:.1f} us each"
        dark = f"{timing.dark_share:.1%} of the light, from slots shorter than a load"
    print(f"\n{device.name} at {timing.rate_hz:.6g} Hz")
    print_table(
        [
            ("shortest slot", f"{timing.shortest_slot_us:.1f} us; {switch}"),
            ("loads a frame", f"{len(timing.slots)}; {bus}"),
            ("dark time", dark),
            ("feasible", f"no: {problem}" if problem else "yes"),
        ]
    )
