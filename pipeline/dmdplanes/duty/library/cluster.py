"""Measures a library's files on a Dask cluster."""

import logging
import os
import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache, partial
from importlib.metadata import version
from typing import Any, TypeVar

import zstandard

from dmdplanes.duty.measuring.measurement import Request
from dmdplanes.duty.measuring.meter import Meter
from dmdplanes.duty.measuring.parts import MeasuredPart, Part, join_parts, measure_part, split
from dmdplanes.errors import Error, UsageError
from dmdplanes.system.fingerprint import source_fingerprint
from dmdplanes.system.inputs import is_pipe
from dmdplanes.system.progress import progress_callback
from dmdplanes.system.threads import POLL_S

from .entry import Entry
from .result import BackendUsed
from .workers import CachingMeter, Outcome, effort_of

T = TypeVar("T")
R = TypeVar("R")
_CONNECT_TIMEOUT_S = 10
_ROLL_CALL_S = 1
_RESULTS_A_THREAD = 16  # Under way or waiting to be fetched. More would fill the workers' memory.


@contextmanager
def cluster_workers(
    address: str, request: Request, entries: Iterable[Entry]
) -> Iterator["ClusterWorkers"]:
    for entry in entries:
        if entry.in_memory or is_pipe(entry.path):
            raise UsageError(
                f"{entry.path}: a cluster reads only files; save it, or drop --scheduler"
            )
    try:
        import distributed
    except ImportError as error:
        raise Error("--scheduler needs Dask; install dmdplanes with its cluster extra") from error
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise Error(
            f"{address}: cannot reach a Dask scheduler there; start one with `dask scheduler`"
        ) from error
    with _without_dask_tracebacks(), client:
        try:
            yield ClusterWorkers(client, address, request)
        except (dask.KilledWorker, dask.CancelledError, OSError, ImportError) as error:
            cause = str(error).partition("\n")[0]
            raise Error(f"{address}: the cluster failed ({cause}); see its logs") from error


@contextmanager
def _without_dask_tracebacks() -> Iterator[None]:
    """Its client logs one when the scheduler is lost, which our own error already reports."""

    def has_no_traceback(record: logging.LogRecord) -> bool:
        return not record.exc_info

    log = logging.getLogger("distributed.client")
    log.addFilter(has_no_traceback)
    try:
        yield
    finally:
        log.removeFilter(has_no_traceback)


