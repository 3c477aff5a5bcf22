"""The options that `duty` has beside the render and thermal ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

from dmdplanes.errors import UsageError
from dmdplanes.model.devices import DeviceLike
from dmdplanes.model.settings import RenderOptions
from dmdplanes.model.thermal.settings import ThermalOptions
from dmdplanes.parsing.numbers import is_time, parse_duty, parse_hours, parse_share
from dmdplanes.parsing.options import OptionSet, flag, option, positive_seconds, whole_number

MEASURING = "Measuring each file"  # These are part of the cache's key.
USE = "How the DMD is used"
RUNNING = "Large libraries"

_DEFAULT_LABB_STRENGTH = 128
HOURS_A_DAY = 24


def _hours(value: object) -> Fraction:
    hours = parse_hours(value) / 3600
    if not Fraction(1, 3600) <= hours <= HOURS_A_DAY:
        raise ValueError(f"{value} is not a time a day, above 0 and up to 24 hours")
    return hours


def _share_or_hours(value: object) -> Fraction:
    if is_time(value):
        return parse_hours(value) / 3600
    share = parse_share(value)
    if not 0 <= share <= 1:
        raise ValueError(f"{value} is not a share such as 0.2 or 20%, nor a time a day such as 2h")
    return share


@dataclass(frozen=True)
class DutySettings(OptionSet):
    """Once checked, `idle` and `black` are shares of the powered time, however they were given."""

    hours: Fraction | None = option(
        None, _hours, "H", "Hours of content a day. In spare hours the DMD is powered down.", USE
    )
    idle: Fraction = option(
        0, _share_or_hours, "SHARE|TIME", "Spent at 50/50: 20%, or with --hours also 2h.", USE
    )
    black: Fraction = option(
        0, _share_or_hours, "SHARE|TIME", "Spent showing black, which is not powered down.", USE
    )
    within: Fraction = option(
        "75/25", parse_duty, "ON/OFF", "The duty to aim for.", USE, record_as=""
    )
    still_seconds: Fraction = option(
        5, positive_seconds, "TIME", "How long a still lasts.", MEASURING
    )
    caic: bool = option(False, flag, "", "Model content-adaptive illumination control.", MEASURING)
    labb: bool = option(False, flag, "", "Model local area brightness boost.", MEASURING)
    labb_strength: int = option(
        None,
        whole_number(0, 255),
        "0..255",
        "How far LABB lifts dark regions.  [default: 128 with --labb]",
        MEASURING,
    )
    quick: bool = option(False, flag, "", "Estimate from key frames.", MEASURING)
    cache: bool = option(True, flag, "", "Neither read nor keep each file's sums.", RUNNING)
    scheduler: str | None = option(
        None, str, "ADDRESS", "Run on this Dask cluster.", RUNNING, record_as=""
    )

    @classmethod
    def of(cls, options: Mapping[str, object]) -> Self:
        own = super().of(options)
        own = replace(own, **_shares_of_powered_time(own))
        is_given = "labb_strength" in own.given
        strength = own.labb_strength if is_given else _DEFAULT_LABB_STRENGTH * own.labb
        return replace(own, labb=strength > 0, labb_strength=strength)

    @property
    def content_share(self) -> Fraction:
        """Of the powered time, spent showing the content."""
        return 1 - self.idle - self.black

    @property
    def spare_hours(self) -> Fraction:
        """A day, powered down. Without --hours, none are known."""
        return HOURS_A_DAY - self.hours / self.content_share if self.hours else Fraction(0)

    def is_time_a_day(self, name: str) -> bool:
        """Whether `idle` or `black` was given as a time, which more idling does not stretch."""
        return is_time(self.given.get(name))


def _shares_of_powered_time(own: DutySettings) -> dict[str, Any]:
    amounts = {"idle": own.idle, "black": own.black}
    times = {name: amount for name, amount in amounts.items() if own.is_time_a_day(name)}
    shares = sum(amount for name, amount in amounts.items() if name not in times)
    if times and not own.hours:
        raise UsageError(f"--{min(times)} is a time a day, so give --hours too; or give a share")
    if shares > 1:
        raise UsageError("--idle and --black are shares of all time, so together at most 100%")
    if not own.hours:
        return {}
    fixed_hours = own.hours + sum(times.values())
    if fixed_hours > HOURS_A_DAY * (1 - shares):
        raise UsageError(
            "--hours, --idle and --black come to more than 24 hours a day; shorten one "
            "(a bare number is a share: write hours as in 1h)"
        )
    return {name: hours * (1 - shares) / fixed_hours for name, hours in times.items()}


class DutyOptions(RenderOptions, ThermalOptions, total=False):
    """The keywords of `estimate_duty` that its signature does not spell out."""

    device: DeviceLike
    hours: float | str | None
    within: float | str
