"""The options that `duty` has beside the render and thermal ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

from dmdplanes.errors import UsageError
from dmdplanes.model.devices import DeviceLike
from dmdplanes.model.settings import RenderOptions
from dmdplanes.model.thermal.settings import ThermalOptions
from dmdplanes.parsing.numbers import parse_duty, parse_share
from dmdplanes.parsing.options import OptionSet, flag, option, positive_seconds, whole_number

MEASURING = "Measuring each file"  # These are part of the cache's key.
USE = "How the DMD is used"
RUNNING = "Large libraries"

_DEFAULT_LABB_STRENGTH = 128


def _time_share(value: object) -> Fraction:
    share = parse_share(value)
    if not 0 <= share <= 1:
        raise ValueError(f"{value} is not a share of time such as 0.2 or 20%")
    return share


@dataclass(frozen=True)
class DutySettings(OptionSet):
    idle: Fraction = option(
        0, _time_share, "SHARE", "Of all time, spent at 50/50: 0.2 or 20%.", USE
    )
    black: Fraction = option(0, _time_share, "SHARE", "Of all time, spent showing black.", USE)
    within: Fraction = option(
        "75/25", parse_duty, "ON/OFF", "The duty to aim for.", USE, record_as=""
    )
    still_seconds: Fraction = option(
        5, positive_seconds, "TIME", "How long a still lasts.", MEASURING
    )
    caic: bool = option(False, flag, "", "Apply a model of CAIC.", MEASURING)
    labb: bool = option(False, flag, "", "Apply a model of LABB.", MEASURING)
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
        if own.idle + own.black > 1:
            raise UsageError("--idle and --black are shares of all time, so together at most 100%")
        is_given = "labb_strength" in own.given
        strength = own.labb_strength if is_given else _DEFAULT_LABB_STRENGTH * own.labb
        return replace(own, labb=strength > 0, labb_strength=strength)

    @property
    def content_share(self) -> Fraction:
        """Of all time, spent showing the content."""
        return 1 - self.idle - self.black


class DutyOptions(RenderOptions, ThermalOptions, total=False):
    """The keywords of `estimate_duty` that its signature does not spell out."""

    device: DeviceLike
    within: float | str
