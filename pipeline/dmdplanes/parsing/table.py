"""Tables: CSV files as spreadsheets in any locale save them, and Excel workbooks."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeVar

from dmdplanes.errors import Error, notice
from dmdplanes.system.messages import names_text

from .numbers import plain
from .text import read_text

T = TypeVar("T")
Line = tuple[int, list[str]]
"""A row's cells, after the number of the line on which it begins."""

WORKBOOK_SUFFIX = ".xlsx"
_DELIMITERS = ",;\t|"
_HEADER_SEARCH_ROWS = 50
_FILE_NAME = re.compile(r"\.[A-Za-z]\w{1,4}\s*$")
_OPEN_QUOTE = (
    'a quotation mark (") opens here and takes in the rows after it; close it, or write out what '
    "a ditto mark stands for"
)


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: dict[str, str]
    decimal_mark: str | None
    """What the delimiter says of the file's numbers, if anything."""

    def read(self, column: str, parse: Callable[[str, str | None], T]) -> T:
        try:
            return parse(self.cells.get(column, ""), self.decimal_mark)
        except ValueError as error:
            raise self.error(f"{column}: {error}") from error

    def error(self, cause: str) -> Error:
        return Error(f"{self.path}, line {self.line}: {cause}")


def key_of(heading: str) -> str:
    """`Max Array-C ` and `max_array_c` are one key."""
    return re.sub(r"[\W_]+", "_", plain(heading).lower()).strip("_")


@dataclass(frozen=True)
class Columns:
    """What a kind of table holds. A subclass may know its columns by other headings too."""

    required: Sequence[str]
    optional: Sequence[str] = ()

    def names(self, keys: list[str], body: list[Line]) -> list[str]:
        """The column that each heading stands for. `body` is empty while the header is sought."""
        return keys

    def misspelled(self, key: str, missing: list[str]) -> str | None:
        """The missing column that an unknown heading probably means."""
        return next((name for name in missing if _may_mean(key, name)), None)

    def no_header(self, path: Path, keys: set[str]) -> Error:
        """`keys` are all the cells of the table's first rows."""
        from difflib import get_close_matches

        for column in self.required:
            if column not in keys and (near := get_close_matches(column, sorted(keys), n=1)):
                return Error(f"{path}: unknown column {near[0]!r}; did you mean {column}?")
        return Error(f"{path}: no header line naming {', '.join(self.required)}; add one")


def read_table(
    path: Path, text: str, required: Sequence[str], optional: Sequence[str] = ()
) -> list[Row]:
    """The rows of a CSV file under the line that names its columns."""
    return csv_rows(path, text, Columns(required, optional))


def read_table_file(path: Path, columns: Columns) -> list[Row]:
    """Like `read_table`, for a CSV file or a workbook."""
    if path.suffix.lower() != WORKBOOK_SUFFIX:
        return csv_rows(path, read_text(path), columns)
    from .workbook import read_sheets

    sheets = read_sheets(path)
    found = {name: at for name in sheets if (at := _find_header(sheets[name], columns))}
    if not found:
        top = (cells for lines in sheets.values() for _, cells in lines[:_HEADER_SEARCH_ROWS])
        raise columns.no_header(path, {key_of(cell[:80]) for cells in top for cell in cells})
    name, *others = found
    if others:
        notice(f"{path}: only the sheet {name!r} is read, not {names_text([*map(repr, others)])}")
    header = found[name]
    body = [line for line in sheets[name] if line[0] > header[0]]
    width = max(len(cells) for _, cells in sheets[name])  # A sheet's columns need no heading.
    return _rows(path, header[1] + [""] * (width - len(header[1])), body, columns, ",", notice)


def csv_rows(
    path: Path, text: str, columns: Columns, warn: Callable[[str], None] = notice
) -> list[Row]:
    lines = io.StringIO(text).readlines()
    found = {own: at for own in _DELIMITERS if (at := _find_header(_split(lines, own), columns))}
    if not found:
        top = "".join(lines[:_HEADER_SEARCH_ROWS])
        raise columns.no_header(
            path, {key_of(word[:80]) for word in re.split(f"[{_DELIMITERS}\n]", top)}
        )
    delimiter = max(found, key=lambda own: (len(found[own][1]), own == ","))
    header, *body = _checked_lines(path, lines, found[delimiter][0], delimiter, warn)
    return _rows(path, header[1], body, columns, delimiter, warn)


def _split(lines: list[str], delimiter: str) -> Iterator[Line]:
    """Every row, blank ones too. The reader is lenient, since people type spaces around quotes."""
    reader, begin = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    for cells in reader:
        yield begin, cells
        begin = reader.line_num + 1


def _find_header(lines: Iterable[Line], columns: Columns) -> Line | None:
    """The first of the top rows that names the most columns, since a title may name one too.

    The search ends at a row of data, which a later header would hide.
    """
    filled = (line for line in lines if any(map(str.strip, line[1])))
    header, most, place = None, 0, 0
    with suppress(csv.Error):  # A wrong delimiter can make a sound file look broken.
        for number, cells in islice(filled, _HEADER_SEARCH_ROWS):
            if header and _FILE_NAME.search("".join(cells[place : place + 1])):
                break
            names = columns.names([key_of(cell[:80]) for cell in cells], [])
            count = len({*names} & {*columns.required, *columns.optional})
            if {*columns.required} <= {*names} and count > most:
                header, most, place = (number, cells), count, names.index(columns.required[0])
    return header


