"""Measures a library on a Dask cluster. The sums are reduced on the workers."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache, partial
from importlib.metadata import version
from typing import Any

from dmdplanes.duty.measuring.parts import Part, PartMeasurement, join_parts, measure_part, split
from dmdplanes.duty.measuring.request import Request
from dmdplanes.errors import Error, UsageError
from dmdplanes.model.devices import Device
from dmdplanes.system.fingerprint import source_fingerprint
from dmdplanes.system.inputs import is_pipe
from dmdplanes.system.progress import progress_callback
from dmdplanes.system.threads import POLL_S

from .contribution import CachingMeter, Contribution
from .entry import Entry, by_file
from .local import effort_of
from .totals import Totals

_CONNECT_TIMEOUT_S = 10


def measure_on_cluster(
    address: str, request: Request, entries: list[Entry], totals: Totals
) -> Generator[Contribution, None, None]:
    """Fills `totals`, and gives a contribution without maps for each file of `by_file`."""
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
            yield from _contributions(client, request, entries, totals)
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


def _contributions(
    client: Any, request: Request, entries: list[Entry], totals: Totals
) -> Iterator[Contribution]:
    def submit(function: Callable[..., object], *arguments: object) -> Any:
        return client.submit(function, *arguments, pure=False)

    files = by_file(entries)
    shared = {key: replace(own[0], path=own[0].path.absolute()) for key, own in files.items()}
    splits = {key: submit(_split, request, entry) for key, entry in shared.items()}
    summaries: deque[Any] = deque()

    def totals_of_each_entry() -> Iterator[Any]:
        repeated: dict[object, Any] = {}
        for entry in entries:
            if entry.identity in repeated:
                yield submit(_totals_of, device, repeated[entry.identity], entry, [])
                continue
            file, (key, parts) = shared[entry.identity], _result_of(splits[entry.identity])
            pieces = (submit(_measure_part, request, file, part) for part in parts)
            whole = _reduce_in_order(pieces, lambda a, b: submit(join_parts, a, b))
            contribution = submit(_finish, request, file, key, whole)
            summaries.append(submit(Contribution.without_maps, contribution))
            if files[entry.identity][1:]:
                repeated[entry.identity] = contribution
            yield submit(_totals_of, device, contribution, entry, files[entry.identity])

    device = request.settings.device
    total = _reduce_in_order(totals_of_each_entry(), lambda a, b: submit(_joined, a, b))
    firsts, progress = [own[0] for own in files.values()], progress_callback()
    done, frames, effort = 0, 0, sum(map(effort_of, firsts))
    for entry in firsts:
        summary = _result_of(summaries.popleft())
        done, frames = done + effort_of(entry), frames + summary.file.frames
        progress(done, effort, frames)
        yield replace(summary, file=replace(summary.file, path=str(entry.path)))
    totals.extend(deepcopy(_result_of(total)))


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


# Both of these copy, since a task must leave its arguments as they are.
def _totals_of(device: Device, file: Contribution, entry: Entry, on_time_of: list[Entry]) -> Totals:
    totals = Totals(device)
    totals.add_on_time(file, on_time_of)
    totals.add_runs(replace(file, runs=deepcopy(file.runs)), entry)
    return totals


def _joined(earlier: Totals, later: Totals) -> Totals:
    totals = deepcopy(earlier)
    totals.extend(deepcopy(later))
    return totals
