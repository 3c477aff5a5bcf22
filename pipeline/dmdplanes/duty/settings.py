"""The options that `duty` has beside the render and thermal ones."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

from dmdplanes.errors import UsageError
from dmdplanes.model.devices import DeviceLike
from dmdplanes.model.settings import SharedRenderOptions
from dmdplanes.model.thermal.settings import ThermalOptions
from dmdplanes.parsing.numbers import is_time, parse_celsius, parse_duty, parse_hours, parse_share
from dmdplanes.parsing.options import (
    Choice,
    OptionSet,
    flag,
    option,
    whole_number,
)
from dmdplanes.parsing.table import key_of

MEASURING = "Measuring each file"  # These are part of the cache's key.
USE = "How the DMD is used"
RUNNING = "Large libraries"
PLAYLISTS = "Playlists"
REPORT = "The report"

PLAYLIST_COLUMNS = "path", "plays", "seconds", "minutes", "hours", "start", "stop", "days"
_DEFAULT_LABB_STRENGTH = 128
DEFAULT_STILL_S = 5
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


def _columns(value: object) -> dict[str, str]:
    if isinstance(value, Mapping):
        pairs = [(str(name), "=", str(heading)) for name, heading in value.items()]
    else:  # A heading may hold a comma.
        pairs = [part.partition("=") for part in re.split(r"[,;](?=[^,;=]*=)", str(value))]
    columns: dict[str, str] = {}
    for name, sign, heading in pairs:
        if not sign:
            raise ValueError(f"expected pairs, as in path=Media,seconds=Duration, not {value!r}")
        if (column := Choice(*PLAYLIST_COLUMNS)(name)) in columns:
            raise ValueError(f"{column} is given twice")
        if heading.strip() and key_of(heading) in map(key_of, columns.values()):
            raise ValueError(f"{heading!r} is given for two columns")
        columns[column] = heading.strip()
    return columns


def _folder(value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"expected a folder, not {value!r}")
    return Path(value)


def _margin_c(value: object) -> float:
    if not 0 <= (margin_c := parse_celsius(value)) <= 100:
        raise ValueError(f"{value} is not a margin from 0 to 100 C")
    return margin_c


def _tolerance(value: object) -> Fraction:
    if not Fraction(1, 1000) <= (share := parse_share(value)) <= Fraction(1, 4):
        raise ValueError(f"{value} is not a share from 0.1% to 25%; write it as 2% or 0.02")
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
    margin_c: float = option(
        0, _margin_c, "C", "The advice and --check keep this far under the derating curve.", USE
    )
    columns: Mapping[str, str] | None = option(
        None,
        _columns,
        "NAME=HEADING,...",
        "Which columns of a table are which, as in path=Media,seconds=Duration.",
        PLAYLISTS,
        record_as="",
    )
    media_root: Path | None = option(
        None, _folder, "DIR", "Where a playlist's files are, if not beside it.", PLAYLISTS, ""
    )
    title: str | None = option(None, str, "TEXT", "The report's title.", REPORT, record_as="")
    against: Path | None = option(
        None, _folder, "DIR", "An earlier report, to compare with.", REPORT, record_as=""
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
    tolerance: Fraction | None = option(
        None,
        _tolerance,
        "T",
        "Sample the library until every mirror is this near the exact map, as in 2%.",
        RUNNING,
    )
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


class DutyOptions(SharedRenderOptions, ThermalOptions, total=False):
    """The keywords of `estimate_duty` that its signature does not spell out."""

    device: DeviceLike
    hours: float | str | None
    within: float | str
    tolerance: float | str | None
    margin_c: float | str
    columns: Mapping[str, str] | str | None
    media_root: str | os.PathLike[str] | None
    title: str | None
    against: str | os.PathLike[str] | None
