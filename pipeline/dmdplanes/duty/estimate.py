"""The duty of a whole library."""

import math
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

from dmdplanes.dump.header import Header, header_for
from dmdplanes.dump.reader import is_dump, open_dump
from dmdplanes.errors import Error, UsageError, notice
from dmdplanes.media.listing import Inputs
from dmdplanes.media.source import Notices
from dmdplanes.model.sequence import sequence_for
from dmdplanes.model.settings import Settings
from dmdplanes.parsing.numbers import parse_share, parse_whole
from dmdplanes.parsing.options import flag, parse_option, positive_seconds

from .library.entries import list_entries
from .library.local import Progress, assess_here
from .library.playlist import Entry
from .library.totals import Assessor, FileDuty, SampleSpool, Tally, joined
from .measuring.request import Request
from .measuring.runs import Seconds
from .measuring.sums import Floats

_DEFAULT_LABB_STRENGTH = 128
_APPLY_TO_DUMPS = {"device", "start", "duration", "frames", "backend", "threads", "gpu"}


@dataclass(frozen=True, eq=False)
class Duty:
    """What a library does to the mirrors. Maps are (rows, columns)."""

    on: Floats = field(repr=False)
    """Each mirror's share of time on, idle and black time included."""
    longest_on_s: Seconds = field(repr=False)
    longest_off_s: Seconds = field(repr=False)
    frames: int
    duration_s: float
    """Time on screen, without idle and black time."""
    mean_on_error: float | None
    """None if the result is exact. With `quick`, by how much the mean may be off."""
    files: list[FileDuty] = field(repr=False)
    _header: Header = field(repr=False)
    _options: dict[str, Any] = field(repr=False)
    _backend: tuple[str, str, str] = field(repr=False)

    @cached_property
    def mean_on(self) -> float:
        return float(self.on.mean())

    @cached_property
    def min_on(self) -> float:
        return float(self.on.min())

    @cached_property
    def max_on(self) -> float:
        return float(self.on.max())

    @property
    def skipped(self) -> list[str]:
        """The files that could not be read. `files` says why."""
        return [file.path for file in self.files if file.status == "skipped"]


def estimate_duty(
    inputs: Inputs,
    *,
    still_seconds: float | str = 5,
    idle: float | str = 0,
    black: float | str = 0,
    caic: bool = False,
    labb: bool = False,
    labb_strength: int | None = None,
    quick: bool = False,
    cache: bool = True,
    scheduler: str | None = None,
    **options: Any,
) -> Duty:
    """Works out each mirror's landed duty cycle over files, folders, playlists and dumps.

    `idle` and `black` are shares of all time. `caic` and `labb` apply models of adaptive
    brightness. `quick` samples key frames. `scheduler` is a Dask address. The other keywords are
    the render options. Files that cannot be read are skipped and named in the result; if none can
    be read, that is an error.
    """
    own: dict[str, Any] = {"still_seconds": still_seconds, "idle": idle, "black": black}
    own |= {"caic": caic, "labb": labb, "labb_strength": labb_strength}
    return Estimate(inputs, options, own | {"quick": quick, "cache": cache}).run(scheduler)


