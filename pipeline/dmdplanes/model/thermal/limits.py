"""Whether a DMD runs within its data sheet's limits."""

from dataclasses import dataclass
from typing import Any, Unpack

from dmdplanes.errors import Error, UsageError, notice
from dmdplanes.model.devices import DEFAULT_DEVICE, Device, DeviceLike, load_device, up_to_date
from dmdplanes.parsing.numbers import parse_duty
from dmdplanes.parsing.options import Uses, parse_option
from dmdplanes.system.messages import limit_text

from .checks import (
    NEEDS_CURVE,
    NOT_CHECKED,
    OVER,
    SLACK,
    UNDER,
    WITHIN,
    Check,
    at_most,
    figure,
    unchecked,
)
from .light import check_light, has_power_density_limits, uses_of_light_options
from .settings import ThermalOptions, ThermalSettings

_MOST_CAPPED_C = 30  # In Fahrenheit, even 40 C is further than this above 70.


@dataclass(frozen=True)
class Thermal:
    """The fields of `dmdplanes thermal --json`."""

    device: str
    """The device's name."""
    array_w: float | None
    """The power that heats the array. None if only the array's temperature was given."""
    array_c: float
    """The array's temperature."""
    verdict: str
    """The verdict over every limit that was checked."""
    array_verdict: str
    """The verdict on the array's temperature alone."""
    reason: str
    """The verdict in words, naming each limit that is broken."""
    limit_c: float | None
    """The highest array temperature that the derating curve allows. None without a curve."""
    margin_c: float | None
    """How far the array is under that limit. It is negative if the array is over it."""
    max_ceramic_c: float | None
    """The ceramic temperature at which the array would reach that limit."""
    short_term_h: int | None
    """Outside the long-term range: the hours that the sheet allows there, over the DMD's life."""
    power_densities: list[dict[str, Any]]
    """Each band's `band`, `w_per_cm2`, `bound`, `limit_w_per_cm2` and `verdict`."""
    checks: list[Check]
    """Each limit's `name`, `verdict` and `detail`. The array's temperature is first."""
    not_checked: list[str]
    """The names of the limits that lack a figure to check."""


def check_thermal(
    device: DeviceLike = DEFAULT_DEVICE,
    *,
    duty: float | str | None = None,
    **options: Unpack[ThermalOptions],
) -> Thermal:
    """Checks the array's temperature, the window's, the light and the dew point.

    Give `array_c`, or else `ceramic_c` and the light as `lumens` or `incident_w`. `duty` is looked
    up on the `derating` curve.
    """
    settings, profile = ThermalSettings.of(options), load_device(device)
    check_thermal_settings(profile, settings)
    if (settings.derating is None) != (duty is None):
        raise UsageError("--derating and --duty go together; `dmdplanes duty` finds the worst duty")
    on_share = None if duty is None else float(parse_option("duty", duty, parse_duty))
    return judge(profile, settings, on_share)


def check_thermal_settings(device: Device, settings: ThermalSettings) -> None:
    """Raises unless `judge` has all that it needs. Call it before long work."""
    device = up_to_date(device)
    judge(device, settings, None)
    curve, highest_c = settings.derating, figure(device, "max_array_c")
    if curve and (top_c := curve.limit_c(0.5)) > highest_c:
        if top_c > highest_c + _MOST_CAPPED_C:
            raise Error(
                f"{curve.path}: {top_c:g} C is far above the {device.name}'s maximum of "
                f"{highest_c:g} C; is it in Fahrenheit?"
            )
        notice(f"{curve.path}: it is capped at the {device.name}'s maximum of {highest_c:g} C")
    has_figure = {
        "lumens": (device.absorbed_w_per_lm, device.max_lumens) != (None, None),
        "incident_w": device.absorbed_share is not None or has_power_density_limits(device),
        "window_c": (device.max_window_c, device.max_window_to_ceramic_c) != (None, None),
        "dew_point_c": device.max_dew_point_c is not None,
    }
    lacking = [name for name, has in has_figure.items() if not has]
    of_profile = Uses(f"on the {device.name}, whose profile has no figure for it", all_but=lacking)
    settings.notice_unused([*uses_of_light_options(device, settings), of_profile])


