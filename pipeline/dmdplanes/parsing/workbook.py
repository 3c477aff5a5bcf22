"""An Excel workbook's cells as text, which then reads as the CSV file saved from it would."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import openpyxl

from dmdplanes.errors import Error, file_errors, raise_if_out_of_resources
from dmdplanes.system.messages import size_text

from .text import MAX_TEXT_BYTES

_MAX_UNPACKED_BYTES = 8 * MAX_TEXT_BYTES  # XML takes about that much more room than CSV.
_UNSAVED_FORMULA = "(a formula with no saved result: open the workbook and save it again)"


def read_sheets(path: Path) -> dict[str, list[tuple[int, list[str]]]]:
    """For each visible sheet, by name: its filled rows, each after its number."""
    with file_errors(path, "read"):
        data = io.BytesIO(path.read_bytes())
    try:
        if sum(part.file_size for part in zipfile.ZipFile(data).infolist()) > _MAX_UNPACKED_BYTES:
            raise Error(f"{path}: over {size_text(_MAX_UNPACKED_BYTES)} unpacked, too large")
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
            values, formulas = (
                openpyxl.load_workbook(data, read_only=True, data_only=own) for own in (True, False)
            )
            return {
                sheet.title: list(_filled_rows(sheet, formulas[sheet.title]))
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
            }
    except Error:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise_if_out_of_resources(error, path)
        raise Error(
            f"{path}: it cannot be read as a workbook; save it again as xlsx with no password, "
            "or as CSV"
        ) from error


def _filled_rows(values: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
    for number, (row, typed) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        cells = [
            _UNSAVED_FORMULA
            if own.value is None and own.data_type == "n" and formula.data_type == "f"
            else _cell_text(own)
            for own, formula in zip(row, typed, strict=True)
        ]
        if any(cells):
            yield number, cells


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if not isinstance(value, datetime.timedelta):
        return "" if value is None else " ".join(str(value).strip().splitlines())
    minutes, milliseconds = divmod(round(value.total_seconds() * 1000), 60_000)
    text = f"{minutes // 60}:{minutes % 60:02}"
    # Excel takes a typed 1:30 for an hour and a half. Shown as typed, its column gives the unit.
    is_as_typed = "s" not in cell.number_format.lower() and not milliseconds
    return text if is_as_typed else f"{text}:{milliseconds / 1000:06.3f}".removesuffix(".000")
