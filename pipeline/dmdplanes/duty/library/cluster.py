"""Assesses a library on a Dask cluster. The sums are reduced on the workers."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from importlib.metadata import version
from typing import Any

from dmdplanes.duty.measuring.parts import MeasuredPart, Part, join_parts, measure_part, split
from dmdplanes.duty.measuring.request import Request
from dmdplanes.errors import Error

from .local import Progress, effort_of
from .playlist import Entry
from .totals import Assessor, Outcome, Tally, joined

_CONNECT_TIMEOUT_S = 10


def assess_on_cluster(
    address: str, request: Request, entries: list[Entry], progress: Progress | None
) -> Generator[Outcome, None, None]:
    """Outcomes come without their tallies, but for the last, which has the whole library's."""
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
            yield from _assess(client, request, entries, progress)
        except (dask.KilledWorker, dask.CancelledError, OSError, ImportError) as error:
            cause = str(error).partition("\n")[0]
            raise Error(f"{address}: the cluster failed ({cause}); see its logs") from error


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_CONNECT_TIMEOUT_S)
    except TimeoutError as error:
        raise Error(f"{address}: it has no workers; start some with `dask worker`") from error
    own = version("dmdplanes")
    for worker, theirs in client.run(version, "dmdplanes", on_error="return").items():
        if theirs != own:
            raise Error(f"{worker}: this worker lacks dmdplanes {own}; install it there")


def _assess(
    client: Any, request: Request, entries: list[Entry], progress: Progress | None
) -> Iterator[Outcome]:
    def submit(function: Callable[..., object], *arguments: object) -> Any:
        return client.submit(function, *arguments, pure=False)

    shared = [replace(entry, path=entry.path.absolute()) for entry in entries]
    splits = client.gather([submit(_split, request, entry) for entry in shared])
    summaries = []

    def tallies() -> Iterator[Any]:
        for entry, parts in zip(shared, splits, strict=True):
            pieces = (submit(_measure_part, request, entry, part) for part in parts)
            whole = _reduce_in_order(pieces, lambda a, b: submit(join_parts, a, b))
            outcome = submit(_finish, request, entry, whole)
            summaries.append(submit(_without_tally, outcome))
            yield submit(_tally_of, outcome)

    total = _reduce_in_order(tallies(), lambda a, b: submit(joined, a, b))
    done, frames, effort = 0, 0, sum(map(effort_of, entries))
    for index, entry in enumerate(entries):
        outcome, summaries[index] = summaries[index].result(), None
        outcome.file = replace(outcome.file, path=str(entry.path))
        if index == len(entries) - 1:
            outcome.tally = total.result()
        done, frames = done + effort_of(entry), frames + outcome.file.frames
        if progress:
            progress(done, effort, frames)
        yield outcome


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
def _assessor(request: Request) -> Assessor:
    return Assessor(request)


def _split(request: Request, entry: Entry) -> list[Part]:
    assessor = _assessor(request)
    cached = assessor.cache and assessor.cache.holds(assessor.cache.key(entry.path))
    return [] if cached or not os.path.isfile(entry.path) else split(assessor.meter, entry.path)


def _measure_part(request: Request, entry: Entry, part: Part) -> MeasuredPart | None:
    return measure_part(_assessor(request).meter, entry.path, part)


def _finish(request: Request, entry: Entry, whole: MeasuredPart | None) -> Outcome:
    """If the parts did not meet, the file is read again in one go."""
    return _assessor(request).assess(entry, lambda _: None, whole.measured if whole else None)


def _without_tally(outcome: Outcome) -> Outcome:
    return replace(outcome, tally=None)


def _tally_of(outcome: Outcome) -> Tally | None:
    return outcome.tally
