from dataclasses import asdict
from typing import Any

from dmdplanes.model.settings import DEVICE, Settings
from dmdplanes.model.thermal.limits import check_thermal, density_words
from dmdplanes.model.thermal.settings import ThermalSettings

from .flags import command, json_switch, option, with_options
from .printing import print_json, print_table


@command
@option("--duty", "ON/OFF", "The duty to look up on the derating curve.")
@json_switch
@with_options(Settings.declared(DEVICE), ThermalSettings.declared())
def thermal(duty: str | None, as_json: bool, options: dict[str, Any]) -> None:
    """Check the array's temperature and the light against the device's limits.

    \b
    Example:
      dmdplanes thermal --device dlp4710 --ceramic-c 55 --lumens 1500
    """
    result = check_thermal(duty=duty, **options)
    if as_json:
        print_json(asdict(result))
        return
    array = f"{result.array_c:.2f} C from {result.array_w:.2f} W, on the {result.device}"
    print_table([("verdict", f"{result.verdict}: {result.reason}"), ("array", array)])
    if result.power_densities:
        light = (
            "your spectrum"
            if "spectrum" in options
            else "the sheet's example spectrum (see --spectrum)"
        )
        overfill = "your overfill" if "overfill" in options else "its example overfill"
        print(f"\nPower density for {light}, with {overfill}:")
        rows = [(*density_words(band), band["verdict"]) for band in result.power_densities]
        print_table([("band", "density", "limit", ""), *rows])
