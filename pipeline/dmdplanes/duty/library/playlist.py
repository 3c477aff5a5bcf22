"""Reads a playlist of any kind. The media players' kinds, M3U, XSPF and PLS, are defined here."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from urllib.parse import unquote

from dmdplanes.duty.settings import PLAYLISTS, DutySettings
from dmdplanes.errors import Error, notice
from dmdplanes.media.listing import is_playlist
from dmdplanes.media.names import is_named_as_still, is_named_as_video
from dmdplanes.parsing.numbers import parse_number
from dmdplanes.parsing.options import Uses
from dmdplanes.parsing.table import WORKBOOK_SUFFIX, csv_rows, read_table_file
from dmdplanes.parsing.text import read_text
from dmdplanes.system.messages import names_text

from .entry import Entry
from .locating import FileLocator
from .schedule import MAX_AMOUNT, ScheduleColumns, schedule_entries

Warn = Callable[[str], None]
_VLC_OPTIONS = "image-duration", "start-time", "stop-time", "run-time", "input-repeat", "rate"


class PlaylistReader:
    """One serves a whole run, so that its playlists share what was found on the disk."""

    def __init__(self, settings: DutySettings) -> None:
        if settings.media_root and not os.path.isdir(settings.media_root):
            raise Error(f"{settings.media_root}: it is not a folder; correct --media-root")
        self._settings, self._locator = settings, FileLocator(settings.media_root)
        self._columns = ScheduleColumns(chosen=settings.columns or {})
        self._suffixes_read: set[str] = set()

    def read(self, path: Path) -> list[Entry]:
        """Its rows in order. A row may name a folder or another playlist."""
        self._suffixes_read.add(suffix := path.suffix.lower())
        locate = partial(self._locator.entry, path.parent)

        def parse(text: str, warn: Warn) -> list[Entry]:
            if tracks_of := _PLAYER_FORMATS.get(suffix):
                return _player_entries(path, list(tracks_of(path, text)), locate, warn)
            return schedule_entries(csv_rows(path, text, self._columns, warn), locate, warn)

        def existing_files(text: str) -> int:
            try:
                return sum(map(os.path.exists, {own.path for own in parse(text, lambda _: None)}))
            except Error:
                return 0

        if suffix == WORKBOOK_SUFFIX:
            entries = schedule_entries(read_table_file(path, self._columns), locate, notice)
        else:
            entries = parse(read_text(path, existing_files), notice)
        if not entries:
            raise Error(f"{path}: the playlist names no files; add some")
        return entries

    def check_options_were_used(self) -> None:
        """Call it after the last playlist, since --columns need not fit every nested table."""
        if shared := self._locator.files_of_several_names():
            notice(
                f"under --media-root, {names_text(shared)} stands for files of that name in "
                "several folders; if those differ, add the missing ones in their folders"
            )
        if not self._suffixes_read:
            self._settings.notice_unused([Uses("without a playlist", all_but=[PLAYLISTS])])
        elif self._suffixes_read <= _PLAYER_FORMATS.keys():
            self._settings.notice_unused(
                [Uses("on a playlist that is no table", all_but=["columns"])]
            )
        else:
            for name, heading in self._columns.chosen.items():
                if heading and name not in self._columns.applied:
                    raise Error(f"no playlist has a column headed {heading!r}; correct --columns")


def read_playlist(path: Path) -> list[Entry]:
    return PlaylistReader(DutySettings.of({})).read(path)


@dataclass
class _Track:
    """One item of a media player's list."""

    place: str = ""
    """As in `line 3`."""
    name: str = ""
    length_s: Fraction | None = None
    """As the list states it. It is the time on screen only for a still in XSPF or PLS."""
    vlc_options: dict[str, str] = field(default_factory=dict)

    def add_vlc_option(self, text: str) -> None:
        name, _, value = text.partition("=")
        self.vlc_options[name.strip(" :-").lower()] = value.strip()


def _stated_length_s(text: str | None, unit_s: Fraction = Fraction(1)) -> Fraction | None:
    """Players write -1 or 0 for a length that they do not know."""
    number = re.match(r"\s*(\d{1,10}(\.\d{1,9})?)", text or "")
    return Fraction(number[1]) * unit_s or None if number else None


def _m3u_tracks(path: Path, text: str) -> Iterator[_Track]:
    track = _Track()
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if tag := re.match(r"(?i)#[#\s]*(EXTINF|EXTVLCOPT) *:(.*)", line):
            if tag[1].upper() == "EXTINF":
                track.length_s = _stated_length_s(tag[2])
            else:
                track.add_vlc_option(tag[2])
        elif line and not line.startswith("#"):
            yield replace(track, place=f"line {number}", name=line)
            track = _Track()
    if track.vlc_options.keys() & {*_VLC_OPTIONS}:
        raise Error(f"{path}: no file follows the last #EXTVLCOPT; put each one before its file")


