from dataclasses import asdict
from typing import Any

import click

from dmdplanes.model.settings import DEVICE, Settings
from dmdplanes.model.thermal.checks import WITHIN
from dmdplanes.model.thermal.limits import Thermal, check_thermal
from dmdplanes.model.thermal.settings import ThermalSettings
from dmdplanes.system.messages import limit_text

from .flags import command, json_switch, option, switch, with_options
from .printing import print_json, print_table, say


@command
@option("--duty", "ON/OFF", "The duty to look up on the derating curve.")
@switch("--check", "Exit 1 unless the verdict is `within`.")
@json_switch
@with_options(Settings.declared(DEVICE), ThermalSettings.declared())
def thermal(duty: str | None, check: bool, as_json: bool, options: dict[str, Any]) -> None:
    """Check temperature and light against the data sheet's limits.

    \b
    Example:
      dmdplanes thermal --device dlp4710 --ceramic-c 55 --lumens 1500
    """
    result = check_thermal(duty=duty, **options)
    if as_json:
        print_json(asdict(result))
    else:
        _print_result(result, options)
    if check and result.verdict != WITHIN:
        click.get_current_context().exit(1)


def _print_result(result: Thermal, options: dict[str, Any]) -> None:
    source = "" if "array_c" in options else f" from {result.array_w:.2f} W"
    rows = [
        ("verdict", f"{result.verdict}: {result.reason}"),
        ("array", f"{result.array_c:.2f} C{source}, on the {result.device}"),
    ]
    if result.max_ceramic_c is not None:
        rows.append(("ceramic", f"may reach {limit_text(result.max_ceramic_c)}"))
    print_table(rows)
    say()
    print_table([(own["name"], own["verdict"], own["detail"]) for own in result.checks[1:]])
    if result.power_densities and "overfill" not in options:
        say("", "The overfill is the sheets' example; give yours with --overfill.")
