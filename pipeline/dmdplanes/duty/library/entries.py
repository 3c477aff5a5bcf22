"""From the inputs as given to the files that they stand for."""

import os
from collections.abc import Iterator
from dataclasses import replace

from dmdplanes.errors import Error
from dmdplanes.media.listing import PLAYLIST_SUFFIXES, Inputs, as_paths, expand

from .playlist import Entry, read_playlist


def list_entries(inputs: Inputs) -> list[Entry]:
    return [file for path in as_paths(inputs) for file in _files(Entry(path), within=())]


def _files(entry: Entry, within: tuple[str, ...]) -> Iterator[Entry]:
    """A playlist that is wrong stops the run. A file that cannot be read is only marked."""
    path = entry.path
    if path.suffix.lower() in PLAYLIST_SUFFIXES and os.path.isfile(path):
        if (real := os.path.realpath(path)) in within:
            raise Error(f"{path}: the playlist includes itself; remove that line")
        if entry.seconds is not None:
            raise Error(f"{path}: seconds cannot be given for a playlist; use plays")
        for inner in read_playlist(path):
            seconds = None if inner.seconds is None else inner.seconds * entry.plays
            scaled = replace(inner, plays=inner.plays * entry.plays, seconds=seconds)
            yield from _files(scaled, (*within, real))
        return
    try:
        files = [path] if entry.problem else expand(path, recursive=True)
    except Error as error:
        yield replace(entry, problem=str(error))
        return
    if len(files) > 1 and entry.seconds is not None:
        raise Error(f"{path}: seconds cannot be given for several files; use plays")
    yield from (replace(entry, path=file) for file in files)
