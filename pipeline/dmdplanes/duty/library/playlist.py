"""Playlists: M3U, and CSV with a `path` column and optional `plays` or times on screen."""

import os
import re
import unicodedata
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from urllib.parse import unquote

from dmdplanes.errors import Error, notice
from dmdplanes.media.names import is_named_as_video
from dmdplanes.parsing.numbers import parse_hours, parse_minutes, parse_seconds, parse_share, plain
from dmdplanes.parsing.table import Row, read_table
from dmdplanes.parsing.text import read_text
from dmdplanes.system.messages import names_text

from .entry import Entry

_MAX_AMOUNT = 10**10


def _parse_plays(text: str, decimal_mark: str | None) -> Fraction:
    return parse_share(plain(text).strip("xX\N{MULTIPLICATION SIGN}"), decimal_mark)


_AMOUNTS: dict[str, Callable[[str, str | None], Fraction]] = {
    "plays": _parse_plays,
    "seconds": parse_seconds,
    "minutes": parse_minutes,
    "hours": parse_hours,
}


def read_playlist(path: Path) -> list[Entry]:
    def existing_files(text: str) -> int:
        try:
            return sum(os.path.exists(entry.path) for entry in _parse(path, text, quiet=True))
        except Error:
            return 0

    entries = _parse(path, read_text(path, existing_files))
    if not entries:
        raise Error(f"{path}: the playlist names no files; add some")
    return entries


def _parse(path: Path, text: str, quiet: bool = False) -> list[Entry]:
    if path.suffix.lower().startswith(".m3u"):
        return _m3u_entries(path, text, quiet)
    rows = read_table(path, text, ("path",), tuple(_AMOUNTS), quiet)
    untimed = [row.line for row in rows if not any(map(row.cells.get, _AMOUNTS))]
    if (
        untimed
        and not quiet
        and any(row.cells.get(unit) for row in rows for unit in ("hours", "minutes"))
    ):
        # Beside such times, one play counts for next to nothing, so the cell was likely forgotten.
        notice(f"{path}: no time is given on line {names_text(untimed)}, so that plays just once")
    return [_table_entry(row) for row in rows]


def _m3u_entries(path: Path, text: str, quiet: bool) -> list[Entry]:
    entries, timed_images, is_timed = [], [], False
    for line in filter(None, map(str.strip, text.split("\n"))):
        if line.startswith("#"):
            is_timed = is_timed or bool(re.match(r"(?i)#EXTINF:\s*[0.]*[1-9]", line))
            continue
        entries.append(entry := _entry(path, line))
        timed_images += [entry.path.name] * (is_timed and not is_named_as_video(entry.path))
        is_timed = False
    if timed_images and not quiet:
        notice(
            f"{path}: #EXTINF times are not read, as for {names_text(sorted(set(timed_images)))}; "
            "a still lasts --still-seconds, and a CSV playlist can give each file its own time"
        )
    return entries


def _table_entry(row: Row) -> Entry:
    if not (name := row.cells.get("path")):
        raise row.error("the path is empty; fill it in or delete the row")
    entry, filled = _entry(row.path, name), [column for column in _AMOUNTS if row.cells.get(column)]
    if not filled:
        return entry
    column, *others = filled
    if others:
        raise row.error(f"both {column} and {others[0]} are given; keep one")
    amount = row.read(column, _AMOUNTS[column])
    if not 0 <= amount <= _MAX_AMOUNT:
        raise row.error(f"{column}: {row.cells[column]} is negative or too large")
    if column == "plays":
        return Entry(entry.path, plays=amount, problem=entry.problem)
    if os.path.isdir(entry.path):
        raise row.error(f"{column} cannot be given for a folder; use plays, or list its files")
    return Entry(entry.path, seconds=amount, problem=entry.problem)


def _entry(playlist: Path, name: str) -> Entry:
    name = name.strip('"\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}')
    if local := re.match(r"(?i)file://(localhost)?(/(?=[a-z]:)|(?=/))", name):
        name = unquote(name[local.end() :])
    elif re.match(r"(?i)[a-z][a-z0-9+.-]+://", name):
        return Entry(Path(name), problem=f"{name}: it is a network address; download it first")
    try:
        os.fsencode(name)
    except UnicodeError:  # The locale lacks these letters, but names on disk are UTF-8 as a rule.
        name = os.fsdecode(name.encode())
    spellings = [name, name.replace("\\", "/"), unquote(name)]
    for spelling in spellings:
        if os.path.exists(path := playlist.parent / spelling):
            return Entry(path)
    path = playlist.parent / spellings[1]
    return Entry(_in_any_case(path) or path)


def _in_any_case(path: Path) -> Path | None:
    """The one file of this name but for letter case and accent encoding, as Windows finds it."""
    if os.path.exists(path):
        return path

    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    folder = Path(path.anchor)
    for part in path.parts[bool(path.anchor) :]:
        if not os.path.exists(folder / part):
            try:
                alike = [name for name in os.listdir(folder) if folded(name) == folded(part)]
            except OSError:
                return None
            if len(alike) != 1:
                return None
            part = alike[0]
        folder /= part
    return folder
