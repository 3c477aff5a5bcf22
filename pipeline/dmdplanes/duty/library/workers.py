"""Measures a library's files through the cache, several at a time."""

import math
import os
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import groupby
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from dmdplanes.duty.measuring.measurement import Measurement, ProgressCallback, Request
from dmdplanes.duty.measuring.meter import Meter
from dmdplanes.duty.measuring.sums import NO_SUMS, DutyMap
from dmdplanes.errors import BackendError, Error, UsageError, raise_if_out_of_resources
from dmdplanes.media.names import is_named_as_still
from dmdplanes.system.inputs import is_pipe
from dmdplanes.system.progress import progress_callback
from dmdplanes.system.threads import map_in_order

from .cache import MeasurementCache
from .entry import Entry
from .file_maps import coarse_map
from .result import BackendUsed, FileDuty

T = TypeVar("T")
R = TypeVar("R")
_MOST_FILES_AT_ONCE = 8
# Its decoder keeps several cores busy, and it holds far more than a still.
_THREADS_FOR_A_VIDEO = 2
_BYTES_A_FRAME = 25_000  # 6 Mbit/s at 30 frames a second.


class Outcome(NamedTuple):
    """A file's public row and, unless it was skipped, its measurement under the run's cycle."""

    row: FileDuty
    measured: Measurement | None = None
    """Without its sums, for which `on` stands."""
    on: DutyMap | None = None
    coarse_map: bytes = b""


class Workers(Protocol):
    """This machine's threads, or a cluster. Results come in the order of what was given."""

    def backend_used(self) -> BackendUsed: ...

    def has_cached(self, entries: Iterable[Entry]) -> bool:
        """Whether all of them can be measured without decoding."""

    def measure(self, entries: Sequence[Entry]) -> Generator[Outcome, None, None]: ...

    def map(self, work: Callable[[Meter, T], R], items: Sequence[T]) -> Generator[R, None, None]:
        """`work` must be a function of a module, so that a cluster can find it."""


def blame_file(error: Exception, path: object) -> str:
    """What is wrong with a file whose reading raised this. Any other cause is raised again."""
    raise_if_out_of_resources(error, path)
    if not isinstance(error, Error) or isinstance(error, UsageError | BackendError):
        raise error
    return str(error)


class CachingMeter:
    """A meter with the cache in front of it. Several threads may use it at once."""

    def __init__(self, request: Request) -> None:
        self.request, self.meter = request, Meter(request)
        self.cache = MeasurementCache(request) if request.duty.cache else None

    def outcome(
        self,
        entry: Entry,
        on_progress: ProgressCallback,
        ready: tuple[str | None, Measurement] | None = None,
    ) -> Outcome:
        """`ready` is a measurement made in parts, with the cache key from before those began."""
        try:
            if entry.problem:
                raise Error(entry.problem)
            cache, clip = self.cache, entry.clip
            key = cache.key(clip) if cache else None
            if cache and key and (measured := cache.load(key)):
                return self._under_cycle(entry, replace(measured, decoded_on=set()), "cached")
            key, measured = ready or (key, self.meter.measure(clip, on_progress))
            if cache and key and cache.is_worth_keeping(measured) and key == cache.key(clip):
                cache.store(key, measured)  # Only if the file did not change meanwhile.
            return self._under_cycle(entry, measured, "measured")
        except Exception as error:
            problem = blame_file(error, entry.path)
        return Outcome(FileDuty(str(entry.path), "skipped", problem=problem))

    def _under_cycle(self, entry: Entry, measured: Measurement, status: str) -> Outcome:
        shares = [Fraction(share) for share in measured.dump_shares or self.request.shares]
        on, errors = measured.sums.duty_map(shares), measured.sampling_error_by_color
        error = float(np.dot(errors, np.array(shares, float))) if errors else None
        own_s = float(measured.duration_s)
        row = FileDuty(str(entry.path), status, measured.frames, own_s, 0, *on.spread(), error)
        return Outcome(row, replace(measured, sums=NO_SUMS), on, coarse_map(on))


class _StoppedError(Exception):
    pass


class LocalWorkers:
    def __init__(self, request: Request) -> None:
        self._meter, self._threads = CachingMeter(request), request.settings.thread_count

    def backend_used(self) -> BackendUsed:
        own = self._meter.meter.backend
        return BackendUsed(own.name, own.detail, own.note)

    def has_cached(self, entries: Iterable[Entry]) -> bool:
        cache = self._meter.cache
        return cache is not None and all(cache.holds(cache.key(own.clip)) for own in entries)

    def measure(self, entries: Sequence[Entry]) -> Generator[Outcome, None, None]:
        total, done, frames = sum(map(effort_of, entries)), 0.0, 0
        progress, stopping, lock = progress_callback(), threading.Event(), threading.Lock()

        def advance(effort: float, new_frames: int) -> None:
            nonlocal done, frames
            if stopping.is_set():
                raise _StoppedError
            with lock:
                done, frames = done + effort, frames + new_frames
                progress(done, total, frames)

        def measure(entry: Entry) -> Outcome:
            effort, left = effort_of(entry), 1.0

            def on_progress(share: float) -> None:
                nonlocal left
                advance(effort * min(share, left), 1)
                left -= min(share, left)

            outcome = self._meter.outcome(entry, on_progress)
            advance(effort * left, 0)
            return outcome

        for are_stills, group in groupby(entries, lambda entry: is_named_as_still(entry.path)):
            at_once = self._threads if are_stills else self._threads // _THREADS_FOR_A_VIDEO
            stopping.clear()
            if self._threads == 1 or len(entries) == 1:
                yield from map(measure, group)
            else:
                at_once = min(at_once, _MOST_FILES_AT_ONCE)
                yield from map_in_order(measure, group, at_once, on_leaving=stopping.set)

    def map(self, work: Callable[[Meter, T], R], items: Sequence[T]) -> Generator[R, None, None]:
        return map_in_order(partial(work, self._single_threaded), items, self._threads)

    @cached_property
    def _single_threaded(self) -> Meter:
        """After a seek, a decoder's threads would only work ahead of the one frame wanted."""
        request = self._meter.request
        return Meter(replace(request, settings=replace(request.settings, threads=1)))


def expected_frames(files: Sequence[Entry], counts_stills: bool) -> float:
    """Roughly, from the files' sizes. Stills gain from a GPU only under pixel shift."""
    videos = [entry for entry in files if not is_named_as_still(entry.path)]
    if any(entry.in_memory or is_pipe(entry.path) for entry in videos):
        return math.inf
    return sum(map(effort_of, videos)) / _BYTES_A_FRAME + counts_stills * (len(files) - len(videos))


def effort_of(entry: Entry) -> int:
    """File size stands in for the work, so that progress needs no pass over the library first."""
    return 100_000 + (os.path.getsize(entry.path) if os.path.isfile(entry.path) else 0)
