from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dmdplanes.errors import UsageError, notice
from dmdplanes.model.devices import Device
from dmdplanes.model.settings import Settings
from dmdplanes.parsing.numbers import parse_number, parse_share
from dmdplanes.parsing.options import parse_option

from .flags import json_switch, option, render_options
from .printing import print_json, print_table

if TYPE_CHECKING:
    from dmdplanes.model.thermal import Heat

ceramic_option = option("--ceramic-c", "C", "Temperature at the ceramic's test point.")
lumens_option = option("--lumens", "LM", "Light on screen, where the sheet uses lumens.")
incident_option = option("--incident-w", "W", "Light on the DMD, where the sheet uses watts.")
derating_option = option("--derating", "CSV", "Your derating curve: duty, max_array_c.", type=Path)


@click.command()
@ceramic_option
@lumens_option
@incident_option
@derating_option
@option("--duty", "ON/OFF", "The duty to look up on the curve.")
@option("--overfill", "SHARE", "Light that misses the array.  [default: 0.163]")
@option("--spectrum", "A,B,C,D,E", "Shares under 410, 410-800, over 800, 410-475 and 410-445 nm.")
@json_switch
@render_options(["device"])
def thermal(
    ceramic_c: str | None,
    lumens: str | None,
    incident_w: str | None,
    derating: Path | None,
    duty: str | None,
    overfill: str | None,
    spectrum: str | None,
    as_json: bool,
    options: dict[str, Any],
) -> None:
    """Work out the array's temperature, and power densities.

    \b
    Example:
      dmdplanes thermal --device dlp4710 --ceramic-c 55 --lumens 1500
    """
    from dmdplanes.model.thermal import EXAMPLE_OVERFILL, EXAMPLE_SPECTRUM, parse_duty, verdict_text

    device = Settings.of(options).device
    heat = heat_from(device, ceramic_c, lumens, incident_w, derating)
    if not heat:
        raise UsageError("give --ceramic-c, and the light as --lumens or --incident-w")
    if (derating is None) != (duty is None):
        raise UsageError("--derating and --duty go together; `dmdplanes duty` finds the worst duty")
    facts = heat.assess(float(parse_option("duty", duty, parse_duty)) if duty else None)
    missed = parse_option("overfill", overfill or EXAMPLE_OVERFILL, _overfill)
    shares = parse_option("spectrum", spectrum, _spectrum) if spectrum else EXAMPLE_SPECTRUM
    densities = heat.power_densities(missed, shares)
    if as_json:
        print_json({"device": device.name, **facts, "power_densities": densities})
        return
    print_table(
        [
            (
                "array",
                f"{facts['array_c']:.2f} C from {facts['array_w']:.2f} W, on the {device.name}",
            ),
            ("verdict", verdict_text(facts, device)),
        ]
    )
    if densities:
        light = "your spectrum" if spectrum else "the sheet's example spectrum (see --spectrum)"
        print(f"\nPower density for {light}, with {missed:.1%} overfill:")
        print_table([("band", "density", "limit", ""), *map(_density_row, densities)])


def heat_from(
    device: Device, ceramic_c: str | None, lumens: str | None, watts: str | None, curve: Path | None
) -> "Heat | None":
    """None if no thermal option is given. Everything is checked here, ahead of any long work."""
    from dmdplanes.model.thermal import Heat, parse_celsius, read_derating

    if ceramic_c is None:
        if lumens or watts or curve:
            raise UsageError("a temperature needs --ceramic-c too")
        return None
    heat = Heat(
        device,
        parse_option("ceramic_c", ceramic_c, parse_celsius),
        None if lumens is None else parse_option("lumens", lumens, _light),
        None if watts is None else parse_option("incident_w", watts, _light),
        read_derating(curve) if curve else None,
    )
    heat.assess(None)
    if device.max_lumens and (heat.lumens or 0) > device.max_lumens:
        notice(f"{device.name} is rated to only {device.max_lumens:g} lm")
    return heat


def _light(text: str) -> float:
    amount = parse_number(text)
    if not 0 <= amount <= 1e6:
        raise ValueError(f"{text} is not an amount of light from 0 to a million")
    return float(amount)


def _overfill(value: object) -> float:
    share = parse_share(value)
    if not 0 <= share < 1:
        raise ValueError(f"{value} is not a share under 1, such as 0.163 or 16.3%")
    return float(share)


def _spectrum(text: str) -> tuple[float, ...]:
    shares = tuple(float(parse_share(part)) for part in text.split(","))
    if len(shares) != 5 or not all(0 <= share <= 1 for share in shares):
        raise ValueError("expected five shares from 0 to 1, with commas between")
    return shares


def _density_row(density: dict[str, Any]) -> tuple[str, ...]:
    scale, unit = (1000, "mW/cm2") if density["limit_w_per_cm2"] < 0.1 else (1, "W/cm2")
    band = density["band"].replace("_", "-" if density["band"][0].isdigit() else " ")
    values = (f"{scale * density[key]:.4g} {unit}" for key in ("w_per_cm2", "limit_w_per_cm2"))
    return band.replace("nm", " nm"), *values, density["verdict"]
