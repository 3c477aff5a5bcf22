"""The public `estimate_duty`, and its result."""

import os
from dataclasses import fields
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import Any, Unpack

from dmdplanes.media.inputs import Inputs
from dmdplanes.system.messages import count_text, duty_text, time_text
from dmdplanes.system.output import output_path

from .advice.summary import summarize, summarize_regions
from .library.job import LibraryJob
from .library.result import LibraryDuty
from .settings import DutyOptions, DutySettings


class Duty(LibraryDuty):
    """What a library does to the mirrors. In a notebook, it shows its map."""

    @classmethod
    def of(cls, job: LibraryJob) -> "Duty":
        result = job.run()
        return cls(*(getattr(result, own.name) for own in fields(result)))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `duty --json` prints. `write_report` adds the regions and percentiles."""
        return summarize(self)

    def write_report(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Writes what `duty -o` does, and returns the path of report.html.

        An earlier report is replaced. Any other file of one of its names needs `force`.
        """
        from .advice.regions import find_regions
        from .report.folder import write_report

        regions = find_regions(self)
        self.summary.update(summarize_regions(self, regions.described))
        return write_report(output_path(folder), self, self.summary, regions.numbers, force)

    def __repr__(self) -> str:
        content = f"{count_text(self.summary['files'], 'file')} ({time_text(self.duration_s)})"
        skipped = f", {len(self.skipped)} skipped" if self.skipped else ""
        mean, low, high = map(duty_text, (self.mean_on, self.min_on, self.max_on))
        spread = f"mean {mean}, from {low} to {high}"
        verdict = f", {self.summary['thermal']['verdict']}" if self.summary["thermal"] else ""
        device = self.context.header.device.name
        return f"<Duty: {device}, {content}{skipped}, {spread}{verdict}>"

    def _repr_png_(self) -> bytes:
        from .report.maps import draw_duty

        file = BytesIO()
        draw_duty(self.on, self.summary, file)
        return file.getvalue()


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
    **options: Unpack[DutyOptions],
) -> Duty:
    """Works out each mirror's landed duty cycle over files, folders, playlists and dumps.

    `inputs` may also be an array, read as a .npy file is, or any iterable of images. `idle` and
    `black` are shares of the powered time or, with `hours` of content a day, also times such as
    "2h". `caic` and `labb` apply models of adaptive brightness. `quick` samples key frames.
    `scheduler` is a Dask address. The other keywords are `within`, and the render and thermal
    options. Files that cannot be read are skipped and named in the result; if none can be read,
    that is an error.
    """
    arguments, declared = locals(), DutySettings.declared()
    # A default in the signature must not count as an option that was given.
    own = {
        name: value
        for name, value in arguments.items()
        if name in declared and not _is_default(value, declared[name].default)
    }
    return Duty.of(LibraryJob(inputs, {**own, **options}))


def _is_default(value: object, default: object) -> bool:
    return isinstance(value, str | int | float | None) and value == default