class Estimate:
    """Checked options and listed files, ready to run."""

    def __init__(
        self, inputs: Inputs, render_options: Mapping[str, Any], duty_options: Mapping[str, Any]
    ) -> None:
        self._own = _checked(duty_options)
        self._given = {name: value for name, value in render_options.items() if value is not None}
        self.entries = list_entries(inputs)
        self._dump_header = _first_dump_header(self.entries)
        default = {"device": self._dump_header.device} if self._dump_header else {}
        self.settings = Settings.of(default | self._given)
        if self._own["quick"] and self.settings.frames:
            raise UsageError("--quick does not count frames; use --duration in place of --frames")
        self._header = header_for(self.settings, sequence_for(self.settings))

    def run(
        self,
        scheduler: str | None,
        spool: SampleSpool | None = None,
        progress: Progress | None = None,
    ) -> Duty:
        own = self._own
        request = Request(
            *(self.settings, self._header.shares, own["still_seconds"], own["caic"]),
            *(own["labb_strength"], own["quick"], own["cache"], spool is not None),
        )
        if scheduler:
            from .library.cluster import assess_on_cluster

            outcomes = assess_on_cluster(scheduler, request, self.entries, progress)
            backend = "dask", scheduler, ""
        else:
            assessor = Assessor(request)
            outcomes = assess_here(assessor, self.entries, progress)
            used = assessor.meter.backend
            backend = used.name, used.detail, used.note

        files, tally, notices, dumps = [], None, Notices(), 0
        with closing(outcomes):
            for outcome in outcomes:
                files.append(outcome.file)
                tally, dumps = joined(tally, outcome.tally), dumps + outcome.from_dump
                for kind, message in outcome.notices.items():
                    notices.tell(kind, Path(outcome.file.path), message)
                if spool:
                    spool.add(outcome)
                del outcome  # Or its maps would stay in memory while the next file is read.
        problems = [file.problem for file in files if file.problem]
        if not tally:
            others = f" (nor could {len(problems) - 1} more be read)" * (len(problems) > 1)
            raise Error(problems[0] + others if problems else "no input has any time on screen")
        for problem in problems:
            notice(f"skipped {problem}")
        unused = self._given.keys() - _APPLY_TO_DUMPS | {n for n in ("caic", "labb") if own[n]}
        if dumps and unused:
            notice(f"dumps keep their own settings, so --{min(unused)} does not apply to them")
        only_dumps = dumps + len(problems) == len(files)
        header = self._dump_header if self._dump_header and only_dumps else self._header
        return self._result(tally, files, header, backend)

    def _result(
        self, tally: Tally, files: list[FileDuty], header: Header, backend: tuple[str, str, str]
    ) -> Duty:
        own = self._own
        shown = float(1 - own["idle"] - own["black"])
        duration_s = math.fsum(file.screen_s for file in files)
        errors = [file.mean_on_error * file.screen_s for file in files if file.mean_on_error]
        on = tally.on_time.on_share()
        return Duty(
            on=on if shown == 1 else on * shown + float(own["idle"] / 2),
            longest_on_s=tally.runs.longest_on_s,
            longest_off_s=tally.runs.longest_off_s,
            frames=sum(file.frames for file in files),
            duration_s=duration_s,
            mean_on_error=sum(errors) / duration_s * shown if own["quick"] else None,
            files=files,
            _header=header,
            _options={k: float(v) if isinstance(v, Fraction) else v for k, v in own.items()},
            _backend=backend,
        )


def _checked(options: Mapping[str, Any]) -> dict[str, Any]:
    own = {
        name: parse_option(name, options[name], flag) for name in ("caic", "labb", "quick", "cache")
    }
    own["still_seconds"] = parse_option("still_seconds", options["still_seconds"], positive_seconds)
    own |= {name: parse_option(name, options[name], _time_share) for name in ("idle", "black")}
    if own["idle"] + own["black"] > 1:
        raise UsageError("--idle and --black are shares of all time, so together at most 100%")
    strength = options["labb_strength"]
    if strength is None:
        strength = _DEFAULT_LABB_STRENGTH * own["labb"]
    own["labb_strength"] = parse_option("labb_strength", strength, lambda v: parse_whole(v, 0, 255))
    return own | {"labb": own["labb_strength"] > 0}


def _time_share(value: object) -> Fraction:
    share = parse_share(value)
    if not 0 <= share <= 1:
        raise ValueError(f"{value} is not a share of time such as 0.2 or 20%")
    return share


def _first_dump_header(entries: list[Entry]) -> Header | None:
    """Its device is the default, so that `duty DUMP` needs no --device."""
    for entry in entries:
        with suppress(Error):
            if is_dump(entry.path):
                with open_dump(entry.path) as dump:
                    return dump._header
    return None
