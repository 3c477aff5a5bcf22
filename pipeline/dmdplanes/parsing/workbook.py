"""An Excel workbook's cells as text, which then reads as the CSV file saved from it would."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import range_boundaries

from dmdplanes.errors import Error, file_errors, raise_if_out_of_resources
from dmdplanes.system.messages import size_text

from .text import MAX_TEXT_BYTES

_MAX_UNPACKED_BYTES = 8 * MAX_TEXT_BYTES  # XML takes about that much more room than CSV.
_UNSAVED_FORMULA = "(a formula with no saved result: open the workbook and save it again)"
_MERGED_AMOUNT = "(merged with the cell above: unmerge them, and give each row its own)"
_Merged = dict[tuple[int, int], int]
"""The last row of each merged cell, by its first row and its place in that."""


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
            merged = _merged_cells(data)
            return {
                sheet.title: list(_filled_rows(sheet, formulas[sheet.title], merged[sheet.title]))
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


def _filled_rows(
    values: Any, formulas: Any, merged_until: _Merged
) -> Iterator[tuple[int, list[str]]]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
    from_above: dict[int, tuple[int, str]] = {}  # By place in the row: the last row, and the text.
    for number, (row, typed) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        cells = [
            _UNSAVED_FORMULA
            if own.value is None and own.data_type == "n" and formula.data_type == "f"
            else _cell_text(own)
            for own, formula in zip(row, typed, strict=True)
        ]
        if not any(cells):
            continue
        for place, (last, text) in from_above.items():
            if number <= last:
                cells += [""] * (place + 1 - len(cells))
                cells[place] = text
        for place, text in enumerate(cells):
            if text and (last := merged_until.get((number, place), 0)):
                # A name or some days hold for each row. An amount may be theirs together.
                is_text = isinstance(row[place].value, str)
                from_above[place] = last, text if is_text else _MERGED_AMOUNT
        yield number, cells


def _merged_cells(data: io.BytesIO) -> dict[str, _Merged]:
    """For each sheet, from its XML, since openpyxl does not list them in read-only mode."""
    reader: Any = ExcelReader(data, read_only=True)
    reader.read_manifest()
    reader.read_workbook()
    merged = {}
    for sheet, part in reader.parser.find_sheets():
        xml = reader.archive.read(part.target) if part.target in reader.valid_files else b""
        ranges = re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", xml)
        corners: Iterator[Any] = (range_boundaries(own.decode()) for own in ranges)
        merged[sheet.name] = {(top, left - 1): bottom for left, top, _, bottom in corners}
    return merged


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