def _pls_tracks(path: Path, text: str) -> Iterator[_Track]:
    tracks: dict[int, _Track] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if pair := re.match(r"(?i)\s*(file|length) *(\d{1,9})\s*=(.*)", line):
            track = tracks.setdefault(int(pair[2]), _Track())
            if pair[1].lower() == "length":
                track.length_s = _stated_length_s(pair[3])
            elif track.name:
                raise Error(f"{path}, line {number}: File{pair[2]} appears twice; renumber it")
            else:
                track.place, track.name = f"line {number}", pair[3].strip()
    return (tracks[number] for number in sorted(tracks) if tracks[number].name)


def _xspf_tracks(path: Path, text: str) -> Iterator[_Track]:
    from xml.etree import ElementTree

    if "<!ENTITY" in text:  # They can expand without bound, and no player writes them.
        raise Error(f"{path}: it declares XML entities; save it again from the player")
    try:
        playlist = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise Error(f"{path}: not valid XML: {error}") from error
    base = playlist.get("{http://www.w3.org/XML/1998/namespace}base", "")
    for number, element in enumerate(playlist.iterfind(".//{*}track"), 1):
        if not (name := element.findtext("{*}location", "").strip()):
            raise Error(f"{path}, track {number}: it has no location; add one")
        if not re.match(r"(?i)[a-z][a-z0-9+.-]*:|/", name):
            name = base[: base.rfind("/") + 1] + name
        length_s = _stated_length_s(element.findtext("{*}duration"), Fraction(1, 1000))
        track = _Track(f"track {number}", name if ":" in name else unquote(name), length_s)
        for option in element.iterfind("{*}extension/{*}option"):
            track.add_vlc_option(option.text or "")
        yield track


_PLAYER_FORMATS = {
    ".m3u": _m3u_tracks,
    ".m3u8": _m3u_tracks,
    ".pls": _pls_tracks,
    ".xspf": _xspf_tracks,
}


def _player_entries(
    path: Path, tracks: list[_Track], locate: Callable[[str], Entry], warn: Warn
) -> list[Entry]:
    is_m3u, entries, timed_stills = path.suffix.lower().startswith(".m3u"), [], set()
    for track in tracks:
        entry = locate(track.name)
        if track.length_s:
            entry = replace(entry, stated_s=track.length_s)
            if not is_m3u:
                entry = replace(entry, still_s=track.length_s)
            elif "image-duration" not in track.vlc_options and not is_named_as_video(entry.path):
                timed_stills.add(entry.path.name)
        try:
            entries.append(_as_vlc_plays(entry, track.vlc_options) if track.vlc_options else entry)
        except ValueError as error:
            raise Error(f"{path}, {track.place}: {error}") from error
    if timed_stills:
        warn(
            f"{path}: #EXTINF times are not read, as for {names_text(sorted(timed_stills))}; a "
            "still lasts --still-seconds, unless #EXTVLCOPT:image-duration gives it a time"
        )
    if unused := {name for track in tracks for name in track.vlc_options} - {*_VLC_OPTIONS}:
        warn(f"{path}: these VLC options are not applied: {names_text(sorted(unused))}")
    return entries


def _as_vlc_plays(entry: Entry, options: dict[str, str]) -> Entry:
    """In VLC a stop time of 0 is none, and a repeat comes on top of the first play."""

    def number(name: str, default: int = 0) -> Fraction:
        try:
            value = parse_number(options.get(name, default))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from error
        if not 0 <= value <= MAX_AMOUNT or (name == "rate" and value < 1e-3):
            raise ValueError(f"{name}={options[name]} has no end; give the time that it shows")
        return value

    start_s, plays = number("start-time"), (1 + number("input-repeat")) / number("rate", 1)
    stop_s = number("stop-time") or (number("run-time") and start_s + number("run-time")) or None
    if stop_s is not None and stop_s <= start_s:
        raise ValueError("stop-time is not after start-time")
    if "image-duration" in options and is_playlist(entry.path):
        raise ValueError("image-duration cannot be given for a playlist; set it in that one")
    if "image-duration" in options and not is_named_as_video(entry.path):
        still_s = number("image-duration")
        if is_named_as_still(entry.path):
            seconds = max(Fraction(0), min(still_s, stop_s or still_s) - start_s)
            return replace(entry, seconds=seconds * plays)
        entry = replace(entry, still_s=still_s or None)
    return replace(entry, plays=plays, start_s=start_s, stop_s=stop_s)
