"""Playlists that are tables: a schedule typed in a spreadsheet, or a signage system's play log."""

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path

from dmdplanes.errors import Error
from dmdplanes.media.names import is_named_as_still
from dmdplanes.parsing.numbers import (
    is_time,
    parse_days,
    parse_hours,
    parse_minutes,
    parse_seconds,
    parse_share,
    plain,
)
from dmdplanes.parsing.table import Columns, Line, Row, key_of
from dmdplanes.system.messages import names_text

from .entry import Entry

MAX_AMOUNT = 10**10
_DAY_S = 86_400


def _parse_plays(text: str, decimal_mark: str | None) -> Fraction:
    return parse_share(plain(text).strip("xX\N{MULTIPLICATION SIGN}"), decimal_mark)


def _parse_milliseconds(text: str, decimal_mark: str | None) -> Fraction:
    return parse_seconds(text, decimal_mark) / (1 if is_time(text) else 1000)


# Each time column. The first three hold a row's whole time, and the others that of one play.
_TIMES: dict[str, Callable[[str, str | None], Fraction]] = {
    "seconds": parse_seconds,
    "minutes": parse_minutes,
    "hours": parse_hours,
    "duration": parse_seconds,
    "duration_s": parse_seconds,
    "duration_ms": _parse_milliseconds,
    "duration_min": parse_minutes,
    "duration_h": parse_hours,
}
_AMOUNTS = {"plays": _parse_plays, **_TIMES}
_TOTALS = {"seconds": "duration_s", "minutes": "duration_min", "hours": "duration_h"}
_CLOCK = "start time", "stop time"  # What `start` and `stop` become if they hold times of day.

_DURATION_HEADING = "((play|display|media|item|slide)_?)?(duration|length)|(dwell|run|play)_?time"
_TOTAL_HEADING = "total_(duration|(play_?)?time)|(screen|air)_?time|time_on_screen"
_DATE_HEADING = "(play(ed)?_?)?(date(_?time)?|time_?stamp)"
_DATE = r"\d[-/.]\d+[-/.]\d"
_UNIT_ENDINGS = {
    "duration": "",
    "duration_s": "_?(in_)?(s|secs?|seconds|h?h_mm_ss|mm_ss)",
    "duration_ms": "_?(in_)?(ms|msecs?|millis|milliseconds)",
    "duration_min": "_?(in_)?(mins?|minutes)",
    "duration_h": "_?(in_)?(h|hrs?|hours|h?h_mm)",
}
# The headings that other programs give a column, as patterns, the likeliest first.
_HEADINGS = {
    "path": (
        "(file|media|full|asset|content)_?path",
        "(media_|asset_|content_)?file(_?name)?",
        "(media|asset|content|clip|video|image)(_?name)?",
        "location|source|url|uri",
    ),
    "plays": ("(play|repeat|loop)_?count|repeats|loops|times_played|(number_of|total)_plays",),
    "start": ("start_?time|start(ed)?_at|began|begin|from",),
    "stop": ("end|(stop|end)_?time|(stopped|end|ended)_at|ended|until|to",),
    "days": ("day|weekdays?|days?_of_(the_)?week",),
}
# These look like slips for `plays`, but are common in play logs.
_NOT_PLAYS = "player|playlist|played|display|playback"


