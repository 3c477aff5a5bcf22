"""The report folder."""

import csv
import io
import json
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_128_hexdigest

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
_CHECKSUM_LINE = b"\n<!-- written beside this page: xxh3 "
_MOST_BYTES = 2**30
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_report_folder(folder: Path, force: bool, inputs: Sequence[Path]) -> None:
    """Raises unless a report may be written there. Call it before long work."""
    check_folder(folder)
    for name in _MARKS:
        if os.path.lexists(path := folder / name):
            check_output(path, True, inputs)
            if not force and os.path.exists(path) and not _is_from_a_report(path):
                raise Error(
                    f"{path}: it is not part of a report; choose another folder, "
                    "or use --force to overwrite it"
                )


def _is_from_a_report(path: Path) -> bool:
    witness, mark = _MARKS[path.name]
    content = _content_of(path.with_name(witness))
    if witness != path.name and _CHECKSUM_LINE in content:  # A report of version 0.1 has none.
        return _checksum_line(_content_of(path)) in content
    return mark in content[:1024]


def _checksum_line(content: bytes) -> bytes:
    return _CHECKSUM_LINE + xxh3_128_hexdigest(content).encode() + b" -->"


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

    array, picture = io.BytesIO(), io.BytesIO()
    draw_duty(duty.on, summary, picture)
    page = text(render_page(duty, summary, region_numbers))
    np.save(array, duty.on)
    maps = {"duty.npy": array.getvalue(), "duty.png": picture.getvalue()}
    contents = {
        **maps,
        "summary.json": text(json.dumps(summary, indent=2) + "\n"),
        "files.csv": text(_files_csv(duty.files)),
        "report.html": b"".join([page, *map(_checksum_line, maps.values())]),
    }
    with file_errors(folder, "create"):
        link_target(folder).mkdir(parents=True, exist_ok=True)
    with ExitStack() as outputs:  # A failure leaves the earlier report whole.
        for name, content in contents.items():
            file = outputs.enter_context(open_output(folder / name, force=True))
            file.write(content)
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