class ClusterWorkers:
    def __init__(self, client: Any, address: str, request: Request) -> None:
        self._client, self._address = client, address
        # Dask gives each task one of a worker's threads.
        self._request = replace(request, settings=replace(request.settings, threads=1))
        self._count_threads("it has no workers")
        # The version comes first, since a worker of another one may not have the second function.
        identities: list[Callable[[], str]] = [partial(version, "dmdplanes"), source_fingerprint]
        for identity in identities:
            for worker, theirs in client.run(identity, on_error="return").items():
                if theirs != identity():
                    raise Error(
                        f"{worker}: this worker has another dmdplanes or none; install this one"
                    )

    def backend_used(self) -> BackendUsed:
        return BackendUsed("dask", self._address)

    def has_cached(self, entries: Iterable[Entry]) -> bool:
        return False  # A file may go to another worker than the one whose cache has it.

    def measure(self, entries: Sequence[Entry]) -> Generator[Outcome, None, None]:
        """A long video is measured in parts, which are joined on the workers."""
        shared = [replace(entry, path=entry.path.absolute()) for entry in entries]
        splits = [self._submit(_split, self._request, entry) for entry in shared]

        def submitted() -> Iterator[Any]:
            for entry, future in zip(shared, splits, strict=True):
                key, parts = self._result_of(future)
                pieces = (self._submit(_measure_part, self._request, entry, part) for part in parts)
                whole = _reduce_in_order(pieces, partial(self._submit, join_parts))
                yield self._submit(_outcome, self._request, entry, key, whole)

        done, frames, effort = 0, 0, sum(map(effort_of, entries))
        progress = progress_callback()
        for entry, outcome in zip(entries, self._fetched(submitted()), strict=True):
            done, frames = done + effort_of(entry), frames + outcome.row.frames
            progress(done, effort, frames)
            yield outcome._replace(row=replace(outcome.row, path=str(entry.path)))

    def map(self, work: Callable[[Meter, T], R], items: Sequence[T]) -> Generator[R, None, None]:
        return self._fetched(self._submit(_work_on, self._request, work, own) for own in items)

    def _submit(self, function: Callable[..., object], *arguments: object) -> Any:
        return self._client.submit(function, *arguments, pure=False)

    def _fetched(self, futures: Iterable[Any]) -> Generator[Any, None, None]:
        """Their results, unpacked. Futures are made only a little ahead of those."""
        waiting: deque[Any] = deque()
        for future in futures:
            waiting.append(future)
            while len(waiting) > _RESULTS_A_THREAD * self._threads:
                yield _unpacked(self._result_of(waiting.popleft()))
        while waiting:
            yield _unpacked(self._result_of(waiting.popleft()))

    def _result_of(self, future: Any) -> Any:
        """In short waits, which Ctrl-C can end on Windows too."""
        while True:
            if time.monotonic() > self._next_roll_call:  # Dask would wait for new workers for good.
                self._count_threads("all its workers have gone")
            with suppress(TimeoutError):
                future.exception(POLL_S)
            with suppress(TimeoutError):  # The worker that holds the result may have died.
                if future.done():
                    return future.result(_CONNECT_TIMEOUT_S)

    def _count_threads(self, if_none: str) -> None:
        deadline = time.monotonic() + _CONNECT_TIMEOUT_S
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                raise Error(f"{self._address}: {if_none}; start some with `dask worker`")
            time.sleep(POLL_S)
        self._threads, self._next_roll_call = threads, time.monotonic() + _ROLL_CALL_S


def _reduce_in_order(futures: Iterable[Any], join: Callable[[Any, Any], Any]) -> Any:
    """A balanced tree, submitted as it grows, so that workers join and drop results early."""
    stack: list[tuple[int, Any]] = []
    for future in futures:
        height = 0
        while stack and stack[-1][0] == height:
            height, future = height + 1, join(stack.pop()[1], future)
        stack.append((height, future))
    while len(stack) > 1:
        later = stack.pop()[1]
        stack[-1] = 0, join(stack[-1][1], later)
    return stack[0][1] if stack else None


def _packed(result: object) -> bytes:
    """A file's maps shrink several times over, and Dask compresses nothing by default."""
    return zstandard.compress(pickle.dumps(result), -1)


def _unpacked(packed: bytes) -> Any:
    return pickle.loads(zstandard.decompress(packed))


# The rest runs on the workers.
@lru_cache(1)
def _meter(request: Request) -> CachingMeter:
    return CachingMeter(request)


def _split(request: Request, entry: Entry) -> tuple[str | None, list[Part]]:
    meter = _meter(request)
    key = meter.cache.key(entry.clip) if meter.cache else None
    in_one_go = (meter.cache and meter.cache.holds(key)) or not os.path.isfile(entry.path)
    return key, [] if in_one_go else split(meter.meter, entry.clip)


def _measure_part(request: Request, entry: Entry, part: Part) -> MeasuredPart | None:
    return measure_part(_meter(request).meter, entry.clip, part)


def _outcome(request: Request, entry: Entry, key: str | None, whole: MeasuredPart | None) -> bytes:
    """If the parts did not meet, the file is read again in one go."""
    ready = (key, whole[1]) if whole else None
    return _packed(_meter(request).outcome(entry, lambda _: None, ready))


def _work_on(request: Request, work: Callable[[Meter, T], object], item: T) -> bytes:
    return _packed(work(_meter(request).meter, item))