def judge(device: Device, settings: ThermalSettings, on_share: float | None) -> Thermal:
    """For a mirror of this duty, if that is known."""
    device = up_to_date(device)
    array_w, array_c, ceramic_c = _heat(device, settings)
    limit_c = max_ceramic_c = None
    if settings.derating and on_share is not None:
        limit_c = min(figure(device, "max_array_c"), settings.derating.limit_c(on_share))
        max_ceramic_c = None if ceramic_c is None else limit_c - (array_c - ceramic_c)
    array_verdict, detail = _judge_array(device, array_c, limit_c)
    short_term_h = _short_term_h(device, array_c)
    if short_term_h:
        detail += f"; the sheet allows that for {short_term_h} h in all, not for the long term"
    light, densities = check_light(device, settings)
    others = [*_check_window(device, settings.window_c, ceramic_c), *light]
    coldest_c = min(own for own in (array_c, ceramic_c, settings.window_c) if own is not None)
    others += _check_dew_point(device, settings.dew_point_c, coldest_c)
    broken = [f"the {own['name']} is {own['detail']}" for own in others if own["verdict"] == OVER]
    return Thermal(
        device=device.name,
        array_w=array_w,
        array_c=array_c,
        verdict=OVER if broken else array_verdict,
        array_verdict=array_verdict,
        reason="; ".join([*broken, f"the array is at {detail}"]),
        limit_c=limit_c,
        margin_c=None if limit_c is None else limit_c - array_c,
        max_ceramic_c=max_ceramic_c,
        short_term_h=short_term_h,
        power_densities=densities,
        checks=[Check(name="array temperature", verdict=array_verdict, detail=detail), *others],
        not_checked=[own["name"] for own in others if own["verdict"] == NOT_CHECKED],
    )


def _heat(device: Device, settings: ThermalSettings) -> tuple[float | None, float, float | None]:
    """The watts that heat the array, its temperature, and the ceramic's."""
    array_c, ceramic_c, array_w = settings.array_c, settings.ceramic_c, _array_w(device, settings)
    if array_c is not None:
        if ceramic_c is not None and settings.window_c is None:
            raise UsageError("give either --array-c or --ceramic-c; both only with --window-c")
        if ceramic_c is not None and array_c < ceramic_c:
            raise UsageError("--array-c is below --ceramic-c, but the array heats the ceramic")
        if ceramic_c is None and array_w is not None and device.array_to_ceramic_c_per_w:
            ceramic_c = array_c - array_w * device.array_to_ceramic_c_per_w
        return array_w, array_c, ceramic_c
    if ceramic_c is None or (settings.lumens is None and settings.incident_w is None):
        raise UsageError("give --array-c, or --ceramic-c and the light as --lumens or --incident-w")
    resistance = figure(device, "array_to_ceramic_c_per_w")
    if array_w is None:
        figure(device, "electrical_w")
        if settings.lumens is not None:
            figure(device, "absorbed_w_per_lm", "use --incident-w" * bool(device.absorbed_share))
        figure(device, "absorbed_share", "use --lumens" * bool(device.absorbed_w_per_lm))
    return array_w, ceramic_c + (array_w or 0) * resistance, ceramic_c


def _array_w(device: Device, settings: ThermalSettings) -> float | None:
    """From the light in the unit that the device's sheet uses, if that was given."""
    ways = (settings.lumens, device.absorbed_w_per_lm), (settings.incident_w, device.absorbed_share)
    absorbed_w = [light * factor for light, factor in ways if light is not None and factor]
    has_both = settings.lumens is not None and settings.incident_w is not None
    if has_both and (device.absorbed_share or not has_power_density_limits(device)):
        raise UsageError("give the light as either --lumens or --incident-w")
    return device.electrical_w + absorbed_w[0] if absorbed_w and device.electrical_w else None


