"""Measures a library on this machine."""

import os
import pickle
import threading
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from itertools import groupby

from dmdplanes.system.progress import progress_callback
from dmdplanes.system.spool import Spool
from dmdplanes.system.threads import map_in_order

from .contribution import CachingMeter, Contribution
from .entry import Entry, by_file
from .totals import Totals

_MOST_FILES_AT_ONCE = 8
_THREADS_FOR_A_VIDEO = (
    2  # Its decoder keeps several cores busy, and it holds far more than a still.
)
_LIKELY_STILLS = (".avif", ".bmp", ".heic", ".jpeg", ".jpg", ".png", ".tif", ".tiff", ".webp")


class _StoppedError(Exception):
    pass


def effort_of(entry: Entry) -> int:
    """File size stands in for the work, so that progress needs no pass over the library first."""
    return 100_000 + (os.path.getsize(entry.path) if os.path.isfile(entry.path) else 0)


def measure_here(
    meter: CachingMeter, entries: list[Entry], totals: Totals
) -> Generator[Contribution, None, None]:
    """Fills `totals`, and gives a contribution without maps for each file of `by_file`."""
    files, spool = by_file(entries), Spool()
    spooled: dict[object, int] = {}
    with closing(_contributions(meter, [own[0] for own in files.values()])) as contributions:
        for entry in entries:
            if entry.identity in spooled:
                totals.add_runs(pickle.loads(spool[spooled[entry.identity]]), entry)
                continue
            file, own_entries = next(contributions), files[entry.identity]
            if own_entries[1:]:
                again = replace(file, on=None, coarse_map=b"")
                spooled[entry.identity] = spool.append(pickle.dumps(again))
            totals.add_on_time(file, own_entries)
            totals.add_runs(file, entry)
            file = again = file.without_maps()  # Or they would stay while the next file is read.
            yield file


def _contributions(meter: CachingMeter, files: list[Entry]) -> Generator[Contribution, None, None]:
    total, done, frames = sum(map(effort_of, files)), 0.0, 0
    progress, stopping, lock = progress_callback(), threading.Event(), threading.Lock()

    def advance(effort: float, new_frames: int) -> None:
        nonlocal done, frames
        if stopping.is_set():
            raise _StoppedError
        with lock:
            done, frames = done + effort, frames + new_frames
            progress(done, total, frames)

    def measure(entry: Entry) -> Contribution:
        effort, left = effort_of(entry), 1.0

        def tick(share: float) -> None:
            nonlocal left
            advance(effort * min(share, left), 1)
            left -= min(share, left)

        contribution = meter.contribution(entry, tick)
        advance(effort * left, 0)
        return contribution

    threads = meter.request.settings.thread_count
    for are_stills, group in groupby(files, lambda own: own.path.suffix.lower() in _LIKELY_STILLS):
        workers = min(
            threads if are_stills else threads // _THREADS_FOR_A_VIDEO, _MOST_FILES_AT_ONCE
        )
        stopping.clear()
        if threads == 1 or len(files) == 1:
            yield from map(measure, group)
        else:
            yield from map_in_order(measure, group, workers, on_leaving=stopping.set)
