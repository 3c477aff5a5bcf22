"""The public `estimate_duty`, and its result."""

import inspect
import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from numbers import Number
from pathlib import Path
from typing import Any, Unpack

from dmdplanes.errors import notice
from dmdplanes.media.inputs import Inputs
from dmdplanes.parsing.options import checked_flag, flag_name
from dmdplanes.render.dwell import Seconds
from dmdplanes.system.messages import count_text, duty_text, time_text
from dmdplanes.system.output import open_output, output_file_path, output_path

from .advice.against import EarlierReport
from .advice.assessment import Assessment
from .advice.remedies import check_time_to_compensate, heat_as_it_is
from .library.job import LibraryJob
from .library.result import FileDuty
from .measuring.sums import Floats
from .report.folder import check_file_beside_report, check_report_folder, write_report
from .settings import DEFAULT_STILL_S, DutyOptions


class Duty:
    """What a library does to the mirrors. Maps are (rows, columns). A notebook shows the map."""

    def __init__(self, assessment: Assessment, has_report: bool) -> None:
        self._assessment, self._library = assessment, assessment.library
        self._has_report = has_report

    @property
    def on(self) -> Floats:
        """Each mirror's share of time on, idle and black time included."""
        return self._library.on

    @property
    def mean_on(self) -> float:
        return self._library.mean_on

    @property
    def min_on(self) -> float:
        return self._library.min_on

    @property
    def max_on(self) -> float:
        return self._library.max_on

    @property
    def mean_on_error(self) -> float | None:
        """By how much the mean may be off. None if the result is exact."""
        return self._library.mean_on_error

    @property
    def max_error(self) -> float | None:
        """With `tolerance`, by how much any mirror may be off. None if the result is exact."""
        return self._library.max_error

    @property
    def longest_on_s(self) -> Seconds | None:
        """Each mirror's longest time fully on. None if `tolerance` took a sample."""
        return self._library.longest_on_s

    @property
    def longest_off_s(self) -> Seconds | None:
        return self._library.longest_off_s

    @property
    def frames(self) -> int:
        return self._library.frames

    @property
    def duration_s(self) -> float:
        """Time on screen, without idle and black time."""
        return self._library.duration_s

    @property
    def files(self) -> list[FileDuty]:
        return self._library.files

    @property
    def skipped(self) -> list[str]:
        """The files that could not be read. `files` says why."""
        return self._library.skipped

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `duty --json` prints. `write_report` adds the regions and percentiles."""
        return self._assessment.as_json(with_details=self._has_report)

    def write_report(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Writes what `duty -o` does, and returns the path of report.html.

        An earlier report is replaced. Any other file of one of its names needs `force`.
        """
        page = write_report(self._assessment, output_path(folder), checked_flag("force", force))
        self.summary.update(asdict(self._assessment.details))
        return page

    def __repr__(self) -> str:
        library = self._library
        read = {file.path for file in self.files if not file.problem}
        content = f"{count_text(len(read), 'file')} ({time_text(self.duration_s)})"
        skipped = f", {len(self.skipped)} skipped" if self.skipped else ""
        mean, low, high = map(duty_text, (self.mean_on, self.min_on, self.max_on))
        spread = f"mean {mean}, from {low} to {high}"
        verdict = f", {heat.verdict}" if (heat := heat_as_it_is(library)) else ""
        device = library.context.header.device.name
        return f"<Duty: {device}, {content}{skipped}, {spread}{verdict}>"

    def _repr_png_(self) -> bytes:
        from .report.maps import duty_picture

        return duty_picture(self._library)


def estimate_duty(
    inputs: Inputs,
    *,
    still_seconds: float | str | None = DEFAULT_STILL_S,
    idle: float | str = 0,
    black: float | str = 0,
    caic: bool = False,
    labb: bool = False,
    labb_strength: int | None = None,
    quick: bool = False,
    cache: bool = True,
    scheduler: str | None = None,
    report: str | os.PathLike[str] | None = None,
    compensate: str | os.PathLike[str] | None = None,
    force: bool = False,
    **options: Unpack[DutyOptions],
) -> Duty:
    """Works out each mirror's landed duty cycle over files, folders, playlists and dumps.

    `inputs` may also be an array, read as a .npy file is, or any iterable of images. `idle` and
    `black` are shares of the powered time or, with `hours` of content a day, also times such as
    "2h". `caic` and `labb` apply models of adaptive brightness. `quick` samples key frames.
    `scheduler` is a Dask address. `report` is a folder for the report, and `compensate` a file for
    the pattern that evens out the duty; both are checked before the long work. The other keywords
    are the options of `dmdplanes duty`. Files that cannot be read are skipped and named in the
    result; if none can be read, that is an error.
    """
    spelled_out = {
        "still_seconds": still_seconds,
        "idle": idle,
        "black": black,
        "caic": caic,
        "labb": labb,
        "labb_strength": labb_strength,
        "quick": quick,
        "cache": cache,
        "scheduler": scheduler,
    }
    # A default in the signature must not count as an option that was given.
    given = {name: own for name, own in spelled_out.items() if not _is_default(name, own)}
    return Duty(assess(inputs, {**given, **options}, report, compensate, force), report is not None)


def assess(
    inputs: Inputs, given: Mapping[str, object], report: object, compensate: object, force: bool
) -> Assessment:
    """The work of `estimate_duty` and of the command. `given` holds no option's default."""
    force = checked_flag("force", force)
    folder = None if report is None else output_path(report)
    pattern = None if compensate is None else output_file_path(compensate)
    command = _command_text(inputs, given)
    job = LibraryJob(inputs, given)
    if folder:
        check_report_folder(folder, force, job.input_files)
    if pattern:
        check_time_to_compensate(job.duty)
        check_file_beside_report(pattern, folder, force, job.input_files)
    if force and not folder and not pattern:
        notice("--force has no effect without -o or --compensate")
    against = job.duty.against
    earlier = EarlierReport.read(against, job.settings.device) if against else None
    library = job.run()
    if pattern:  # With `days`, the day's hours are known only now.
        check_time_to_compensate(library.context.duty)
    result = Assessment(library, earlier, command)
    if folder:
        write_report(result, folder, force)
    if pattern:
        from .advice.compensation import write_compensation

        with open_output(pattern, force) as file:
            write_compensation(library, file)
    return result


def _is_default(name: str, value: object) -> bool:
    default = inspect.signature(estimate_duty).parameters[name].default
    return isinstance(value, str | int | float | None) and value == default


def _command_text(inputs: object, options: Mapping[str, object]) -> str:
    """The command that gives this result. What has no form there stands as <its type>."""

    def text(value: object) -> str:
        if isinstance(value, os.PathLike):
            return os.fsdecode(value)
        if isinstance(value, Mapping) and all(isinstance(own, str) for own in value.values()):
            return ",".join(f"{name}={own}" for name, own in value.items())
        if isinstance(value, list | tuple) and len(value) <= 8:
            return ",".join(map(text, value))
        return str(value) if isinstance(value, str | Number) else f"<{type(value).__name__}>"

    is_paths = isinstance(inputs, list | tuple) and all(
        isinstance(own, str | os.PathLike) for own in inputs
    )
    paths = inputs if is_paths and isinstance(inputs, Sequence) else [inputs]
    words = ["dmdplanes", "duty", *map(text, paths)]
    for name, value in sorted(options.items()):
        if value is (name != "cache"):
            words.append(flag_name(name if value else f"no_{name}"))
        elif value is not None and not isinstance(value, bool):
            words += [flag_name(name), text(value)]
    return shlex.join(words)