def _checked_lines(
    path: Path, lines: list[str], first: int, delimiter: str, warn: Callable[[str], None]
) -> list[Line]:
    """The filled rows from line `first` on. A stray quote must not hide the rows after it."""
    own_lines = [*lines[first - 1 : -1], lines[-1].rstrip("\n") + "\n"]
    rows, doubtful, number = [], [], first
    try:
        for begin, cells in _split(own_lines, delimiter):
            number = first + begin - 1
            breaks = sum(cell.count("\n") for cell in cells)
            if breaks:
                # Only a strict reader objects to a quote that is left open, or closed in mid-cell.
                spanned = own_lines[begin - 1 : begin + breaks]
                list(csv.reader(spanned, delimiter=delimiter, skipinitialspace=True, strict=True))
                if any(_holds_rows(cell, place, delimiter) for place, cell in enumerate(cells)):
                    raise csv.Error
                doubtful += [number] * any(delimiter in cell.partition("\n")[2] for cell in cells)
            if any(cells := [cell.strip() for cell in cells]):
                rows.append((number, cells))
            number += breaks + 1
    except csv.Error as error:
        is_one_line = lines[number - 1].count('"') % 2 == 0 and "limit" in str(error)
        cause = f"not valid CSV: {error}" if is_one_line else _OPEN_QUOTE
        raise Error(f"{path}, line {number}: {cause}") from error
    if doubtful:
        warn(f"{path}: a quoted cell on line {names_text(doubtful)} takes in the next line too")
    return rows


def _holds_rows(cell: str, place: int, delimiter: str) -> bool:
    """Whether a cell of several lines lies between two stray quotes. Prose has a space after a
    comma or semicolon, does not end in one, and has no file's name among as many as a row has."""
    first, *later = cell.rstrip(" ").split("\n")
    if not later:
        return False
    is_ditto = not first.strip() or first.lstrip(" ").startswith(delimiter)
    separators = (len(re.findall(f"[{delimiter}](?! )", line)) for line in later)
    return (
        (is_ditto and delimiter in cell)
        or later[-1].endswith(delimiter)
        or max(separators) >= max(1, place)
        or any(
            len(cells) > max(1, place) and any(map(_FILE_NAME.search, cells))
            for cells in (line.split(delimiter) for line in later)
        )
    )


def _rows(
    path: Path,
    headings: list[str],
    body: list[Line],
    columns: Columns,
    delimiter: str,
    warn: Callable[[str], None],
) -> list[Row]:
    keys = [key_of(heading) for heading in headings]

    def is_data(cells: list[str]) -> bool:
        repeats_header = len(cells) == len(keys) and all(
            key_of(cell) == key for cell, key in zip(cells, keys, strict=True)
        )
        return not repeats_header and not (cells[0].startswith("# ") and not any(cells[1:]))

    body = [line for line in body if is_data(line[1])]
    names, known = columns.names(keys, body), [*columns.required, *columns.optional]
    unused = [
        (key, heading)
        for key, heading, name in zip(keys, headings, names, strict=True)
        if key and name not in known
    ]
    if twice := [name for name in known if names.count(name) > 1]:
        raise Error(f"{path}: the column {twice[0]} appears twice; keep one")
    for key, _ in unused:
        # Passing over a misspelled column would change the result.
        if meant := columns.misspelled(key, [name for name in known if name not in names]):
            raise Error(f"{path}: unknown column {key!r}; did you mean {meant}?")
    used = [(place, name) for place, name in enumerate(names) if name in known]
    rows, decimal_mark = [], {",": ".", ";": ","}.get(delimiter)
    for number, cells in body:
        named = {name: cells[place] for place, name in used if place < len(cells)}
        rows.append(row := Row(path, number, named, decimal_mark))
        if any(cells[len(keys) :]):
            raise row.error(f"more cells than columns; quote any value with {delimiter!r} in it")
        if any("\n" in cell for cell in named.values()):
            raise row.error(_OPEN_QUOTE)
    if unused:
        listed = names_text([repr(heading) for _, heading in unused], most=12)
        subject = f"columns {listed} are" if unused[1:] else f"column {listed} is"
        warn(f"{path}: the {subject} not used")
    return rows


def _may_mean(key: str, name: str) -> bool:
    """As hrs, huors and hours_per_day may mean hours, while notes does not mean minutes."""
    from difflib import SequenceMatcher

    def is_short_form(word: str) -> bool:
        return 2 < len(word) < len(name) and bool(re.match(".*".join(map(re.escape, word)), name))

    is_alike = SequenceMatcher(None, key, name).ratio() >= 0.7
    return is_alike or name in key or is_short_form(key) or is_short_form(key.split("_")[-1])
