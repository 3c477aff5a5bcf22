"""Works out the facts of a duty result: what `duty --json` prints."""

from dataclasses import replace

import numpy as np

from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.render.dwell import Seconds

from .against import EarlierReport
from .bars import describe_bars, keystone_wedges
from .changes import try_changes
from .records import Summary
from .remedies import (
    AS_IT_IS,
    aim_distance,
    compare_remedies,
    compensation_s,
    curve_distance,
    heat_as_it_is,
    idle_needed,
    meets_goal,
    share_above,
    share_below,
)
from .wording import Wording

_NEARLY_OFF = 0.05


def summarize(duty: LibraryDuty, earlier: EarlierReport | None) -> Summary:
    context, on, remedies = duty.context, duty.on, compare_remedies(duty)
    device, now, aim = context.header.device, remedies[AS_IT_IS], aim_distance(context.duty)
    row, column = map(int, np.unravel_index((on == now.worst_on).argmax(), on.shape))
    for_aim, for_curve = idle_needed(duty, aim), idle_needed(duty, curve_distance(duty))
    changes, with_gray_bars = ([], None) if meets_goal(now, context.duty) else try_changes(duty)
    read = [file for file in duty.files if not file.problem]
    too_bright = 0.5 + aim - (duty.max_error or 0)
    facts = Summary(
        device=device.name,
        columns=device.columns,
        rows=device.rows,
        files=len({file.path for file in read}),
        cached_files=len({file.path for file in read if file.status == "cached"}),
        frames=duty.frames,
        duration_s=duty.duration_s,
        mean_on=duty.mean_on,
        min_on=duty.min_on,
        max_on=duty.max_on,
        estimate=bool(duty.mean_on_error or duty.max_error),
        mean_on_error=duty.mean_on_error,
        max_error=duty.max_error,
        worst_on=now.worst_on,
        worst_column=column,
        worst_row=row,
        longest_on_s=_longest_s(duty.longest_on_s),
        longest_off_s=_longest_s(duty.longest_off_s),
        longest_is_bound=duty.longest_is_bound,
        within_on=0.5 + aim,
        beyond_share=now.beyond_share,
        bright_share=share_above(on, too_bright) if now.beyond_share else 0.0,
        nearly_off_share=share_below(on, _NEARLY_OFF),
        bars=describe_bars(duty, with_gray_bars),
        passes_check=now.passes_check,
        spare_h=float(context.duty.spare_hours) if context.duty.hours else None,
        remedies=list(remedies.values()),
        changes=changes,
        idle_needed=for_aim.share if for_aim else None,
        idle_needed_for_curve=for_curve.share if for_curve else None,
        compensation_s=compensation_s(duty),
        thermal=heat_as_it_is(duty),
        against=earlier.compared_with(on) if earlier else None,
        skipped=duty.skipped,
        skipped_reasons=[file.problem for file in duty.files if file.problem],
        skipped_share=duty.skipped_share,
        backend=context.backend.name,
        backend_detail=context.backend.detail,
        backend_note=context.backend.note,
        decode=context.decode,
        settings=context.header.settings | context.duty.as_record(),
        finding=[],
        advice=[],
    )
    wedges = keystone_wedges(duty)
    has_dark_wedges = wedges is not None and bool((on[wedges > 0] == now.worst_on).any())
    words = Wording(facts, context.duty)
    return replace(
        facts,
        finding=words.finding(has_dark_wedges),
        advice=words.advice(
            device, for_curve if context.thermal.derating else for_aim, has_dark_wedges
        ),
    )


def _longest_s(times_s: Seconds | None) -> float | None:
    return None if times_s is None else max(0.0, round(float(times_s.max()), 6))
