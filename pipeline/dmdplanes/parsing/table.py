"""CSV files, as spreadsheets in any locale save them."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from dmdplanes.errors import Error, notice

from .numbers import plain

T = TypeVar("T")
_DELIMITERS = ",;\t|"
_HEADER_SEARCH_ROWS = 50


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


def read_table(
    path: Path,
    text: str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    quiet: bool = False,
) -> list[Row]:
    """The rows under the first line that names every required column."""
    found = [
        header
        for delimiter in _DELIMITERS
        if (header := _find_header(_split(path, text, delimiter), delimiter, required))
    ]
    if not found:
        raise Error(_no_header_message(path, text, required))
    delimiter, keys, body = max(found, key=lambda header: (len(header[1]), header[0] == ","))
    _check_columns(path, keys, [*required, *optional], quiet)
    rows = []
    for line, cells in body:
        row = Row(path, line, dict(zip(keys, cells, strict=False)), _decimal_mark(delimiter))
        if any(cells[len(keys) :]):
            raise row.error(f"more cells than columns; quote any value with {delimiter!r} in it")
        repeats_header = [key_of(cell) for cell in cells] == keys
        is_comment = cells[0].startswith("# ") and not any(cells[1:])
        if not repeats_header and not is_comment:
            rows.append(row)
    return rows


def _decimal_mark(delimiter: str) -> str | None:
    return {",": ".", ";": ","}.get(delimiter)


def _split(path: Path, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise Error(f"{path}, line {reader.line_num}: not valid CSV: {error}") from error
    return [(line, cells) for line, cells in rows if any(cells)]


def _find_header(
    rows: list[tuple[int, list[str]]], delimiter: str, required: Sequence[str]
) -> tuple[str, list[str], list[tuple[int, list[str]]]] | None:
    for index, (_, cells) in enumerate(rows[:_HEADER_SEARCH_ROWS]):
        keys = [key_of(cell) for cell in cells]
        if set(required) <= set(keys):
            return delimiter, keys, rows[index + 1 :]
    return None


def _no_header_message(path: Path, text: str, required: Sequence[str]) -> str:
    from difflib import get_close_matches

    lines = text.splitlines()[:_HEADER_SEARCH_ROWS]
    words = {key_of(word[:80]) for line in lines for word in re.split(f"[{_DELIMITERS}]", line)}
    for column in required:
        if column not in words and (near := get_close_matches(column, sorted(words), n=1)):
            return f"{path}: unknown column {near[0]!r}; did you mean {column}?"
    return f"{path}: no header line naming {', '.join(required)}; add one"


def _check_columns(path: Path, keys: list[str], known: list[str], quiet: bool) -> None:
    for key in filter(None, keys):
        if key in known:
            if keys.count(key) > 1:
                raise Error(f"{path}: the column {key} appears twice; keep one")
        elif missed := [name for name in known if name not in keys and _may_mean(key, name)]:
            # Passing over a misspelled column would change the result.
            raise Error(f"{path}: unknown column {key!r}; did you mean {missed[0]}?")
        elif not quiet:
            notice(f"{path}: the column {key!r} is not used; known ones are {', '.join(known)}")


def _may_mean(key: str, name: str) -> bool:
    """As hrs, huors and hours_per_day may mean hours, while notes does not mean minutes."""
    from difflib import SequenceMatcher

    def is_short_form(word: str) -> bool:
        return 2 < len(word) < len(name) and bool(re.match(".*".join(map(re.escape, word)), name))

    is_alike = SequenceMatcher(None, key, name).ratio() >= 0.7
    return is_alike or name in key or is_short_form(key) or is_short_form(key.split("_")[-1])