@dataclass(frozen=True)
class ScheduleColumns(Columns):
    required: tuple[str, ...] = ("path",)
    optional: tuple[str, ...] = (*_AMOUNTS, "start", "stop", "days", *_CLOCK)
    chosen: Mapping[str, str] = field(default_factory=dict)
    """From --columns: each column's heading. An empty one leaves the column out."""
    applied: set[str] = field(default_factory=set)
    """The columns of `chosen` whose heading some table had."""

    def names(self, keys: list[str], body: list[Line]) -> list[str]:
        chosen = {name: key_of(heading) for name, heading in self.chosen.items()}
        places = {name: keys.index(key) for name, key in chosen.items() if key and key in keys}
        self.applied.update(places if body else ())
        settled = {*places, *(name for name, key in chosen.items() if not key)}
        if places.keys() & _TIMES:  # Other columns then say nothing of the time.
            settled |= _AMOUNTS.keys()
        elif _TOTALS.keys() & {*keys} - settled:
            settled |= _TIMES.keys() - _TOTALS.keys()
        names = ["" if key in settled else key for key in keys]
        for name, place in places.items():  # Beside a chosen count, a time is that of one play.
            names[place] = _TOTALS.get(name, name) if "plays" in places else name
        if not _TIMES.keys() & {*names, *settled}:
            _name_time_column(names)
        dated = _place_headed(keys, _DATE_HEADING, "start", *_HEADINGS["start"])
        if dated is not None and any(re.search(_DATE, cell) for cell in _cells(body, dated)):
            settled.add("days")  # A dated row played once, and not on each such weekday.
        has_total = bool(_TOTALS.keys() & {*names})
        for name in _HEADINGS.keys() - settled - {*names} - ({"plays"} if has_total else set()):
            at = _place_headed(names, *_HEADINGS[name])
            if at is not None and _may_hold(name, _cells(body, at)):
                names[at] = name
        if "path" in names and _holds_times_of_day(names, keys, body, places):
            gives_time = {"start", "stop"} <= {*names} and not _TIMES.keys() & {*names}
            clock = dict(zip(("start", "stop"), _CLOCK if gives_time else ("", ""), strict=True))
            names = [clock.get(name, name) for name in names]
        return names

    def misspelled(self, key: str, missing: list[str]) -> str | None:
        if (
            self.chosen.keys() & _AMOUNTS.keys()
            or key in self.optional
            or re.match(_NOT_PLAYS, key)
        ):
            return None
        has_duration = any(name.startswith("duration") and name not in missing for name in _TIMES)
        amounts = ["plays"] if has_duration else ["plays", "seconds", "minutes", "hours"]
        return super().misspelled(key, [name for name in amounts if name in missing])

    def no_header(self, path: Path, keys: set[str]) -> Error:
        if heading := self.chosen.get("path"):
            return Error(f"{path}: no column is headed {heading!r}; correct --columns")
        way_out = "or say which column holds the files, as in --columns path=Name"
        error = str(super().no_header(path, keys))
        return Error(error if error.endswith("?") else f"{error}, {way_out}")


def _place_headed(keys: list[str], *patterns: str) -> int | None:
    places = (at for own in patterns for at, key in enumerate(keys) if re.fullmatch(own, key))
    return next(places, None)


def _name_time_column(names: list[str]) -> None:
    """Gives its name to a column that is headed as a total time, or else as a duration."""
    for heading in (_TOTAL_HEADING, _DURATION_HEADING):
        for name, unit in _UNIT_ENDINGS.items():
            if (place := _place_headed(names, f"({heading}){unit}")) is None:
                continue
            names[place] = name
            count = _place_headed(names, "plays", *_HEADINGS["plays"])
            if heading == _TOTAL_HEADING and count is not None:
                names[count] = ""  # It is already in the total.
            return


def _cells(body: list[Line], place: int) -> list[str]:
    return [cells[place] if place < len(cells) else "" for _, cells in body]


def _may_hold(name: str, cells: list[str]) -> bool:
    """A heading such as Day or From may also stand over something else."""
    if name != "days":
        first = next(filter(None, cells), "")
        return name not in ("start", "stop") or any(map(str.isdigit, first))
    for cell in set(cells):
        with suppress(ValueError):
            return bool(parse_days(cell))
    return False


def _holds_times_of_day(
    names: list[str], keys: list[str], body: list[Line], chosen: Mapping[str, int]
) -> bool:
    """Whether `start` and `stop` say when a row plays, and not which stretch of its file."""
    places = [names.index(name) for name in ("start", "stop") if name in names]
    cells = [cell for place in places for cell in _cells(body, place)]
    if any(re.search(rf"(?i){_DATE}|\d *[ap]\.?m\b", cell) for cell in cells):
        return True
    if "start" not in names:
        return bool(places) and "stop" not in chosen and "stop" not in keys
    starts = _cells(body, names.index("start"))
    if "start" not in chosen and keys[names.index("start")] != "start":
        return any(":" in cell for cell in starts)
    # A still has no place in it at which to start.
    return any(
        re.match(r"0?[1-9]\d?:", start) and is_named_as_still(Path(name))
        for start, name in zip(starts, _cells(body, names.index("path")), strict=True)
    )


def schedule_entries(
    rows: list[Row], locate: Callable[[str], Entry], warn: Callable[[str], None]
) -> list[Entry]:
    last = rows[-1].cells.get("path", "") if rows else ""
    if key_of(last) in ("total", "totals", "sum") and not os.path.exists(locate(last).path):
        warn(f"{rows[-1].path}: line {rows[-1].line} is taken for a total, and left out")
        rows = rows[:-1]
    entries: dict[tuple[object, ...], Entry] = {}  # A long log repeats a few rows many times.
    listed = []
    for row in rows:
        if (key := tuple(row.cells.items())) not in entries:
            entries[key] = _entry(row, locate)
        listed.append(entries[key])
    for message in _remarks(rows):
        warn(f"{rows[0].path}: {message}")
    return listed


