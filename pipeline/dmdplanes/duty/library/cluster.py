"""Measures a library on a Dask cluster. The sums are reduced on the workers."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from importlib.metadata import version
from typing import Any

from dmdplanes.duty.measuring.parts import Part, PartMeasurement, join_parts, measure_part, split
from dmdplanes.duty.measuring.request import Request
from dmdplanes.errors import Error, UsageError
from dmdplanes.system.fingerprint import source_fingerprint
from dmdplanes.system.inputs import is_pipe
from dmdplanes.system.progress import progress_callback
from dmdplanes.system.threads import POLL_S

from .contribution import CachingMeter, Contribution, Totals, joined
from .entry import Entry
from .local import effort_of

_CONNECT_TIMEOUT_S = 10


def measure_on_cluster(
    address: str, request: Request, entries: list[Entry]
) -> Generator[Contribution, None, None]:
    """Contributions come without their totals, but for the last, which has the whole library's."""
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
    with client:
        try:
            _check_workers(client, address)
            # Dask gives each task one of a worker's threads.
            request = replace(request, settings=replace(request.settings, threads=1))
            yield from _contributions(client, request, entries)
        except (dask.KilledWorker, dask.CancelledError, OSError, ImportError) as error:
            cause = str(error).partition("\n")[0]
            raise Error(f"{address}: the cluster failed ({cause}); see its logs") from error


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_CONNECT_TIMEOUT_S)
    except TimeoutError as error:
        raise Error(f"{address}: it has no workers; start some with `dask worker`") from error
    # The version comes first, since a worker of another one may not have the second function.
    identities: list[Callable[[], str]] = [partial(version, "dmdplanes"), source_fingerprint]
    for identity in identities:
        for worker, theirs in client.run(identity, on_error="return").items():
            if theirs != identity():
                raise Error(
                    f"{worker}: this worker has another dmdplanes or none; install this one"
                )


def _result_of(future: Any) -> Any:
    """In short waits, which Ctrl-C can end on Windows too."""
    while not future.done():
        with suppress(TimeoutError):
            future.exception(POLL_S)
    return future.result()


def _contributions(client: Any, request: Request, entries: list[Entry]) -> Iterator[Contribution]:
    def submit(function: Callable[..., object], *arguments: object) -> Any:
        return client.submit(function, *arguments, pure=False)

    shared = [replace(entry, path=entry.path.absolute()) for entry in entries]
    splits = list(map(_result_of, [submit(_split, request, entry) for entry in shared]))
    summaries = []

    def all_totals() -> Iterator[Any]:
        for entry, (key, parts) in zip(shared, splits, strict=True):
            pieces = (submit(_measure_part, request, entry, part) for part in parts)
            whole = _reduce_in_order(pieces, lambda a, b: submit(join_parts, a, b))
            contribution = submit(_finish, request, entry, key, whole)
            summaries.append(submit(_without_totals, contribution))
            yield submit(_totals_of, contribution)

    total = _reduce_in_order(all_totals(), lambda a, b: submit(joined, a, b))
    progress = progress_callback()
    done, frames, effort = 0, 0, sum(map(effort_of, entries))
    for index, entry in enumerate(entries):
        contribution, summaries[index] = _result_of(summaries[index]), None
        contribution.file = replace(contribution.file, path=str(entry.path))
        if index == len(entries) - 1:
            contribution.totals = _result_of(total)
        done, frames = done + effort_of(entry), frames + contribution.file.frames
        progress(done, effort, frames)
        yield contribution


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


@lru_cache(1)
def _meter(request: Request) -> CachingMeter:
    return CachingMeter(request)


def _split(request: Request, entry: Entry) -> tuple[str | None, list[Part]]:
    meter = _meter(request)
    key = meter.cache_key(entry)
    in_one_go = meter.is_cached(key) or not os.path.isfile(entry.path)
    return key, [] if in_one_go else split(meter.meter, entry.path)


def _measure_part(request: Request, entry: Entry, part: Part) -> PartMeasurement | None:
    return measure_part(_meter(request).meter, entry.path, part)


def _finish(
    request: Request, entry: Entry, key: str | None, whole: PartMeasurement | None
) -> Contribution:
    """If the parts did not meet, the file is read again in one go."""
    ready = (key, whole.measured) if whole else None
    return _meter(request).contribution(entry, lambda _: None, ready)


def _without_totals(contribution: Contribution) -> Contribution:
    return replace(contribution, totals=None)


def _totals_of(contribution: Contribution) -> Totals | None:
    return contribution.totals