def shown_margin_c(array_c: float, limit_c: float) -> float:
    """The difference of the two as they are printed, so that the figures add up. It is 0 where
    rounding would put the array on the wrong side."""
    shown_c = round(float(limit_text(limit_c).split()[0]) - round(array_c, 1), 1)
    return shown_c if shown_c * (limit_c - array_c) > 0 else 0.0


def _judge_array(device: Device, array_c: float, limit_c: float | None) -> tuple[str, str]:
    """The verdict, and the temperature with its margin."""
    safe_c, highest_c = figure(device, "any_duty_max_array_c"), figure(device, "max_array_c")

    def against(mark_c: float) -> str:
        gap_c = shown_margin_c(array_c, mark_c)
        gap = "just" if not gap_c and abs(array_c - mark_c) > SLACK else f"{abs(gap_c):.1f} C"
        return f"{array_c:.1f} C, {gap} {'above' if array_c > mark_c + SLACK else 'below'}"

    if (lowest_c := device.min_array_c) is not None and array_c < lowest_c - SLACK:
        return UNDER, f"{against(lowest_c)} the long-term minimum of {lowest_c:g} C"
    if limit_c is not None:
        verdict = WITHIN if array_c <= limit_c + SLACK else OVER
        return verdict, f"{against(limit_c)} the curve's {limit_text(limit_c)}"
    if array_c <= safe_c + SLACK:
        return WITHIN, f"{against(safe_c)} the {safe_c:g} C that allows any duty"
    if array_c > highest_c + SLACK:
        return OVER, f"{against(highest_c)} the long-term maximum of {highest_c:g} C"
    return NEEDS_CURVE, f"{against(safe_c)} the {safe_c:g} C that allows any duty"


def _short_term_h(device: Device, array_c: float) -> int | None:
    if array_c > figure(device, "max_array_c") + SLACK:
        highest_c = device.max_array_500h_c
        return 500 if highest_c is not None and array_c <= highest_c + SLACK else None
    if device.min_array_c is not None and array_c < device.min_array_c - SLACK:
        for hours, lowest_c in ((500, device.min_array_500h_c), (25, device.min_array_25h_c)):
            if lowest_c is not None and array_c >= lowest_c - SLACK:
                return hours
    return None


def _check_window(device: Device, window_c: float | None, ceramic_c: float | None) -> list[Check]:
    def check(name: str, key: str, value_c: float | None, need: str) -> Check:
        if (limit_c := getattr(device, key)) is None:
            return unchecked(name, f"the profile has no {key}")
        return unchecked(name, need) if value_c is None else at_most(name, value_c, limit_c, "C")

    gap_c = None if window_c is None or ceramic_c is None else abs(window_c - ceramic_c)
    flags = ["--window-c"] * (window_c is None) + ["--ceramic-c"] * (ceramic_c is None)
    need = f"give {' and '.join(flags)}"
    return [
        check("window temperature", "max_window_c", window_c, "give --window-c"),
        check("window-to-ceramic difference", "max_window_to_ceramic_c", gap_c, need),
    ]


def _check_dew_point(device: Device, dew_point_c: float | None, coldest_c: float) -> list[Check]:
    name = "average dew point"
    if device.max_dew_point_c is None:
        return [unchecked(name, "the profile has no max_dew_point_c")]
    if dew_point_c is None:
        return [unchecked(name, "give --dew-point-c")]
    check = at_most(name, dew_point_c, device.max_dew_point_c, "C")
    low_c, high_c = device.min_elevated_dew_point_c, device.max_elevated_dew_point_c
    months = device.max_elevated_dew_point_months
    if months and low_c is not None and high_c is not None and dew_point_c >= low_c - SLACK:
        allowed = f"{low_c:g} to {high_c:g} C for {months:g} months in all"
        check["detail"] += f"; the sheet allows {allowed}, apart from the average"
    if dew_point_c < coldest_c:
        return [check]
    detail = f"{dew_point_c:g} C, so water condenses on the DMD at {coldest_c:.1f} C"
    return [check, Check(name="dew point", verdict=OVER, detail=detail)]