def _remarks(rows: list[Row]) -> list[str]:
    """Where the table could be read in another way, how it was read."""

    def filled(row: Row, *columns: str) -> bool:
        return any(map(row.cells.get, columns))

    remarks, durations = [], {row.cells.get("duration", "") for row in rows} - {""}
    if not all(map(is_time, durations)):
        remarks.append("a duration with no unit is read as seconds")
    if example := next((own for own in sorted(durations) if own.count(":") == 1), None):
        remarks.append(f"a duration such as {example} is read as minutes and seconds")
    ends = {row.cells.get(column, "") for row in rows for column in ("start", "stop")}
    if example := max((own for own in ends if own.count(":") == 1), default=None):
        remarks.append(f"a start or stop such as {example} is read as minutes and seconds")
    if any(filled(row, "plays") and filled(row, *_TIMES) for row in rows):
        remarks.append(
            "a duration is read as that of one play, and multiplied by the plays; if it is the "
            "total, name it with --columns seconds=..."
        )
    if any(filled(row, *_CLOCK) for row in rows):
        remarks.append("start and stop are read as times of day, between which the file plays")
        if empty := [row.line for row in rows if filled(row, *_CLOCK) and _is_instant(row)]:
            remarks.append(f"stop is the same as start on line {names_text(empty)}, so no time")
    # Beside other rows' times, one play may count for next to nothing: a cell was forgotten.
    if any(filled(row, *_TIMES, *_CLOCK) for row in rows) and (
        untimed := [row.line for row in rows if not filled(row, *_AMOUNTS, *_CLOCK)]
    ):
        remarks.append(f"no time is given on line {names_text(untimed)}, so that plays just once")
    return remarks


def _is_instant(row: Row) -> bool:
    return len({row.cells.get(column) for column in _CLOCK}) == 1


def _entry(row: Row, locate: Callable[[str], Entry]) -> Entry:
    if not (name := row.cells.get("path")):
        raise row.error("the path is empty; fill it in or delete the row")
    entry = locate(name)
    amounts = {own: row.read(own, parse) for own, parse in _AMOUNTS.items() if row.cells.get(own)}
    for column, amount in amounts.items():
        if not 0 <= amount <= MAX_AMOUNT:
            raise row.error(f"{column}: {row.cells[column]} is negative or too large")
    if any(map(row.cells.get, _CLOCK)):
        amounts = {"duration": _seconds_between(row)}  # However many plays fill that time.
    is_per_play = any(column.startswith("duration") for column in amounts)
    if len(amounts) > 1 + ("plays" in amounts and is_per_play):
        raise row.error("both {} and {} are given; keep one".format(*amounts))
    plays = amounts.pop("plays", Fraction(1))
    for column, seconds in amounts.items():
        if os.path.isdir(entry.path):
            raise row.error(f"{column} cannot be given for a folder; use plays, or list its files")
        entry = replace(entry, seconds=seconds * plays, stated_s=seconds if is_per_play else None)
    start_s = row.read("start", parse_seconds) if row.cells.get("start") else Fraction(0)
    stop_s = row.read("stop", parse_seconds) if row.cells.get("stop") else None
    if stop_s is not None and not start_s < stop_s <= MAX_AMOUNT:
        raise row.error("stop is not after start; both are times from the beginning of the file")
    days = row.read("days", lambda text, _: parse_days(text)) if row.cells.get("days") else None
    plays = Fraction(1) if amounts else plays
    return replace(entry, plays=plays, start_s=start_s, stop_s=stop_s, days=days)


def _seconds_between(row: Row) -> Fraction:
    start, stop = (row.read(column, _parse_moment) for column in _CLOCK)
    if max(start, stop) <= _DAY_S:  # No dates, so a stop before the start is past midnight.
        # In a log to the second, equal times are a play that failed.
        if start == stop and (not start or row.cells[_CLOCK[0]].count(":") < 2):
            raise row.error("stop is the same as start; for a whole day, write 0:00 and 24:00")
        return stop - start + _DAY_S * (stop < start)
    if not _DAY_S < start <= stop:
        raise row.error("stop is before start, or only one of them has a date")
    return stop - start


def _parse_moment(text: str, decimal_mark: str | None) -> Fraction:
    """Seconds since midnight or, with a date, since the year 1."""
    if clock := re.fullmatch(r"(?i)(\d\d?(:\d\d){0,2}) *(?:([ap])\.?m\.?)?", plain(text)):
        seconds = parse_hours(clock[1])
        if clock[3]:
            seconds = seconds % (_DAY_S // 2) + (clock[3] in "pP") * _DAY_S // 2
        if seconds <= _DAY_S:
            return seconds
    try:
        moment = datetime.fromisoformat(plain(text))
    except ValueError:
        raise ValueError(
            f"{text!r} is not a time such as 18:30 or 2024-05-31 18:30:00; write it so, or add "
            "a column of seconds"
        ) from None
    since = moment.replace(tzinfo=None) - datetime.min - (moment.utcoffset() or timedelta())
    return Fraction(since // timedelta(microseconds=1), 10**6)
