"""Measures a library on this machine."""

import math
import os
import pickle
import threading
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from itertools import groupby

from dmdplanes.media.names import is_named_as_still
from dmdplanes.system.inputs import is_pipe
from dmdplanes.system.progress import progress_callback
from dmdplanes.system.spool import Spool
from dmdplanes.system.threads import map_in_order

from .contribution import CachingMeter, Contribution
from .entry import Entry, by_file
from .totals import Totals

_MOST_FILES_AT_ONCE = 8
# Its decoder keeps several cores busy, and it holds far more than a still.
_THREADS_FOR_A_VIDEO = 2
_BYTES_A_FRAME = 25_000  # 6 Mbit/s at 30 frames a second.


class _StoppedError(Exception):
    pass


def expected_frames(entries: list[Entry], counts_stills: bool) -> float:
    """Roughly, from the files' sizes. Stills gain from a GPU only under pixel shift."""
    files = [own[0] for own in by_file(entries).values()]
    videos = [entry for entry in files if not is_named_as_still(entry.path)]
    if any(entry.in_memory or is_pipe(entry.path) for entry in videos):
        return math.inf
    return sum(map(effort_of, videos)) / _BYTES_A_FRAME + counts_stills * (len(files) - len(videos))


def effort_of(entry: Entry) -> int:
    """File size stands in for the work, so that progress needs no pass over the library first."""
    return 100_000 + (os.path.getsize(entry.path) if os.path.isfile(entry.path) else 0)


def measure_here(
    meter: CachingMeter, entries: list[Entry], totals: Totals
) -> Generator[Contribution, None, None]:
    """Fills `totals`, and gives a contribution without maps for each file of `by_file`."""
    files, spool = by_file(entries), Spool()
    spooled: dict[object, int] = {}
    with closing(_contributions(meter, files)) as contributions:
        for entry in entries:
            if entry.identity in spooled:
                totals.add_runs(pickle.loads(spool[spooled[entry.identity]]), entry)
                continue
            file, own_entries = next(contributions), files[entry.identity]
            if own_entries[1:]:
                spooled[entry.identity] = spool.append(
                    pickle.dumps(replace(file, on=None, coarse_map=b""))
                )
            totals.add_on_time(file, own_entries)
            totals.add_runs(file, entry)
            file = file.without_maps()  # Or they would stay while the next file is read.
            yield file


def _contributions(
    meter: CachingMeter, entries: dict[object, list[Entry]]
) -> Generator[Contribution, None, None]:
    files = [own[0] for own in entries.values()]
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

        def on_progress(share: float) -> None:
            nonlocal left
            advance(effort * min(share, left), 1)
            left -= min(share, left)

        contribution = meter.contribution(
            entry, on_progress, may_stay_on_gpu=len(entries[entry.identity]) == 1
        )
        advance(effort * left, 0)
        return contribution

    threads = meter.request.settings.thread_count
    for are_stills, group in groupby(files, lambda entry: is_named_as_still(entry.path)):
        workers = min(
            threads if are_stills else threads // _THREADS_FOR_A_VIDEO, _MOST_FILES_AT_ONCE
        )
        stopping.clear()
        if threads == 1 or len(files) == 1:
            yield from map(measure, group)
        else:
            yield from map_in_order(measure, group, workers, on_leaving=stopping.set)
