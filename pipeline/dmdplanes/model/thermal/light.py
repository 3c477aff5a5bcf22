"""The light on a DMD against its limits: power density in each band, and rated lumens."""

from collections.abc import Iterator
from typing import Any

from dmdplanes.model.devices import Device
from dmdplanes.parsing.options import Uses

from .checks import Check, at_most, unchecked
from .settings import ThermalSettings

# Each band, and the option that gives its share of the light where --spectrum does not.
_BANDS = {
    "under_395nm": "ultraviolet",
    "under_410nm": "ultraviolet",
    "under_420nm": "ultraviolet",
    "410_800nm": "spectrum",
    "over_700nm": "infrared",
    "over_800nm": "infrared",
    "410_475nm": "spectrum",
    "410_445nm": "spectrum",
}


def check_light(device: Device, settings: ThermalSettings) -> tuple[list[Check], list[Any]]:
    """A check for each of the device's limits, and the power densities that could be worked out."""
    checks, densities, limits = [], [], _limits(device)
    for band, limit in limits.items():
        name, source = _name(band), _BANDS[band]
        least, most = _share_range(band, device, settings)
        if device.pitch_um is None:
            checks.append(unchecked(name, "the profile has no pitch_um"))
            continue
        if settings.incident_w is None:
            also = f" and --{source}" * (least != most)
            checks.append(unchecked(name, f"give --incident-w{also}"))
            continue
        array_cm2 = device.columns * device.rows * (device.pitch_um / 1e4) ** 2
        total = settings.incident_w * (1 - settings.overfill) / array_cm2
        if least * total <= limit < most * total:
            checks.append(unchecked(name, f"give --{source}"))
            continue
        density, bound = (
            (least * total, "at least") if least * total > limit else (most * total, "at most")
        )
        bound = "" if least == most else bound
        scale, unit = (1000, "mW/cm2") if limit < 0.1 else (1, "W/cm2")
        check = at_most(name, scale * density, scale * limit, unit, bound)
        is_example = _has_example_spectrum(device) and not {"spectrum", source} & {*settings.given}
        check["detail"] += " (example spectrum; see --spectrum)" * is_example
        checks.append(check)
        densities.append(
            {
                "band": band,
                "w_per_cm2": density,
                "bound": bound or None,
                "limit_w_per_cm2": limit,
                "verdict": check["verdict"],
            }
        )
    checks += [
        unchecked(kind, "the profile has no limit for it")
        for kind in ("ultraviolet", "infrared")
        if kind not in map(_BANDS.get, limits)
    ]
    if device.max_lumens and settings.lumens is not None:
        checks.append(at_most("light on screen", settings.lumens, device.max_lumens, "lm"))
    elif device.max_lumens:
        checks.append(unchecked("light on screen", "give --lumens"))
    return checks, densities


def uses_of_light_options(device: Device, settings: ThermalSettings) -> Iterator[Uses]:
    sources = set(map(_BANDS.get, _limits(device)))
    if settings.incident_w is None or device.pitch_um is None or not sources:
        reason = f"without --incident-w and power density limits for the {device.name}"
        yield Uses(reason, all_but=["overfill", "spectrum", "ultraviolet", "infrared"])
        return
    unlimited = [name for name in ("ultraviolet", "infrared") if name not in sources]
    yield Uses(f"on the {device.name}, whose profile has no such limit", all_but=unlimited)
    if "spectrum" not in sources and sources <= set(settings.given):
        yield Uses("beside --ultraviolet and --infrared", all_but=["spectrum"])


def has_power_density_limits(device: Device) -> bool:
    return device.pitch_um is not None and bool(_limits(device))


def _limits(device: Device) -> dict[str, float]:
    return {band: own for band in _BANDS if (own := getattr(device, f"max_{band}_w_per_cm2"))}


def _has_example_spectrum(device: Device) -> bool:
    """It comes from the sheets that work in watts, and says nothing of the others' light."""
    return device.absorbed_w_per_lm is None or device.absorbed_share is not None


def _share_range(band: str, device: Device, settings: ThermalSettings) -> tuple[float, float]:
    """The least and the most of the light that may lie in a band, going by the options."""
    if _BANDS[band] != "spectrum" and (share := getattr(settings, _BANDS[band])) is not None:
        return share, share
    if "spectrum" not in settings.given and not _has_example_spectrum(device):
        return 0, 1
    under_410, visible, over_800, blue, deep_blue = settings.spectrum
    return {
        "under_395nm": (0, under_410),
        "under_410nm": (under_410, under_410),
        "under_420nm": (under_410, under_410 + deep_blue),
        "410_800nm": (visible, visible),
        "over_700nm": (over_800, over_800 + max(0, visible - blue)),
        "over_800nm": (over_800, over_800),
        "410_475nm": (blue, blue),
        "410_445nm": (deep_blue, deep_blue),
    }[band]


def _name(band: str) -> str:
    """As in `power density under 410 nm` and `power density at 410-800 nm`."""
    where = f"at {band.replace('_', '-')}" if band[0].isdigit() else band.replace("_", " ")
    return f"power density {where.replace('nm', ' nm')}"
