"""A duty result as facts, and as a finding in plain words."""

from dataclasses import asdict
from typing import Any

import numpy as np

from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.model.thermal.limits import judge
from dmdplanes.system.messages import duty_text

from .remedies import compensation_s, idle_needed, worst_on

_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)


def summarize(duty: LibraryDuty) -> dict[str, Any]:
    context, within_on = duty.context, duty.context.duty.within
    on, device, worst = duty.on, context.header.device, worst_on(duty)
    row, column = np.unravel_index((on == worst).argmax(), on.shape)
    limit = abs(float(within_on) - 0.5) + 1e-9
    beyond = np.count_nonzero(on > 0.5 + limit) + np.count_nonzero(on < 0.5 - limit)
    return {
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
        "estimate": duty.mean_on_error is not None,
        "mean_on_error": duty.mean_on_error,
        "worst_on": worst,
        "worst_column": int(column),
        "worst_row": int(row),
        "longest_on_s": round(float(duty.longest_on_s.max()), 6),
        "longest_off_s": round(float(duty.longest_off_s.max()), 6),
        "within_on": 0.5 + abs(float(within_on) - 0.5),
        "beyond_share": int(beyond) / on.size,
        "idle_needed": idle_needed(duty, within_on),
        "compensation_s": compensation_s(duty),
        "thermal": asdict(judge(device, context.thermal, worst)) if context.thermal.given else None,
        "skipped": duty.skipped,
        "skipped_reasons": [file.problem for file in duty.files if file.problem],
        **dict(zip(("backend", "backend_detail", "backend_note"), context.backend, strict=True)),
        "settings": context.header.settings | context.duty.as_record(),
    }


def summarize_regions(duty: LibraryDuty) -> dict[str, Any]:
    """The keys of the summary that take longer, and so come only with a report."""
    from .regions import worst_regions

    percentiles = np.percentile(duty.on, _PERCENTILES).tolist()
    return {
        "percentiles_on": dict(zip(map(str, _PERCENTILES), percentiles, strict=True)),
        "regions": [asdict(region) for region in worst_regions(duty)],
    }


def band_text(summary: dict[str, Any]) -> str:
    high = summary["within_on"]
    return f"{duty_text(1 - high)} to {duty_text(high)}"


def finding(summary: dict[str, Any]) -> str:
    worst, share = summary["worst_on"], summary["beyond_share"]
    if not share:
        return (
            f"Every mirror stays within {band_text(summary)}. The worst is at {duty_text(worst)}."
        )
    amount = "All" if share == 1 else "Under 0.1%" if share < 0.001 else f"{min(share, 0.999):.1%}"
    state = "on" if worst > 0.5 else "off"
    return (
        f"{amount} of the mirrors lie outside {band_text(summary)}. The worst is at "
        f"{duty_text(worst)}: {state} for {max(worst, 1 - worst):.1%} of the time."
    )


def idle_advice(summary: dict[str, Any]) -> str:
    needed = summary["idle_needed"]
    if needed is None:
        return "With this much black or idle time, no idle share can be given."
    if needed < 1e-9:
        return f"No idle time is needed to stay within {band_text(summary)}."
    percent = np.ceil(needed * 1000 - 1e-6) / 10
    band = band_text(summary)
    return f"Idling at 50/50 for {percent:g}% of all time keeps every mirror within {band}."
