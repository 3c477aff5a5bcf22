"""A duty result as facts: what `duty --json` prints."""

from dataclasses import asdict
from typing import Any

import numpy as np

from dmdplanes.duty.library.file_maps import thinned
from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.model.thermal.checks import SLACK, WITHIN
from dmdplanes.model.thermal.limits import judge

from .bars import bar_shares, find_bars
from .remedies import (
    aim_distance,
    compare_remedies,
    compensation_s,
    curve_distance,
    distance_of_concern,
    idle_needed,
    share_above,
    share_below,
)
from .wording import advice, finding

_NEARLY_OFF = 0.05
_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)


def summarize(duty: LibraryDuty) -> dict[str, Any]:
    context, on, remedies = duty.context, duty.on, compare_remedies(duty)
    device = context.header.device
    worst = remedies[0]["worst_on"]
    beyond = remedies[0]["beyond_share"]
    row, column = np.unravel_index((on == worst).argmax(), on.shape)
    heat = judge(device, context.thermal, worst) if context.thermal.given else None
    for_aim = idle_needed(duty, aim_distance(context.duty))
    for_curve = idle_needed(duty, curve_distance(duty))
    facts = {
        "device": device.name,
        "columns": device.columns,
        "rows": device.rows,
        "files": len(duty.files) - len(duty.skipped),
        "cached_files": sum(file.status == "cached" for file in duty.files),
        "frames": duty.frames,
        "duration_s": duty.duration_s,
        "mean_on": duty.mean_on,
        "min_on": duty.min_on,
        "max_on": duty.max_on,
        "estimate": bool(duty.mean_on_error),
        "mean_on_error": duty.mean_on_error,
        "worst_on": worst,
        "worst_column": int(column),
        "worst_row": int(row),
        "longest_on_s": round(float(duty.longest_on_s.max()), 6),
        "longest_off_s": round(float(duty.longest_off_s.max()), 6),
        "within_on": 0.5 + aim_distance(context.duty),
        "beyond_share": beyond,
        "bright_share": share_above(duty, 0.5 + aim_distance(context.duty)),
        "nearly_off_share": share_below(duty, _NEARLY_OFF),
        "bars": _bars(duty),
        "passes_check": heat.verdict == WITHIN if heat else not beyond,
        "spare_h": float(context.duty.spare_hours) if context.duty.hours else None,
        "remedies": remedies,
        "idle_needed": for_aim and for_aim.share,
        "idle_needed_for_curve": for_curve and for_curve.share,
        "compensation_s": compensation_s(duty),
        "thermal": heat and asdict(heat),
        "skipped": duty.skipped,
        "skipped_reasons": [file.problem for file in duty.files if file.problem],
        **dict(zip(("backend", "backend_detail", "backend_note"), context.backend, strict=True)),
        "decode": context.decode,
        "settings": context.header.settings | context.duty.as_record(),
    }
    idle = for_curve if context.thermal.derating else for_aim
    return facts | {"finding": finding(facts), "advice": advice(facts, device, idle)}


def _bars(duty: LibraryDuty) -> dict[str, Any] | None:
    """Those that hold mirrors out of range."""
    if not (bars := find_bars(duty, 0.5 - distance_of_concern(duty) - SLACK)):
        return None
    covered = np.zeros(duty.on.shape, bool)
    for bar in bars:
        covered[bar.place] = True
    screen_share, shares = bar_shares(duty)
    if_gray = thinned(duty.on) + shares * float(duty.context.duty.content_share) / 2
    return {
        "kinds": [bar.kind for bar in bars],
        "mirror_share": int(np.count_nonzero(covered)) / covered.size,
        "screen_share": screen_share,
        "min_on": float(duty.on[covered].min()),
        "min_on_if_gray": float(if_gray[thinned(covered)].min(initial=1)),
    }


def summarize_regions(duty: LibraryDuty, regions: list[dict[str, Any]]) -> dict[str, Any]:
    """The keys of the summary that take longer, and so come only with a report."""
    percentiles = np.percentile(duty.on, _PERCENTILES).tolist()
    return {
        "percentiles_on": dict(zip(map(str, _PERCENTILES), percentiles, strict=True)),
        "regions": regions,
    }
