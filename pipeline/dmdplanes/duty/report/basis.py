"""What a report rests on, for someone who must sign it: each figure, and where it came from."""

from fractions import Fraction
from typing import NamedTuple

from dmdplanes.duty.advice.records import Summary
from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.model.devices import up_to_date
from dmdplanes.model.settings import DEFAULT_CYCLE
from dmdplanes.system.messages import duty_text, setting_text, share_text, time_text

_GIVEN, _PROFILE = "given", "the device's profile"
_EXAMPLE = "only an example: the projector's own was not given"


class Figure(NamedTuple):
    name: str
    value: str
    source: str = _GIVEN


def basis_of(duty: LibraryDuty, summary: Summary) -> list[Figure]:
    return [*_use(duty, summary), *_heat(duty, summary), *_light(duty, summary)]


def _use(duty: LibraryDuty, summary: Summary) -> list[Figure]:
    settings, shares = duty.context.duty, duty.context.header.shares
    figures = []
    if len(shares) == 3:
        colors = zip(("red", "green", "blue"), shares, strict=True)
        cycle = ", ".join(f"{color} {float(100 * share):.4g}%" for color, share in colors)
        is_example = tuple(shares) == DEFAULT_CYCLE and not duty.context.settings.cycle
        figures.append(Figure("Color cycle", cycle, _EXAMPLE if is_example else _GIVEN))
    if settings.hours:
        is_mean = isinstance(settings.given["hours"], Fraction)  # As nobody types it.
        source = "the mean day of the schedule's week" if is_mean else _GIVEN
        figures.append(Figure("Content a day", time_text(float(3600 * settings.hours)), source))
    for name, share in (("Idle at 50/50", settings.idle), ("Black", settings.black)):
        if share:
            figures.append(Figure(name, f"{share_text(float(share))} of the powered time"))
    source = _GIVEN if "within" in settings.given else "a yardstick, and no data sheet's limit"
    return [*figures, Figure("Aim", f"{duty_text(summary.within_on)}, to either side", source)]


def _heat(duty: LibraryDuty, summary: Summary) -> list[Figure]:
    if not (heat := summary.thermal):
        return [Figure("Temperature", "none", "not given")]
    given, device = duty.context.thermal, up_to_date(duty.context.header.device)
    source = (
        _GIVEN if given.array_c is not None else "ceramic + heat \N{MULTIPLICATION SIGN} resistance"
    )
    figures = [Figure("Array temperature", f"{heat.array_c:.1f} C", source)]
    for name, celsius in (
        ("Ceramic temperature", given.ceramic_c),
        ("Window temperature", given.window_c),
        ("Average dew point", given.dew_point_c),
    ):
        figures += [] if celsius is None else [Figure(name, f"{celsius:g} C")]
    if heat.array_w is not None:
        source = f"{device.electrical_w:g} W electrical + the light absorbed"
        figures.append(Figure("Heat in the array", f"{heat.array_w:.2f} W", source))
    if heat.array_w is not None and (resistance := device.array_to_ceramic_c_per_w):
        figures.append(Figure("Resistance, array to ceramic", f"{resistance:g} C/W", _PROFILE))
    if curve := given.derating:
        points = "; ".join(
            f"{duty_text(0.5 + at)}: {celsius:.4g} C" for at, celsius in curve.points
        )
        figures.append(Figure("Derating curve", points, str(curve.path)))
    if curve and duty.context.duty.margin_c:
        figures.append(Figure("Margin asked for", f"{duty.context.duty.margin_c:g} C"))
    return figures


def _light(duty: LibraryDuty, summary: Summary) -> list[Figure]:
    given, figures = duty.context.thermal, []
    if given.lumens is not None:
        figures.append(Figure("Light on screen", f"{given.lumens:g} lm"))
    if given.incident_w is not None:
        figures.append(Figure("Light on the DMD", f"{given.incident_w:g} W"))
    checks = summary.thermal.checks if summary.thermal else []
    if summary.thermal and summary.thermal.power_densities:
        source = _GIVEN if "overfill" in given.given else _EXAMPLE
        figures.append(Figure("Overfill", share_text(given.overfill), source))
    is_example = any("example spectrum" in check["detail"] for check in checks)
    if is_example or "spectrum" in given.given:
        bands = "under 410", "410-800", "over 800", "410-475", "410-445"
        shares = zip(bands, given.spectrum, strict=True)
        spectrum = "; ".join(f"{band} nm: {100 * share:.5g}%" for band, share in shares)
        figures.append(Figure("Spectrum", spectrum, _EXAMPLE if is_example else _GIVEN))
    for name, share in (("Ultraviolet", given.ultraviolet), ("Infrared", given.infrared)):
        figures += [] if share is None else [Figure(name, f"{100 * share:g}% of the light")]
    for color, source in (summary.settings.get("lights") or {}).items():
        text = ", ".join(f"{key} {setting_text(value)}" for key, value in dict(source).items())
        figures.append(Figure(f"{color.capitalize()} light source", text))
    return figures
