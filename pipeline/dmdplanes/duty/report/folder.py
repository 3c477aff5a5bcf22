"""The report folder."""

import csv
import io
import json
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from dmdplanes.duty.library.result import FileDuty, LibraryDuty
from dmdplanes.errors import Error, UsageError, file_errors
from dmdplanes.system.output import check_folder, check_output, link_target, open_output

# For each file: a file that shows it to be part of an earlier report, and by what in its start.
_TITLE = b"<title>Landed duty on the "
_MARKS = {
    "report.html": ("report.html", _TITLE),
    "duty.npy": ("report.html", _TITLE),
    "duty.png": ("report.html", _TITLE),
    "summary.json": ("summary.json", b'"cached_files": '),
    "files.csv": ("files.csv", b"path,status,frames,duration_s,screen_s,"),
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_report_folder(folder: Path, force: bool, inputs: Sequence[Path]) -> None:
    """Raises unless a report may be written there. Call it before long work."""
    check_folder(folder)
    for name, (witness, mark) in _MARKS.items():
        if os.path.lexists(path := folder / name):
            check_output(path, True, inputs)
            if not force and os.path.exists(path) and mark not in _start_of(folder / witness):
                raise Error(
                    f"{path}: it is not part of a report; choose another folder, "
                    "or use --force to overwrite it"
                )


def _start_of(path: Path) -> bytes:
    if not os.path.isfile(path):
        return b""
    with file_errors(path, "read"), path.open("rb") as file:
        return file.read(1024)


def check_file_beside_report(
    path: Path, folder: Path | None, force: bool, inputs: Sequence[Path]
) -> None:
    """Raises unless another output of the same run may be written. It may go into the folder."""
    if folder:
        target, home = Path(os.path.realpath(path)), Path(os.path.realpath(folder))
        taken = [home, *home.parents, *(os.path.realpath(home / name) for name in _MARKS)]
        if str(target).casefold() in (str(own).casefold() for own in taken):  # As some disks do.
            raise UsageError(f"{path}: the report in {folder} needs that name; choose another")
        if target.parent == home and not os.path.exists(home):
            return
    check_output(path, force, inputs)


def write_report(
    folder: Path,
    duty: LibraryDuty,
    summary: dict[str, Any],
    region_numbers: NDArray[np.uint8],
    force: bool,
) -> Path:
    from .maps import draw_duty  # Not before, since Matplotlib would sit in memory while measuring.
    from .page import render_page

    check_report_folder(folder, force, duty.context.input_files)

    def text(content: str) -> bytes:
        return content.encode("utf-8", "backslashreplace")  # A file's name may not be Unicode.

    writers: dict[str, Callable[[BinaryIO], object]] = {
        "duty.npy": lambda file: np.save(file, duty.on),
        "summary.json": lambda file: file.write(text(json.dumps(summary, indent=2) + "\n")),
        "files.csv": lambda file: file.write(text(_files_csv(duty.files))),
        "duty.png": lambda file: draw_duty(duty.on, summary, file),
        "report.html": lambda file: file.write(text(render_page(duty, summary, region_numbers))),
    }
    with file_errors(folder, "create"):
        link_target(folder).mkdir(parents=True, exist_ok=True)
    with ExitStack() as outputs:  # A failure leaves the earlier report whole.
        for name, write in writers.items():
            file = outputs.enter_context(open_output(folder / name, force=True))
            write(file)
            file.flush()
    return folder / "report.html"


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
