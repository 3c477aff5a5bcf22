"""Whether a DMD runs within its data sheet's limits."""

from dataclasses import dataclass
from typing import Any, Unpack

from dmdplanes.errors import Error, UsageError
from dmdplanes.model.devices import DEFAULT_DEVICE, Device, DeviceLike, load_device
from dmdplanes.parsing.numbers import parse_duty
from dmdplanes.parsing.options import parse_option

from .settings import ThermalOptions, ThermalSettings

WITHIN, OVER, UNDER, NEEDS_CURVE = "within", "over", "under", "needs your derating curve"
_BANDS = ("under_410nm", "410_800nm", "over_800nm", "410_475nm", "410_445nm")


@dataclass(frozen=True)
class Thermal:
    """The fields of `dmdplanes thermal --json`."""

    device: str
    array_w: float
    array_c: float
    verdict: str
    """Over every limit that was checked."""
    array_verdict: str
    """For the array's temperature alone."""
    reason: str
    """The verdict in words, naming each limit that is broken."""
    limit_c: float | None
    """From the derating curve, as are the margin and the highest ceramic temperature."""
    margin_c: float | None
    max_ceramic_c: float | None
    power_densities: list[dict[str, Any]]


def check_thermal(
    device: DeviceLike = DEFAULT_DEVICE,
    *,
    duty: float | str | None = None,
    **options: Unpack[ThermalOptions],
) -> Thermal:
    """Works out the array's temperature, and checks it and the light against the device's limits.

    Give `ceramic_c`, and the light as `lumens` or `incident_w`. `duty` is looked up on the
    `derating` curve.
    """
    settings, profile = ThermalSettings.of(options), load_device(device)
    check_thermal_settings(profile, settings)
    if (settings.derating is None) != (duty is None):
        raise UsageError("--derating and --duty go together; `dmdplanes duty` finds the worst duty")
    on_share = None if duty is None else float(parse_option("duty", duty, parse_duty))
    return judge(profile, settings, on_share)


def check_thermal_settings(device: Device, settings: ThermalSettings) -> None:
    """Raises unless `judge` has all that it needs. Call it before long work."""
    if not judge(device, settings, None).power_densities:
        reason = f"without --incident-w and power density limits for the {device.name}"
        settings.notice_unused(["overfill", "spectrum"], reason)


def judge(device: Device, settings: ThermalSettings, on_share: float | None) -> Thermal:
    """For a mirror of this duty, if that is known."""
    if settings.ceramic_c is None:
        raise UsageError("give --ceramic-c, and the light as --lumens or --incident-w")
    array_w = _array_w(device, settings)
    rise_c = array_w * _figure(device, "array_to_ceramic_c_per_w")
    array_c = settings.ceramic_c + rise_c
    limit_c = None
    if settings.derating and on_share is not None:
        limit_c = min(_figure(device, "max_array_c"), settings.derating.limit_c(on_share))
    array_verdict, reason = _judge_array(device, array_c, limit_c)
    if limit_c is not None:
        reason += f"; the ceramic may reach {limit_c - rise_c:.1f} C"
    densities = _power_densities(device, settings)
    broken = [_density_text(band) for band in densities if band["verdict"] == OVER]
    if device.max_lumens and (settings.lumens or 0) > device.max_lumens:
        broken.append(f"{settings.lumens:g} lm is above the rating of {device.max_lumens:g} lm")
    return Thermal(
        device=device.name,
        array_w=array_w,
        array_c=array_c,
        verdict=OVER if broken else array_verdict,
        array_verdict=array_verdict,
        reason="; ".join([*broken, reason]),
        limit_c=limit_c,
        margin_c=None if limit_c is None else limit_c - array_c,
        max_ceramic_c=None if limit_c is None else limit_c - rise_c,
        power_densities=densities,
    )


def _array_w(device: Device, settings: ThermalSettings) -> float:
    if (settings.lumens is None) == (settings.incident_w is None):
        raise UsageError("give the light as either --lumens or --incident-w")
    if settings.lumens is not None:
        absorbed_w = settings.lumens * _figure(device, "absorbed_w_per_lm", "use --incident-w")
    else:
        absorbed_w = (settings.incident_w or 0) * _figure(device, "absorbed_share", "use --lumens")
    return _figure(device, "electrical_w") + absorbed_w


def _judge_array(device: Device, array_c: float, limit_c: float | None) -> tuple[str, str]:
    """The verdict, and the reason for it."""
    safe_c, highest_c = _figure(device, "any_duty_max_array_c"), _figure(device, "max_array_c")
    if device.min_array_c is not None and array_c < device.min_array_c:
        return UNDER, f"the array must be at {device.min_array_c:g} C or more"
    if limit_c is not None:
        verdict, side = (WITHIN, "below") if array_c <= limit_c + 1e-9 else (OVER, "above")
        return (
            verdict,
            f"the array is {abs(limit_c - array_c):.1f} C {side} the curve's {limit_c:.1f} C",
        )
    if array_c <= safe_c + 1e-9:
        return WITHIN, f"the array is at most {safe_c:g} C, which allows any duty"
    if array_c > highest_c + 1e-9:
        return OVER, f"the array is above {highest_c:g} C, which allows no duty"
    return NEEDS_CURVE, f"from {safe_c:g} to {highest_c:g} C the array's limit depends on duty"


def _power_densities(device: Device, settings: ThermalSettings) -> list[dict[str, Any]]:
    """For the bands that the device's sheet limits."""
    limits = [getattr(device, f"max_{band}_w_per_cm2") for band in _BANDS]
    if settings.incident_w is None or device.pitch_um is None:
        return []
    array_cm2 = device.columns * device.rows * (device.pitch_um / 1e4) ** 2
    total_w_per_cm2 = settings.incident_w * (1 - settings.overfill) / array_cm2
    return [
        {
            "band": band,
            "w_per_cm2": share * total_w_per_cm2,
            "limit_w_per_cm2": limit,
            "verdict": WITHIN if share * total_w_per_cm2 <= limit else OVER,
        }
        for band, share, limit in zip(_BANDS, settings.spectrum, limits, strict=True)
        if limit
    ]


def density_words(density: dict[str, Any]) -> tuple[str, str, str]:
    """A power density's band, value and limit, each with its unit."""
    scale, unit = (1000, "mW/cm2") if density["limit_w_per_cm2"] < 0.1 else (1, "W/cm2")
    band = density["band"].replace("_", "-" if density["band"][0].isdigit() else " ")
    value, limit = (
        f"{scale * density[key]:.4g} {unit}" for key in ("w_per_cm2", "limit_w_per_cm2")
    )
    return band.replace("nm", " nm"), value, limit


def _density_text(density: dict[str, Any]) -> str:
    return "the power density at {} is {}, above the limit of {}".format(*density_words(density))


def _figure(device: Device, key: str, way_out: str = "") -> float:
    figure: float | None = getattr(device, key)
    if figure is None:
        ways = f"{way_out}, or add it" if way_out else "add it"
        raise Error(f"{device.name}: its profile has no {key}; {ways} in a device file")
    return figure
