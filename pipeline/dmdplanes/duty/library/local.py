"""Assesses a library on this machine."""

import os
import threading
from collections.abc import Callable, Generator
from contextlib import closing

from dmdplanes.system.threads import map_in_order

from .playlist import Entry
from .totals import Assessor, Outcome

Progress = Callable[[float, float, int], None]
# Each file keeps several cores busy, and holds about 200 MB at 1080p.
_MOST_FILES_AT_ONCE = 8


class _StoppedError(Exception):
    pass


def effort_of(entry: Entry) -> int:
    """File size stands in for the work, so that progress needs no pass over the library first."""
    return 100_000 + (os.path.getsize(entry.path) if os.path.isfile(entry.path) else 0)


def assess_here(
    assessor: Assessor, entries: list[Entry], progress: Progress | None
) -> Generator[Outcome, None, None]:
    total, done, frames = sum(map(effort_of, entries)), 0.0, 0
    stopping, lock = threading.Event(), threading.Lock()

    def advance(effort: float, new_frames: int) -> None:
        nonlocal done, frames
        if stopping.is_set():
            raise _StoppedError
        with lock:
            done, frames = done + effort, frames + new_frames
            if progress:
                progress(done, total, frames)

    def assess(entry: Entry) -> Outcome:
        effort, left = effort_of(entry), 1.0

        def tick(share: float) -> None:
            nonlocal left
            advance(effort * min(share, left), 1)
            left -= min(share, left)

        outcome = assessor.assess(entry, tick)
        advance(effort * left, 0)
        return outcome

    workers = min(assessor.request.settings.thread_count, len(entries), _MOST_FILES_AT_ONCE)
    if workers == 1:
        yield from map(assess, entries)
        return
    with closing(map_in_order(assess, entries, workers, on_leaving=stopping.set)) as outcomes:
        yield from outcomes
