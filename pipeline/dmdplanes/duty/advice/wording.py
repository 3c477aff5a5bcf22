"""A summary's facts in plain words, for the terminal and the report alike.

A figure to act on is rounded toward safety, so that following it gives what it promises.
"""

import math
from typing import Any

from dmdplanes.duty.settings import HOURS_A_DAY
from dmdplanes.model.devices import Device
from dmdplanes.model.thermal.checks import NEEDS_CURVE, OVER, SLACK, UNDER, WITHIN
from dmdplanes.system.messages import duty_text, limit_text, share_text, time_text

from .remedies import IdleTime

Summary = dict[str, Any]


def band_text(summary: Summary) -> str:
    high = summary["within_on"]
    return f"{duty_text(1 - high)} to {duty_text(high)}"


def finding(summary: Summary) -> list[str]:
    """The headline first: the verdict if there is one, and else what marks this content."""
    heat = summary["thermal"]
    verdict = [f"{heat['verdict'].capitalize()}: {heat['reason']}."] if heat else []
    caveat = (
        "This is an estimate: key frames may miss the worst mirror. Confirm it without --quick."
    )
    return [*verdict, *_marks(summary), *[caveat] * summary["estimate"]]


def _marks(summary: Summary) -> list[str]:
    worst, bars = summary["worst_on"], summary["bars"]
    if not summary["beyond_share"]:
        return [
            f"Every mirror stays within {band_text(summary)}. The worst is at {duty_text(worst)}."
        ]
    headline = f"The worst mirror is at {duty_text(worst)}"
    if bars and bars["min_on"] == worst:
        headline += f", in black bars that cover {share_text(bars['mirror_share'])} of the array"
    else:
        headline += f", and the mean at {duty_text(summary['mean_on'])}"
    marks = [f"{headline}."]
    if bright := summary["bright_share"]:  # Rare in video, and so a sign of something static.
        most = duty_text(summary["max_on"])
        marks.append(
            f"{share_text(bright).capitalize()} of the mirrors are too bright, up to {most}."
        )
    if (off := summary["nearly_off_share"]) and not bars:
        marks.append(f"{share_text(off).capitalize()} of the mirrors are off over 95% of the time.")
    return marks


def remedy_table(summary: Summary) -> list[list[str]]:
    """A heading, then a row for each remedy."""
    heat, spare = summary["thermal"], time_text(3600 * (summary["spare_h"] or 0))
    names = {
        "none": "as it is",
        "idle": f"idle for {spare}" + " more" * bool(summary["settings"]["idle"]),
        "compensate": f"compensate for {spare}",
    }
    has_curve = bool(heat) and heat["limit_c"] is not None
    heading = ["remedy", "worst duty", f"outside {band_text(summary)}"]
    rows = [heading + ["verdict"] * bool(heat) + ["array may reach", "margin"] * has_curve]
    for own in summary["remedies"]:
        row = [names[own["name"]], duty_text(own["worst_on"]), share_text(own["beyond_share"])]
        row += [own["verdict"]] * bool(heat)
        if has_curve:
            row += [limit_text(own["limit_c"]), f"{own['margin_c']:+.1f} C"]
        rows.append(row)
    return rows


def advice(summary: Summary, device: Device, idle: IdleTime | None) -> list[str]:
    """What should change. `idle` is what meets the curve if there is one, and else the aim."""
    heat = summary["thermal"]
    steps = _temperature_advice(summary, device) if heat else []
    has_curve = bool(heat) and heat["limit_c"] is not None
    if not _meets_goal(summary["remedies"][0]):
        goal = "meet the curve" if has_curve else f"keep every mirror within {band_text(summary)}"
        ways = [_idle_advice(summary, idle, goal), *_compensation_advice(summary, goal)]
        steps += ways if idle and idle.fits else reversed(ways)  # What works comes first.
        steps += [_cooling_advice(summary)] if has_curve else []
        steps += [_bar_advice(summary)] if summary["bars"] else []
    hint = "" if heat else " For a verdict on the sheet's limits, give a temperature (--array-c)."
    return steps or [f"Nothing needs to change.{hint}"]


def _meets_goal(remedy: dict[str, Any]) -> bool:
    margin_c = remedy["margin_c"]
    return not remedy["beyond_share"] if margin_c is None else bool(margin_c >= -SLACK)


