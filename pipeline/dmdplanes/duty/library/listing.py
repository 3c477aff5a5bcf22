"""From the inputs as given to the distinct files in them, and when and how often each plays.

A playlist or a folder is listed once however often it is named, and its weights are multiplied.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from dmdplanes.errors import Error, raise_if_out_of_resources
from dmdplanes.media.inputs import InMemory, Inputs, sort_inputs
from dmdplanes.media.listing import expand, is_playlist, without_later_parts
from dmdplanes.media.names import is_named_as_still

from .entry import Entry

_DAYS_A_WEEK = 7
_DEEPEST_NESTING = 64


@dataclass(frozen=True, eq=False)
class Group:
    """A playlist, a folder, or all the inputs."""

    rows: list[tuple[Entry, "int | Group"]]
    """Each with what it plays: a file's place in `Listing.files`, or another group."""

    def rows_on(self, day: int) -> list[tuple[Entry, "int | Group"]]:
        return [row for row in self.rows if row[0].days is None or day in row[0].days]


class Listing:
    def __init__(self, inputs: Inputs, read_playlist: Callable[[Path], list[Entry]]) -> None:
        """A playlist that is wrong stops the run. A file that cannot be read is only marked."""
        lister, given = _Lister(read_playlist), sort_inputs(inputs)
        if isinstance(given, InMemory):
            lister.files.append(Entry(given.name, in_memory=given))
            lister.groups.append(Group([(lister.files[0], 0)]))
        else:
            lister.group_of(map(Entry, given), within=())
        self.files = lister.files
        """The first entry of each distinct clip."""
        self.playlists = lister.playlists
        self.groups = lister.groups
        """Each comes after those that it holds, so the last is the whole library."""
        day_sets = {row[0].days for group in self.groups for row in group.rows} - {None}
        self.has_days = bool(day_sets)
        alike = defaultdict(list)
        for day in range(_DAYS_A_WEEK):
            alike[tuple(day in days for days in day_sets if days)].append(day)
        self.day_shares = {days[0]: Fraction(len(days), _DAYS_A_WEEK) for days in alike.values()}
        """One day of each kind that the week has, and that kind's share of the week."""
        self._rows_by_file = self._weighted_rows()

    def screen_s(self, file: int, own_s: Fraction, is_still: bool) -> Fraction:
        """A file's time on screen in one pass through the library, or on the week's mean day."""
        return sum(
            weight * sum(entry.screen_s(own_s, is_still) for entry in entries)
            for weight, entries in self._rows_by_file[file]
        ) or Fraction(0)

    def stated_s(self, file: int, still_s: Fraction) -> Fraction | None:
        """`screen_s` for a file that cannot be read, if its rows or its name tell."""
        is_still, total_s = is_named_as_still(self.files[file].path), Fraction(0)
        for weight, entries in self._rows_by_file[file]:
            for entry in entries:
                play_s = entry.trimmed_s or entry.stated_s or (still_s if is_still else 0)
                if not play_s and entry.seconds is None and entry.plays:
                    return None
                total_s += weight * entry.screen_s(Fraction(play_s), is_still)
        return total_s

    def is_cut_short(self, file: int, own_s: Fraction) -> bool:
        """Whether a row's play is shorter than the clip, by more than a log's rounding."""
        entries = (entry for _, own in self._rows_by_file[file] for entry in own)
        plays_s = {entry.stated_s for entry in entries if entry.seconds}
        return min(filter(None, plays_s), default=own_s) < own_s - 1

    def _weighted_rows(self) -> defaultdict[int, list[tuple[Fraction, list[Entry]]]]:
        """For each file: its entries, in lists that count equally often."""
        rows_by_file = defaultdict(list)
        for day, share in self.day_shares.items():
            weights = defaultdict(Fraction, {self.groups[-1]: share})
            for group in filter(weights.get, reversed(self.groups)):
                entries_by_file = defaultdict(list)
                for entry, played in group.rows_on(day):
                    if isinstance(played, Group):
                        weights[played] += weights[group] * entry.plays
                    else:
                        entries_by_file[played].append(entry)
                for file, entries in entries_by_file.items():
                    rows_by_file[file].append((weights[group], entries))
        return rows_by_file


class _Lister:
    """Asks the file system about each distinct name only once."""

    def __init__(self, read_playlist: Callable[[Path], list[Entry]]) -> None:
        self.files: list[Entry] = []
        self.playlists: list[Path] = []
        self.groups: list[Group] = []
        self._read_playlist = read_playlist
        self._played_by_name: dict[object, int | Group] = {}
        self._files_by_clip: dict[object, int] = {}
        self._groups_by_playlist: dict[object, Group] = {}

    def group_of(self, entries: Iterable[Entry], within: tuple[str, ...]) -> Group:
        """`within` holds the playlists that led here."""
        rows = []
        for entry in without_later_parts(entries, lambda entry: entry.path):
            name = entry.path, entry.problem, entry.start_s, entry.stop_s, entry.still_s
            if (played := self._played_by_name.get(name)) is None:
                played = self._played_by_name[name] = self._played_by(entry, within)
            if isinstance(played, Group) and entry.seconds is not None:
                kind = "a playlist" if is_playlist(entry.path) else "several files"
                raise Error(f"{entry.path}: a time cannot be given for {kind}; use plays")
            rows.append((entry, played))
        self.groups.append(Group(rows))
        return self.groups[-1]

    def _played_by(self, entry: Entry, within: tuple[str, ...]) -> int | Group:
        if entry.problem:
            return self._file(entry)
        if is_playlist(entry.path):
            return self._playlist(entry, within)
        try:
            paths = expand(entry.path, recursive=True)
        except Error as error:
            raise_if_out_of_resources(error, entry.path)
            return self._file(replace(entry, problem=str(error)))
        if len(paths) == 1:
            return self._file(replace(entry, path=paths[0]))
        once = replace(entry, plays=Fraction(1), seconds=None, days=None, stated_s=None)
        each = [replace(once, path=path) for path in paths]
        self.groups.append(Group([(own, self._file(own)) for own in each]))
        return self.groups[-1]

    def _file(self, entry: Entry) -> int:
        path = entry.path  # Its suffix may decide how it is read.
        real = os.path.realpath(path)
        clip = real, path.suffix.lower(), entry.problem, entry.start_s, entry.stop_s
        if (file := self._files_by_clip.get(clip)) is None:
            file = self._files_by_clip[clip] = len(self.files)
            self.files.append(entry)
        return file

    def _playlist(self, entry: Entry, within: tuple[str, ...]) -> Group:
        path, real = entry.path, os.path.realpath(entry.path)
        if real in within:
            raise Error(f"{path}: the playlist includes itself; remove that line")
        if len(within) >= _DEEPEST_NESTING:
            raise Error(f"{path}: playlists nest over {_DEEPEST_NESTING} deep here; join some")
        if entry.start_s or entry.stop_s is not None:
            raise Error(f"{path}: start and stop cannot be given for a playlist; set them in it")
        name = real, os.path.realpath(path.parent)  # A link's rows are found beside the link.
        if name not in self._groups_by_playlist:
            self.playlists.append(path)
            rows = self._read_playlist(path)
            self._groups_by_playlist[name] = self.group_of(rows, (*within, real))
        return self._groups_by_playlist[name]
