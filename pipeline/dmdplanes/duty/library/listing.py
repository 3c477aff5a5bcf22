"""From the inputs as given to the files that they stand for."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from dmdplanes.errors import Error
from dmdplanes.media.inputs import InMemory, Inputs, sort_inputs
from dmdplanes.media.listing import expand
from dmdplanes.media.names import PLAYLIST_SUFFIXES

from .entry import Entry
from .playlist import read_playlist


def list_library(inputs: Inputs) -> tuple[list[Entry], list[Path]]:
    """The entries, and the playlists that were read on the way."""
    given = sort_inputs(inputs)
    if isinstance(given, InMemory):
        return [Entry(given.name, in_memory=given)], []
    playlists: list[Path] = []
    return [entry for path in given for entry in _files(Entry(path), (), playlists)], playlists


def _files(entry: Entry, within: tuple[str, ...], playlists: list[Path]) -> Iterator[Entry]:
    """A playlist that is wrong stops the run. A file that cannot be read is only marked."""
    path = entry.path
    if path.suffix.lower() in PLAYLIST_SUFFIXES and os.path.isfile(path):
        if (real := os.path.realpath(path)) in within:
            raise Error(f"{path}: the playlist includes itself; remove that line")
        if entry.seconds is not None:
            raise Error(f"{path}: a time cannot be given for a playlist; use plays")
        playlists.append(path)
        for inner in read_playlist(path):
            seconds = None if inner.seconds is None else inner.seconds * entry.plays
            scaled = replace(inner, plays=inner.plays * entry.plays, seconds=seconds)
            yield from _files(scaled, (*within, real), playlists)
        return
    try:
        files = [path] if entry.problem else expand(path, recursive=True)
    except Error as error:
        yield replace(entry, problem=str(error))
        return
    if len(files) > 1 and entry.seconds is not None:
        raise Error(f"{path}: a time cannot be given for several files; use plays")
    yield from (replace(entry, path=file) for file in files)
