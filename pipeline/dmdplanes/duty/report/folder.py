"""The report folder."""

import csv
import io
import json
import os
from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path

import numpy as np
from xxhash import xxh3_128_hexdigest

from dmdplanes.duty.advice.assessment import Assessment
from dmdplanes.duty.library.result import FileDuty
from dmdplanes.errors import UsageError, file_errors
from dmdplanes.system.manifest import OutputFolder
from dmdplanes.system.output import check_output
from dmdplanes.system.threads import Pool

_NAMES = "report.html", "duty.npy", "duty.png", "summary.json", "files.csv"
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


def write_report(report: Assessment, folder: Path, force: bool) -> Path:
    from .maps import duty_picture

    library = report.library
    check_report_folder(folder, force, library.context.input_files)
    with Pool(library.context.settings.thread_count, "dmdplanes-report") as pool:
        picture = pool.submit(duty_picture, library)
        from .page import render_page  # Jinja loads while the picture is drawn.

        page = render_page(report, pool)
    texts = {
        "report.html": page,
        "summary.json": json.dumps(report.as_json(with_details=True), indent=2) + "\n",
        "files.csv": _files_csv(library.files),
    }
    with _output_folder(folder, force).writing() as staging:
        for name, text in texts.items():  # A file's name may not be Unicode.
            (staging / name).write_bytes(text.encode("utf-8", "backslashreplace"))
        (staging / "duty.png").write_bytes(picture.result())
        array = io.BytesIO()  # Writing it itself, NumPy would not say that the disk is full.
        np.save(array, library.on)
        (staging / "duty.npy").write_bytes(array.getbuffer())
    return folder / "report.html"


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
