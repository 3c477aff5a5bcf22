"""The keys of `duty --json`, each declared once with its meaning. Shares run from 0 to 1."""

from dataclasses import dataclass
from typing import Any

from dmdplanes.model.thermal.limits import Thermal


@dataclass(frozen=True)
class Outcome:
    """What a remedy would leave."""

    name: str
    """Which remedy or change it is."""
    min_on: float
    """The duty of the mirror that is least on."""
    max_on: float
    """The duty of the mirror that is most on."""
    worst_on: float
    """The duty that is furthest from 50/50."""
    beyond_share: float
    """The share of the mirrors that miss the `--within` aim."""
    passes_check: bool
    """Whether `--check` would pass."""
    verdict: str | None
    """The verdict on the data sheet's limits. None without a temperature."""
    limit_c: float | None
    """The highest array temperature that the derating curve allows. None without a curve."""
    margin_c: float | None
    """How far the array is under that limit."""
    max_ceramic_c: float | None
    """The ceramic temperature at which the array would reach that limit."""


@dataclass(frozen=True)
class Change(Outcome):
    """What a change to the content would leave."""

    options: list[str]
    """The arguments to add to the command, to make the change."""


@dataclass(frozen=True)
class Bars:
    """Black bars that are the main reason why some mirrors are too dark."""

    kinds: list[str]
    """Which edges they lie at, as `top bar`."""
    mirror_share: float
    """The share of the mirrors that they cover."""
    screen_share: float
    """The share of the content's time in which any file has bars."""
    min_on: float
    """The duty of the darkest mirror in them."""
    min_on_if_gray: float
    """That duty if the bars were a gray of half the full light."""


@dataclass(frozen=True)
class Against:
    """The earlier report that `--against` names."""

    verdict: str | None
    """Its verdict. None if it had no temperature."""
    passes_check: bool | None
    """Whether it passed `--check`. None if it is too old to say."""
    worst_on: float
    """Its worst duty."""
    within_on: float | None
    """Its aim."""
    beyond_share: float | None
    """The share of its mirrors that missed that aim."""
    margin_c: float | None
    """Its margin under the derating curve."""
    max_change: float
    """The largest change in any mirror's duty since then."""


@dataclass(frozen=True)
class Summary:
    """The fields of `dmdplanes duty --json`."""

    device: str
    """The device's name."""
    columns: int
    """The array's width in mirrors."""
    rows: int
    """The array's height in mirrors."""
    files: int
    """How many different files were read."""
    cached_files: int
    """How many of those came from the cache."""
    frames: int
    """How many frames they hold."""
    duration_s: float
    """The content's time on screen, without idle and black time."""
    mean_on: float
    """The mean duty of all mirrors."""
    min_on: float
    """The duty of the mirror that is least on."""
    max_on: float
    """The duty of the mirror that is most on."""
    estimate: bool
    """Whether the result comes from a sample of the frames."""
    mean_on_error: float | None
    """How far `mean_on` may be off. None for an exact run."""
    max_error: float | None
    """With `--tolerance`, how far any mirror's duty may be off. None for an exact run."""
    worst_on: float
    """The duty that is furthest from 50/50."""
    worst_column: int
    """The column of a mirror with that duty, from 0 at the left."""
    worst_row: int
    """Its row, from 0 at the top."""
    longest_on_s: float | None
    """The longest time that any mirror stays fully on. None if a sample cannot tell."""
    longest_off_s: float | None
    """The longest time that any mirror stays fully off, likewise."""
    longest_is_bound: bool
    """Whether those two are upper bounds, and not exact."""
    within_on: float
    """The `--within` aim, on its bright side."""
    beyond_share: float
    """The share of the mirrors that miss that aim."""
    bright_share: float
    """The share of the mirrors that miss it on the bright side."""
    nearly_off_share: float
    """The share of the mirrors that are under 5/95."""
    bars: Bars | None
    """Black bars that are to blame, if there are any."""
    passes_check: bool
    """Whether `--check` passes."""
    spare_h: float | None
    """The hours a day in which the DMD is powered down. None if the day is not known."""
    remedies: list[Outcome]
    """The day as it is, then each use of its spare hours."""
    changes: list[Change]
    """The changes to the content that would help."""
    idle_needed: float | None
    """The least `--idle` share that meets the aim, even if the day has no room for it."""
    idle_needed_for_curve: float | None
    """The least that meets the curve with `--margin-c`. Both are None if no share would."""
    compensation_s: float | None
    """How long the compensating pattern plays for each `duration_s` of content."""
    thermal: Thermal | None
    """What `thermal --json` gives for the worst mirror. None without a temperature."""
    against: Against | None
    """The earlier report's figures. None without `--against`."""
    skipped: list[str]
    """The files that could not be read."""
    skipped_reasons: list[str]
    """Why, for each of them."""
    skipped_share: float | None
    """Their share of the schedule's time. None if that is not known."""
    backend: str
    """What did the work."""
    backend_detail: str
    """Its instruction set, GPU or address."""
    backend_note: str
    """Why a faster backend was passed over, if one was."""
    decode: str | None
    """Where video was decoded: `cpu`, `gpu` or `both`. None if none was."""
    settings: dict[str, Any]
    """The options in force."""
    finding: list[str]
    """The result in sentences, the verdict first."""
    advice: list[str]
    """What to do, in sentences."""


@dataclass(frozen=True)
class Culprit:
    """A file that holds a region away from 50/50."""

    path: str
    """The file."""
    share: float
    """Its share of the pull away from 50/50."""
    mean_on: float
    """Its own mean duty in the region."""
    screen_share: float
    """Its share of the content's time."""
    mean_on_if_even: float
    """The region's mean duty if this file were at 50/50 there."""
    mean_on_without: float | None
    """The region's mean duty if the other files filled its time. None for the only file."""


@dataclass(frozen=True)
class Region:
    """Mirrors that are out of range for one reason."""

    kind: str
    """What it looks like."""
    left: int
    """Its first column."""
    top: int
    """Its first row."""
    right: int
    """Its last column."""
    bottom: int
    """Its last row."""
    mirrors: int
    """How many mirrors it holds."""
    mean_on: float
    """Their mean duty."""
    worst_on: float
    """Their worst duty."""
    files: list[Culprit]
    """Up to three files, the one that is best changed first."""


@dataclass(frozen=True)
class ReportDetails:
    """The fields that `duty --json` adds with `-o`, since they take longer."""

    percentiles_on: dict[str, float]
    """The duty at the percentiles 1, 5, 25, 50, 75, 95 and 99."""
    regions: list[Region]
    """The mirrors that are out of range, sorted into regions, worst first."""
