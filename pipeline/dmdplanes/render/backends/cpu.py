"""The C++ kernels in kernels/cpu."""

import os
from dataclasses import fields, is_dataclass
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

from .base import Accumulator, Backend, Finish, Job

_BATCH_PICTURES = 32
_BATCH_BYTES = 27_000_000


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
        phase = job.plan.dither_phase(job.frame_index)
        source = plane_bytes(job.picture)
        totals = self.prepared(job.plan).render(source, phase, job.as_residuals, out, self.threads)
        return lambda: totals[: job.plan.colors]

    def accumulator(self, plan: Plan, lit_colors: int) -> Accumulator:
        return _CpuAccumulator(self, plan, lit_colors)

    def rgb_codes(self, job: Job, row_step: int = 1) -> NDArray[Any]:
        """(3, rows, width) codes for every `row_step`th row of a YUV or adjusted picture."""
        plan, picture, form = job.plan, job.picture, job.picture.format
        shape = 3, len(range(0, form.height, row_step)), form.width
        codes: NDArray[Any] = np.empty(shape, np.uint8 if picture.code_depth == 8 else np.uint16)
        self.prepared(plan).read_rgb(plane_bytes(picture), row_step, codes.view(np.uint8))
        return codes


class _CpuAccumulator(Accumulator):
    """Holds pictures back, so that one pass over the sums serves a whole batch."""

    def __init__(self, backend: CpuBackend, plan: Plan, lit_colors: int) -> None:
        self._backend, self._plan, self._lit_colors = backend, plan, lit_colors
        self._dwell = DwellTracker(plan.rows, plan.columns)
        self._shape = plan.colors, plan.rows, plan.columns + -plan.columns % _native.BLOCK
        self._sums = np.zeros(self._shape, np.uint64)
        self._batch: list[tuple[list[Planes], int, int]] = []

    def add(self, job: Job, duration_ns: int) -> None:
        if job.plan is not self._plan:
            self._flush()
            self._plan = job.plan
        planes = plane_bytes(job.picture)
        self._batch.append((planes, job.plan.dither_phase(job.frame_index), duration_ns))
        held_bytes = len(self._batch) * sum(plane.nbytes for plane in planes)
        if len(self._batch) >= _BATCH_PICTURES or held_bytes >= _BATCH_BYTES:
            self._flush()

    def _flush(self) -> None:
        batch, self._batch = self._batch, []
        extremes = np.empty((len(batch), *self._plan.extremes_shape), np.uint8)
        self._backend.prepared(self._plan).accumulate(
            batch, self._lit_colors, self._sums, extremes, self._backend.threads
        )
        for own, (_, _, duration_ns) in zip(extremes, batch, strict=True):
            self._dwell.add(own, duration_ns)

    def take(self) -> NDArray[np.uint64]:
        self._flush()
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