def _temperature_advice(summary: Summary, device: Device) -> list[str]:
    heat = summary["thermal"]
    broken = [own["name"] for own in heat["checks"][1:] if own["verdict"] == OVER]
    steps = [f"Lower the {name}: no change of duty helps there." for name in broken]
    worst, verdict = duty_text(summary["worst_on"]), heat["array_verdict"]
    any_duty = f"{device.any_duty_max_array_c:g} C, which allows any duty"
    if verdict == UNDER:
        steps.append(f"Warm the array to {device.min_array_c:g} C or more.")
    elif verdict == NEEDS_CURVE:
        steps.append(
            f"Look up {worst} on your data sheet's derating curve, or give the curve with "
            f"--derating. Or cool the array to {any_duty}."
        )
    elif verdict == OVER and heat["limit_c"] is None:
        steps.append(
            f"Cool the array: to {any_duty}, or to what your --derating curve allows at {worst}."
        )
    elif verdict == WITHIN and heat["limit_c"] is None and summary["beyond_share"]:
        steps.append("At this temperature the sheet allows any duty, so the rest is optional.")
    return steps


def _idle_advice(summary: Summary, idle: IdleTime | None, goal: str) -> str:
    if idle is None:
        return f"No idle time would {goal}."
    if idle.hours is None:
        percent = _percent_at_least(idle.share)
        return f"Idle at 50/50 for {percent} of the powered time (--idle {percent}) to {goal}."
    settings, minutes = summary["settings"], math.ceil(idle.hours * 60 - 1e-6)
    if not idle.fits:
        text = f"Idling alone cannot {goal}: that takes {time_text(60 * minutes)} a day, more "
        text += "than the day has left."
        if settings["black"]:  # The content's hours then do not simply scale.
            return text
        fewer_h = settings["hours"] * HOURS_A_DAY / (HOURS_A_DAY - idle.spare_hours)
        return f"{text} It would do for {math.floor(fewer_h * 10) / 10:g} h of content a day."
    rounding_h = (minutes / 60 - idle.hours) / (1 - settings["black"])
    if rounding_h > idle.spare_hours + SLACK:
        return f"Idle at 50/50 for all the time that the day has left to {goal}."
    in_all = " in all" * bool(settings["idle"])
    flag = f"{minutes // 60}h{minutes % 60}min".removeprefix("0h").replace("h0min", "h")
    return f"Idle at 50/50 for {time_text(60 * minutes)} a day{in_all} (--idle {flag}) to {goal}."


def _percent_at_least(share: float) -> str:
    digits = 1 if share < 0.999 else 6
    return f"{math.ceil(share * 10 ** (digits + 2) - 1e-6) / 10**digits:.10g}%"


def _compensation_advice(summary: Summary, goal: str) -> list[str]:
    if not summary["compensation_s"]:
        return []
    pattern = "the pattern from --compensate with the light off"
    if summary["spare_h"] is None:
        seconds, content = time_text(summary["compensation_s"]), time_text(summary["duration_s"])
        return [
            f"Looping {pattern}, {seconds} for each {content} of content, brings every mirror "
            "to 50/50. Give --hours to fit it to your day."
        ]
    after = summary["remedies"][-1]
    enough = "enough" if _meets_goal(after) else "not enough"
    return [
        f"Looping {pattern}, for the spare {time_text(3600 * summary['spare_h'])}, leaves the "
        f"worst mirror at {duty_text(after['worst_on'])}: {enough} to {goal}."
    ]


def _cooling_advice(summary: Summary) -> str:
    def target(remedy: dict[str, Any]) -> str:
        ceramic_c = remedy["max_ceramic_c"]
        ceramic = "" if ceramic_c is None else f" (the ceramic to {limit_text(ceramic_c)})"
        return limit_text(remedy["limit_c"]) + ceramic

    now, best = summary["remedies"][0], summary["remedies"][-1]
    both = "" if best is now or _meets_goal(best) else f", or to {target(best)} with compensation"
    return f"Cooling the array to {target(now)} meets the curve with no other change{both}."


def _bar_advice(summary: Summary) -> str:
    bars, settings = summary["bars"], summary["settings"]
    gray, lifted = "gray at half of full light", duty_text(bars["min_on_if_gray"])
    if isinstance(settings.get("gamma"), float | int) and settings.get("gain") == 1:
        gray = f"{0.5 ** (1 / settings['gamma']):.0%} gray"
    cover = "--fit cover removes them, unless they are part of the picture"
    if settings.get("fit") in ("cover", "stretch"):
        cover = "They are part of the picture, so cropping the files removes them"
    return (
        f"Black bars show for {share_text(bars['screen_share'])} of the content's time. {cover}. "
        f"Bars of {gray} would lift the darkest mirror there to {lifted}."
    )
