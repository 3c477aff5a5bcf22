"""What would bring the mirrors back toward 50/50. It balances time, and promises no lifetime."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.duty.settings import HOURS_A_DAY, DutySettings
from dmdplanes.errors import UsageError
from dmdplanes.model.thermal.checks import SLACK
from dmdplanes.model.thermal.limits import judge


@dataclass(frozen=True)
class Remedy:
    """A use of the spare hours. It keeps the mirrors' order, so the extremes tell the outcome."""

    name: str
    spare_share: float = 0
    """Of the whole day, added to the powered time."""
    pull: float = 0
    """How far from 50/50 the added time may hold a mirror."""

    def on_after(self, on: float) -> float:
        distance = abs(on - 0.5) * (1 - self.spare_share) - self.pull * self.spare_share
        return 0.5 + math.copysign(max(0, distance), on - 0.5) if self.spare_share else on

    def distance_before(self, distance: float) -> float:
        """How far from 50/50 a mirror may be now, to end within this distance."""
        return (distance + self.pull * self.spare_share) / (1 - self.spare_share)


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
    """How far from 50/50 the derating curve lets a mirror be, if there is one and any duty does."""
    context = duty.context
    if not context.thermal.derating:
        return None
    at_best = judge(context.header.device, context.thermal, 0.5)
    if (at_best.margin_c or 0) < -SLACK:
        return None
    return context.thermal.derating.widest_distance(at_best.array_c)


def distance_of_concern(duty: LibraryDuty) -> float:
    """Mirrors beyond it are out of range: the aim's, or the curve's if only that is broken."""
    aim, curve = aim_distance(duty.context.duty), curve_distance(duty)
    meets_aim = abs(worse_of(duty.min_on, duty.max_on) - 0.5) <= aim + SLACK
    return curve if meets_aim and curve is not None else aim


def share_below(duty: LibraryDuty, on: float) -> float:
    return int(duty.min_on < on and np.count_nonzero(duty.on < on - SLACK)) / duty.on.size


def share_above(duty: LibraryDuty, on: float) -> float:
    return int(duty.max_on > on and np.count_nonzero(duty.on > on + SLACK)) / duty.on.size


def compare_remedies(duty: LibraryDuty) -> list[dict[str, Any]]:
    """What each leaves, starting with none at all."""
    remedies = [Remedy("none")]
    if spare := float(duty.context.duty.spare_hours / HOURS_A_DAY):
        remedies += [Remedy("idle", spare), Remedy("compensate", spare, pull=0.5)]
    return [_outcome(duty, remedy) for remedy in remedies]


def _outcome(duty: LibraryDuty, remedy: Remedy) -> dict[str, Any]:
    context, low, high = duty.context, remedy.on_after(duty.min_on), remedy.on_after(duty.max_on)
    worst = worse_of(low, high)
    heat = judge(context.header.device, context.thermal, worst) if context.thermal.given else None
    distance = remedy.distance_before(aim_distance(context.duty))
    beyond = share_below(duty, 0.5 - distance) + share_above(duty, 0.5 + distance)
    return {
        "name": remedy.name,
        "min_on": low,
        "max_on": high,
        "worst_on": worst,
        "beyond_share": round(beyond * duty.on.size) / duty.on.size,
        **{
            key: heat and getattr(heat, key)
            for key in ("verdict", "limit_c", "margin_c", "max_ceramic_c")
        },
    }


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
    for side, on in ((-1, duty.min_on), (1, duty.max_on)):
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
