"""The C++ kernels in kernels/cpu."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_128

from dmdplanes import _native
from dmdplanes.errors import Error
from dmdplanes.model.frame import Planes
from dmdplanes.model.settings import Settings
from dmdplanes.render.dwell import DwellTimes, DwellTracker
from dmdplanes.render.picture import Picture
from dmdplanes.render.plan import Plan
from dmdplanes.render.plan.stage import Stage
from dmdplanes.system.memory import new_map
from dmdplanes.system.threads import Pool, result_of

from .base import Accumulator, Backend, Finish, Job, Start

_BATCH_PICTURES = 32
_BATCH_BYTES = 27_000_000
_MOST_TALLIES = 2  # A steady rate gives frames of two durations, once their times are rounded.
_SUBFRAMES_IN_A_TALLY = 65535 // 255


def chosen_variant() -> str:
    usable = _native.variants()
    wanted = os.environ.get("DMDPLANES_ISA", "").strip().lower()
    if wanted and wanted not in usable:
        raise Error(
            f"DMDPLANES_ISA={wanted} cannot run on this processor; "
            f"unset it or choose from {', '.join(usable)}"
        )
    return wanted or usable[-1]


def plan_tables(value: Any, name: str = "") -> dict[str, NDArray[Any]]:
    """A plan as kernels/cpu/tables.h takes it: flat arrays, under names like `fit.vertical.starts`.

    A group of parts, or a part that may be missing, also has its count under its own name.
    """
    if value is None:
        return {name: np.zeros(1, np.int64)}
    if isinstance(value, str):
        return {name: np.frombuffer(value.encode(), np.uint8)}
    if is_dataclass(value):
        count, parts = 1, {own.name: getattr(value, own.name) for own in fields(value)}
        parts |= {"kind": value.kind} if isinstance(value, Stage) else {}
    elif isinstance(value, tuple) and all(map(is_dataclass, value)):
        count, parts = len(value), {str(index): part for index, part in enumerate(value)}
    else:
        return {name: np.ravel(value if isinstance(value, np.ndarray) else np.int64(value))}
    tables = {name: np.array([count], np.int64)} if name else {}
    for key, part in parts.items():
        tables |= plan_tables(part, f"{name}.{key}".lstrip("."))
    return tables


def plane_bytes(picture: Picture) -> list[Planes]:
    """Each plane as (rows, bytes). It is copied only if a row is scattered or misaligned."""
    rows = []
    for plane in picture.all_planes:
        if not (plane[0].flags.c_contiguous and plane.flags.aligned):
            plane = np.array(plane, order="C")
        rows.append(plane.reshape(len(plane), -1).view(np.uint8))
    return rows


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int, variant: str | None = None) -> None:
        self.threads = threads
        self.detail = variant or chosen_variant()
        self._prepared: WeakKeyDictionary[Plan, _native.Plan] = WeakKeyDictionary()

    def prepared(self, plan: Plan) -> _native.Plan:
        if plan not in self._prepared:
            self._prepared[plan] = _native.Plan(self.detail, plan_tables(plan))
        return self._prepared[plan]

    def start(self, job: Job, out: Planes) -> Finish:
        totals = self._renderer(job, out)(self.threads)
        return lambda: totals

    @contextmanager
    def overlapping(self) -> Iterator[Start]:
        """Two frames at once, on half the threads each, waste less than one on all: each band of a
        frame makes some rows again, and waits for the slowest."""
        halves = cycle((math.ceil(self.threads / 2), max(1, self.threads // 2)))

        def start(job: Job, out: Planes) -> Finish:
            return partial(result_of, pool.submit(self._renderer(job, out), next(halves)))

        with Pool(min(self.threads, 2), "dmdplanes-render") as pool:
            yield start

    def _renderer(self, job: Job, out: Planes) -> Callable[[int], Sequence[int]]:
        """It takes the number of threads."""
        phase, source = job.plan.dither_phase(job.frame_index), plane_bytes(job.picture)
        render = partial(self.prepared(job.plan).render, source, phase, job.as_residuals, out)
        return lambda threads: render(threads)[: job.plan.colors]

    def accumulator(self, plan: Plan, lit_colors: int) -> Accumulator:
        return _CpuAccumulator(self, plan, lit_colors)

    def rgb_codes(self, job: Job, step: int = 1) -> NDArray[Any]:
        """(3, rows, width) codes for every `step`th row and column of a YUV or adjusted picture."""
        plan, picture, form = job.plan, job.picture, job.picture.format
        shape = 3, len(range(0, form.height, step)), len(range(0, form.width, step))
        codes: NDArray[Any] = np.empty(shape, np.uint8 if picture.code_depth == 8 else np.uint16)
        self.prepared(plan).read_rgb(plane_bytes(picture), step, codes.view(np.uint8))
        return codes


@dataclass
class _Tally:
    """The plain sums of levels, over pictures of one duration."""

    sums: NDArray[np.uint16]
    subframes: int = 0


class _CpuAccumulator(Accumulator):
    """Holds pictures back, so that one pass over the sums serves a whole batch.

    In a longer video, the frames of the usual durations go to tallies, which are quicker to pass
    over.
    """

    def __init__(self, backend: CpuBackend, plan: Plan, lit_colors: int) -> None:
        self._backend, self._plan, self._lit_colors = backend, plan, lit_colors
        self._dwell = DwellTracker(plan.rows, plan.columns)
        self._shape = plan.colors, plan.rows, plan.columns + -plan.columns % _native.BLOCK
        self._sums = np.zeros(self._shape, np.uint64)
        self._batch: list[tuple[list[Planes], int, int]] = []
        self._tallies: dict[int, _Tally] = {}

    def add(self, job: Job, duration_ns: int) -> None:
        if job.plan is not self._plan:
            self._flush()
            self._plan = job.plan
        planes = plane_bytes(job.picture)
        self._batch.append((planes, job.plan.dither_phase(job.frame_index), duration_ns))
        held_bytes = len(self._batch) * sum(plane.nbytes for plane in planes)
        if len(self._batch) >= _BATCH_PICTURES or held_bytes >= _BATCH_BYTES:
            self._open_tallies()
            self._flush()

    def _open_tallies(self) -> None:
        """Only for a whole batch, since one picture left out costs a pass over the sums."""
        durations_ns = {duration_ns for _, _, duration_ns in self._batch}
        if len(durations_ns | self._tallies.keys()) <= _MOST_TALLIES and max(durations_ns) < 2**32:
            shape = self._plan.colors, math.ceil(self._plan.bits / 8), *self._shape[1:]
            for duration_ns in durations_ns - self._tallies.keys():
                self._tallies[duration_ns] = _Tally(new_map(shape, np.uint16))

    def _flush(self) -> None:
        batch, self._batch = self._batch, []
        extremes = np.empty((len(batch), *self._plan.extremes_shape), np.uint8)
        counts = Counter(duration_ns for _, _, duration_ns in batch)
        tallied = {}
        if counts.keys() <= self._tallies.keys():
            tallied = {own: self._tally_with_room(own, count) for own, count in counts.items()}
        entries = [(*entry, tallied.get(entry[2])) for entry in batch]
        self._backend.prepared(self._plan).accumulate(
            entries, self._lit_colors, self._sums, extremes, self._backend.threads
        )
        for own, (_, _, duration_ns) in zip(extremes, batch, strict=True):
            self._dwell.add(own, duration_ns)

    def _tally_with_room(self, duration_ns: int, pictures: int) -> NDArray[np.uint16]:
        tally, subframes = self._tallies[duration_ns], pictures * len(self._plan.subframes)
        if tally.subframes + subframes > _SUBFRAMES_IN_A_TALLY:
            self._settle(duration_ns)
        tally.subframes += subframes
        return tally.sums

    def _settle(self, duration_ns: int) -> None:
        tally, backend = self._tallies[duration_ns], self._backend
        backend.prepared(self._plan).settle(tally.sums, duration_ns, self._sums, backend.threads)
        tally.subframes = 0

    def take(self) -> NDArray[np.uint64]:
        self._flush()
        for duration_ns in self._tallies:
            self._settle(duration_ns)
        self._tallies.clear()
        sums, self._sums = self._sums, np.zeros(self._shape, np.uint64)
        return sums[..., : self._plan.columns]

    def finish(self) -> tuple[NDArray[np.uint64], DwellTimes]:
        return self.take(), self._dwell.finish()


def open_backend(settings: Settings) -> Backend:
    return CpuBackend(settings.thread_count)


def all_variants(settings: Settings) -> list[Backend]:
    return [CpuBackend(settings.thread_count, variant) for variant in _native.variants()]


def native_fingerprint() -> str:
    """Tells one build of the kernels from another."""
    return xxh3_128(Path(_native.__file__).read_bytes()).hexdigest()
