"""The report, and the folder that holds it."""

import csv
import io
import json
import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, fields
from numbers import Number
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_128_hexdigest

from dmdplanes.duty.advice.against import EarlierReport
from dmdplanes.duty.advice.records import ReportDetails, Summary
from dmdplanes.duty.library.result import FileDuty, LibraryDuty
from dmdplanes.errors import UsageError, file_errors
from dmdplanes.parsing.options import flag_name
from dmdplanes.system.manifest import OutputFolder
from dmdplanes.system.output import check_output

_NAMES = "report.html", "duty.npy", "duty.png", "summary.json", "files.csv"
_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

# Releases 0.1 and 0.2 wrote no manifest. Their files are known by what lies near their start, and
# their maps by the page beside them, which in 0.2 ends with the maps' checksums.
_OLDER_MARKS = {
    "report.html": b"<title>Landed duty on the ",
    "summary.json": b'"cached_files": ',
    "files.csv": b"path,status,frames,duration_s,screen_s,",
}
_OLDER_CHECKSUM = b"\n<!-- written beside this page: xxh3 "
_MOST_BYTES = 2**30


@dataclass(frozen=True, eq=False)
class Report:
    library: LibraryDuty
    summary: Summary
    details: ReportDetails
    region_numbers: NDArray[np.uint8]
    """For each mirror: its region's number from 1, or 0."""
    earlier: EarlierReport | None
    command: str

    @classmethod
    def of(
        cls, library: LibraryDuty, summary: Summary, earlier: EarlierReport | None, command: str
    ) -> Self:
        from dmdplanes.duty.advice.regions import find_regions

        regions, percentiles = find_regions(library), np.percentile(library.on, _PERCENTILES)
        by_rank = dict(zip(map(str, _PERCENTILES), percentiles.tolist(), strict=True))
        details = ReportDetails(by_rank, regions.described)
        return cls(library, summary, details, regions.numbers, earlier, command)

    def write(self, folder: Path, force: bool) -> Path:
        from .maps import duty_picture
        from .page import render_page

        document = asdict(self.summary) | asdict(self.details)
        texts = {
            "report.html": render_page(self),
            "summary.json": json.dumps(document, indent=2) + "\n",
            "files.csv": _files_csv(self.library.files),
        }
        with _output_folder(folder, force).writing() as staging:
            for name, text in texts.items():  # A file's name may not be Unicode.
                (staging / name).write_bytes(text.encode("utf-8", "backslashreplace"))
            (staging / "duty.png").write_bytes(duty_picture(self.library))
            array = io.BytesIO()  # Writing it itself, NumPy would not say that the disk is full.
            np.save(array, self.library.on)
            (staging / "duty.npy").write_bytes(array.getbuffer())
        return folder / "report.html"


def command_text(inputs: object, options: Mapping[str, object]) -> str:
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
    for name, value in options.items():
        if value is (name != "cache"):
            words.append(flag_name(name if value else f"no_{name}"))
        elif value is not None and not isinstance(value, bool):
            words += [flag_name(name), text(value)]
    return shlex.join(words)


def check_report_folder(folder: Path, force: bool, inputs: Sequence[Path]) -> None:
    """Raises unless a report may be written there. Call it before long work."""
    for name in _NAMES:
        if os.path.lexists(folder / name):
            check_output(folder / name, True, inputs)
    _output_folder(folder, force).check(_NAMES)


def _output_folder(folder: Path, force: bool) -> OutputFolder:
    return OutputFolder(folder, "report", force, _is_from_an_older_report)


def _is_from_an_older_report(path: Path) -> bool:
    witness = path if path.name in _OLDER_MARKS else path.with_name("report.html")
    content = _content_of(witness)
    if witness != path and _OLDER_CHECKSUM in content:
        return _OLDER_CHECKSUM + xxh3_128_hexdigest(_content_of(path)).encode() in content
    return _OLDER_MARKS[witness.name] in content[:1024]


def _content_of(path: Path) -> bytes:
    if not os.path.isfile(path):
        return b""
    with file_errors(path, "read"), path.open("rb") as file:
        return file.read(_MOST_BYTES)


def check_file_beside_report(
    path: Path, folder: Path | None, force: bool, inputs: Sequence[Path]
) -> None:
    """Raises unless another output of the same run may be written. It may go into the folder."""
    if folder:
        target, home = Path(os.path.realpath(path)), Path(os.path.realpath(folder))
        taken = [home, *home.parents, *(os.path.realpath(home / name) for name in _NAMES)]
        if str(target).casefold() in (str(own).casefold() for own in taken):  # As some disks do.
            raise UsageError(f"{path}: the report in {folder} needs that name; choose another")
        if target.parent == home and not os.path.exists(home):
            return
    check_output(path, force, inputs)


def _files_csv(files: list[FileDuty]) -> str:
    def inert(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{cell}" if is_formula else cell

    table = io.StringIO()
    writer = csv.writer(table)
    writer.writerow(column.name for column in fields(FileDuty))
    for file in files:
        cells = astuple(file)
        if file.problem:
            cells = (*cells[:2], *[None] * (len(cells) - 3), cells[-1])
        writer.writerow(map(inert, cells))
    return table.getvalue()
