"""What would bring the mirrors back toward 50/50. It balances time, and promises no lifetime."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.duty.measuring.sums import Floats
from dmdplanes.duty.settings import HOURS_A_DAY, DutySettings
from dmdplanes.errors import UsageError
from dmdplanes.model.thermal.checks import INCOMPLETE, SLACK, WITHIN
from dmdplanes.model.thermal.limits import Thermal, judge

from .records import Outcome


@dataclass(frozen=True)
class Remedy:
    """A use of the spare hours. It keeps the mirrors' order, so the extremes tell the outcome."""

    name: str
    label: str
    """For tables and charts."""
    pull: float | None
    """How far from 50/50 the spare hours may hold a mirror. None leaves them unused."""

    def on_after(self, on: float, settings: DutySettings) -> float:
        if self.pull is None:
            return on
        spare = float(settings.spare_hours / HOURS_A_DAY)
        distance = abs(on - 0.5) * (1 - spare) - self.pull * spare
        return 0.5 + math.copysign(max(0, distance), on - 0.5)

    def distance_before(self, distance: float, settings: DutySettings) -> float:
        """How far from 50/50 a mirror may be now, to end within this distance."""
        if self.pull is None:
            return distance
        spare = float(settings.spare_hours / HOURS_A_DAY)
        return (distance + self.pull * spare) / (1 - spare)


AS_IT_IS = Remedy("none", "as it is", pull=None)
IDLE = Remedy("idle", "idle", pull=0)
COMPENSATE = Remedy("compensate", "compensate", pull=0.5)
REMEDIES = {own.name: own for own in (AS_IT_IS, IDLE, COMPENSATE)}


@dataclass(frozen=True)
class IdleTime:
    """All idle time, with what --idle already gives."""

    share: float
    hours: float | None = None
    """A day, if --hours was given."""
    spare_hours: float = 0
    """What the day then has left."""

    @property
    def fits(self) -> bool:
        return self.spare_hours >= -SLACK


def worse_of(min_on: float, max_on: float) -> float:
    return max_on if max_on - 0.5 > 0.5 - min_on else min_on


def aim_distance(settings: DutySettings) -> float:
    return abs(float(settings.within) - 0.5)


def curve_distance(duty: LibraryDuty) -> float | None:
    """How far from 50/50 the derating curve lets a mirror be, with --margin-c to spare.

    None if there is no curve, or if no duty would do.
    """
    context = duty.context
    if not context.thermal.derating:
        return None
    at_best = judge(context.header.device, context.thermal, 0.5)
    if (at_best.margin_c or 0) < context.duty.margin_c - SLACK:
        return None
    return context.thermal.derating.widest_distance(at_best.array_c + context.duty.margin_c)


def distance_of_concern(duty: LibraryDuty) -> float:
    """Mirrors beyond it are out of range. It is the curve's if that decides, and else the aim's."""
    curve = curve_distance(duty)
    distance = aim_distance(duty.context.duty) if curve is None else curve
    if abs(worse_of(*_with_error(duty, duty.min_on, duty.max_on)) - 0.5) <= distance + SLACK:
        return distance
    return max(0, distance - (duty.max_error or 0))


def meets_goal(outcome: Outcome, settings: DutySettings) -> bool:
    """The goal is the curve with --margin-c if there is a curve, and else the aim."""
    if outcome.margin_c is None:
        return not outcome.beyond_share
    return outcome.margin_c >= settings.margin_c - SLACK


def share_below(on: Floats, bound: float) -> float:
    return int(np.count_nonzero(on < bound - SLACK)) / on.size


def share_above(on: Floats, bound: float) -> float:
    return int(np.count_nonzero(on > bound + SLACK)) / on.size


def _with_error(duty: LibraryDuty, min_on: float, max_on: float) -> tuple[float, float]:
    """The extremes at their worst, since a sample's error counts against the content."""
    if not duty.max_error:
        return min_on, max_on
    floor = float(duty.context.duty.idle / 2)
    ceiling = floor + float(duty.context.duty.content_share)
    return max(floor, min_on - duty.max_error), min(ceiling, max_on + duty.max_error)


def judge_heat(duty: LibraryDuty, min_on: float, max_on: float) -> Thermal | None:
    """For the worse of two mirrors. What was not read could be worse still."""
    context = duty.context
    if not context.thermal.given:
        return None
    heat = judge(context.header.device, context.thermal, worse_of(min_on, max_on))
    return replace(heat, verdict=INCOMPLETE) if duty.skipped and heat.verdict == WITHIN else heat


