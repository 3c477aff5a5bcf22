"""The report folder."""

import csv
import io
import json
from collections.abc import Callable
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from dmdplanes.duty.advice.regions import worst_regions
from dmdplanes.duty.advice.summary import PERCENTILES
from dmdplanes.duty.estimate import Duty
from dmdplanes.duty.library.totals import FileDuty, SampleSpool
from dmdplanes.errors import file_errors
from dmdplanes.system.messages import duty_text
from dmdplanes.system.output import OutputFile

from .maps import draw_duty
from .page import render_page

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_report(folder: Path, duty: Duty, summary: dict[str, Any], spool: SampleSpool) -> None:
    """Adds the regions and percentiles to `summary`, and replaces an earlier report's files."""
    percentiles = np.percentile(duty.on, PERCENTILES).tolist()
    summary["percentiles_on"] = dict(zip(map(str, PERCENTILES), percentiles, strict=True))
    summary["regions"] = [asdict(region) for region in worst_regions(duty.on, spool)]
    label = "estimated mean" if summary["estimate"] else "mean"
    mean, worst = duty_text(duty.mean_on), duty_text(summary["worst_on"])
    title = f"{summary['device']}: {label} {mean}, worst {worst}"

    def text(content: str) -> bytes:
        return content.encode("utf-8", "backslashreplace")  # A file's name may not be Unicode.

    writers: dict[str, Callable[[BinaryIO], object]] = {
        "duty.npy": lambda file: np.save(file, duty.on),
        "summary.json": lambda file: file.write(text(json.dumps(summary, indent=2) + "\n")),
        "files.csv": lambda file: file.write(text(_files_csv(duty.files))),
        "duty.png": lambda file: draw_duty(duty.on, title, file),
        "report.html": lambda file: file.write(text(render_page(duty, summary))),
    }
    with file_errors(folder, "create"):
        folder.mkdir(parents=True, exist_ok=True)
    for name, write in writers.items():
        with OutputFile(folder / name, force=True).open() as file:
            write(file)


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
