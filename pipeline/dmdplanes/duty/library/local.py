"""Measures a library on this machine."""

import os
import threading
from collections.abc import Generator
from contextlib import closing

from dmdplanes.system.progress import progress_callback
from dmdplanes.system.threads import map_in_order

from .contribution import CachingMeter, Contribution
from .entry import Entry

# Each file keeps several cores busy, and holds about 200 MB at 1080p.
_MOST_FILES_AT_ONCE = 8


class _StoppedError(Exception):
    pass


def effort_of(entry: Entry) -> int:
    """File size stands in for the work, so that progress needs no pass over the library first."""
    return 100_000 + (os.path.getsize(entry.path) if os.path.isfile(entry.path) else 0)


def measure_here(meter: CachingMeter, entries: list[Entry]) -> Generator[Contribution, None, None]:
    total, done, frames = sum(map(effort_of, entries)), 0.0, 0
    progress = progress_callback()
    stopping, lock = threading.Event(), threading.Lock()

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

    workers = min(meter.request.settings.thread_count, len(entries), _MOST_FILES_AT_ONCE)
    if workers == 1:
        yield from map(measure, entries)
        return
    with closing(map_in_order(measure, entries, workers, on_leaving=stopping.set)) as contributions:
        yield from contributions