def heat_as_it_is(duty: LibraryDuty) -> Thermal | None:
    return judge_heat(duty, *_with_error(duty, duty.min_on, duty.max_on))


def compare_remedies(duty: LibraryDuty) -> dict[Remedy, Outcome]:
    remedies = REMEDIES.values() if duty.context.duty.spare_hours else [AS_IT_IS]
    return {remedy: outcome_of(duty, duty.on, remedy) for remedy in remedies}


def outcome_of(duty: LibraryDuty, on: Floats, remedy: Remedy = AS_IT_IS) -> Outcome:
    """`on` is the library's map, or what a change to the content makes of it."""
    settings = duty.context.duty
    before = (duty.min_on, duty.max_on) if on is duty.on else (float(on.min()), float(on.max()))
    low, high = (remedy.on_after(own, settings) for own in before)
    at_worst = _with_error(duty, *before)
    heat = judge_heat(duty, *(remedy.on_after(own, settings) for own in at_worst))
    distance = remedy.distance_before(aim_distance(settings), settings)
    beyond = 0.0
    if abs(worse_of(*at_worst) - 0.5) > distance + SLACK:
        distance -= duty.max_error or 0
        beyond = min(1, share_below(on, 0.5 - distance) + share_above(on, 0.5 + distance))
    has_margin = not heat or heat.margin_c is None or heat.margin_c >= settings.margin_c - SLACK
    is_within = heat.verdict == WITHIN if heat else not beyond
    return Outcome(
        name=remedy.name,
        min_on=low,
        max_on=high,
        worst_on=worse_of(low, high),
        beyond_share=round(beyond * on.size) / on.size,
        passes_check=is_within and has_margin and not duty.skipped,
        verdict=heat.verdict if heat else None,
        limit_c=heat.limit_c if heat else None,
        margin_c=heat.margin_c if heat else None,
        max_ceramic_c=heat.max_ceramic_c if heat else None,
    )


def idle_needed(duty: LibraryDuty, distance: float | None) -> IdleTime | None:
    """The least --idle that keeps every mirror this near 50/50. None if no idle time would."""
    settings = duty.context.duty
    idle, black, shown = map(float, (settings.idle, settings.black, settings.content_share))
    if distance is None or not shown:
        return None
    # Times are in units of the content's. Black time is either fixed, or a share of the total.
    black_time, black_share = (
        (black / shown, 0.0) if settings.is_time_a_day("black") else (0.0, black)
    )
    least, most = (1 + black_time) / (1 - black_share), math.inf
    for side, on in zip((-1, 1), _with_error(duty, duty.min_on, duty.max_on), strict=True):
        # A mirror ends (offset / total - black_share / 2) from 50/50.
        offset = (on - idle / 2) / shown - 0.5 - black_time / 2
        need, room = side * offset, distance + side * black_share / 2
        if room > 0:
            least = max(least, need / room)
        elif room < 0:
            most = min(most, need / room)
        elif need > SLACK:
            return None
    if least > most + SLACK:
        return None
    idle_time = least * (1 - black_share) - 1 - black_time
    idle_time = idle_time if idle_time > SLACK else 0.0
    if not settings.hours:
        return IdleTime(idle_time / least)
    hours = float(settings.hours)
    return IdleTime(idle_time / least, idle_time * hours, HOURS_A_DAY - least * hours)


def check_time_to_compensate(settings: DutySettings) -> None:
    if settings.hours and not settings.spare_hours:
        raise UsageError("--compensate needs spare hours, but the day is full; shorten --hours")


def compensation_s(duty: LibraryDuty) -> float | None:
    """How long the compensating pattern is to play, for each time that the content does."""
    settings = duty.context.duty
    if not settings.content_share or (settings.hours and not settings.spare_hours):
        return None
    return compensation_ratio(duty) * duty.duration_s / float(settings.content_share)


def compensation_ratio(duty: LibraryDuty) -> float:
    """Its time over the powered time: all spare hours, or else just enough to reach 50/50."""
    if spare := duty.context.duty.spare_hours:
        return float(spare / (HOURS_A_DAY - spare))
    return 2 * abs(worse_of(duty.min_on, duty.max_on) - 0.5)
