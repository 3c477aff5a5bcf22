"""Keeps several frames in flight, so that upload, kernels and download overlap."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import accumulate, cycle
from typing import Any
from weakref import WeakKeyDictionary, finalize

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import Error
from dmdplanes.model.frame import Planes
from dmdplanes.render.backends.base import Accumulator, Backend, ExtremesCallback, Finish, Job
from dmdplanes.render.backends.cpu import plane_bytes
from dmdplanes.render.plan import Plan

from .arguments import PlanOnGpu, duty_struct
from .gpu import Gpu
from .launches import Launches

_LANES = 3
_ROW_ALIGNMENT_BYTES = 16


class _Lane:
    """A stream with its own pinned upload buffer. It carries one frame at a time."""

    def __init__(self, gpu: Gpu) -> None:
        self.stream = gpu.cupy.cuda.Stream(non_blocking=True)
        self.staging: Planes = np.empty(0, np.uint8)
        self.in_use: list[object] = []
        """Host memory that queued copies still need."""


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, gpu: Gpu) -> None:
        self.gpu, self.detail = gpu, gpu.name
        with gpu.active():
            self._lanes = [_Lane(gpu) for _ in range(_LANES)]
        self._turns = cycle(self._lanes)
        self._tables: WeakKeyDictionary[Plan, PlanOnGpu] = WeakKeyDictionary()
        self._lock = threading.Lock()
        # Pinned memory must not go back to its pool while a copy is still queued.
        finalize(self, _wait_for, self._lanes).atexit = False

    def new_planes(self, shape: tuple[int, ...]) -> Planes:
        with self.gpu.active():
            return self.gpu.pinned(shape, np.uint8)

    def start(self, job: Job, out: Planes) -> Finish:
        with self.uploaded(job) as (lane, launches):
            planes = self.gpu.cupy.empty(out.shape, np.uint8)
            level_totals = self.gpu.zeros((job.plan.colors,), np.uint64)
            host_totals = self.gpu.pinned(level_totals.shape, np.uint64)
            launches.render(planes, level_totals)
            lane.in_use += [out, host_totals]
            planes.data.copy_to_host_async(out.ctypes.data, out.nbytes)
            level_totals.data.copy_to_host_async(host_totals.ctypes.data, host_totals.nbytes)
            done = lane.stream.record()

        def finish() -> list[int]:
            with self.gpu.active():
                done.synchronize()
            return [int(total) for total in host_totals]

        return finish

    def render_on_device(self, job: Job, out: Any) -> None:
        """From a CuPy picture into a CuPy array, queued on the caller's current stream."""
        planes = [self._with_dense_rows(plane) for plane in job.picture.planes]
        with self._lock:
            tables = self._tables_of(job.plan)
        source = tables.picture(
            job.plan, [plane.data.ptr for plane in planes], [plane.strides[0] for plane in planes]
        )
        level_totals = self.gpu.zeros((job.plan.colors,), np.uint64)
        Launches(self.gpu, job, tables, source).render(out, level_totals)

    def _with_dense_rows(self, plane: Any) -> Any:
        dense = plane.strides[1:] == (3 * plane.itemsize, plane.itemsize)[3 - plane.ndim :]
        return plane if dense else self.gpu.cupy.ascontiguousarray(plane)

    def device_array(self, array: Any, role: str) -> Any:
        """A CuPy or DLPack array as a CuPy array on the same memory."""
        cupy = self.gpu.cupy
        index = int(array.__dlpack_device__()[1])
        if index != self.gpu.index:
            raise Error(f"{role}: it is on GPU {index}; make the Renderer with gpu={index}")
        return array if isinstance(array, cupy.ndarray) else cupy.from_dlpack(array, copy=False)

    def accumulator(self, plan: Plan, callback: ExtremesCallback) -> Accumulator:
        return _CudaAccumulator(self, plan, callback)

    def copier(self, planes: Planes) -> Callable[[], None]:
        gpu, stream = self.gpu, self._lanes[0].stream
        with gpu.active(), stream:
            source, target = (gpu.zeros(planes.shape, np.uint8) for _ in range(2))

        def copy() -> None:
            with gpu.active(), stream:
                target.data.copy_from_device_async(source.data, source.nbytes)
                stream.synchronize()

        return copy

    @contextmanager
    def uploaded(self, job: Job) -> Iterator[tuple[_Lane, Launches]]:
        """Queues the picture's upload, as it was decoded, and makes its lane's stream current."""
        planes = plane_bytes(job.picture)
        strides = [plane.shape[1] + -plane.shape[1] % _ROW_ALIGNMENT_BYTES for plane in planes]
        sizes = (len(plane) * stride for plane, stride in zip(planes, strides, strict=True))
        *offsets, size = accumulate(sizes, initial=0)
        with self._lock, self.gpu.active():
            tables, lane = self._tables_of(job.plan), next(self._turns)
            lane.stream.synchronize()
            lane.in_use.clear()
            if len(lane.staging) < size:
                lane.staging = self.gpu.pinned((size,), np.uint8)
            for plane, offset, stride in zip(planes, offsets, strides, strict=True):
                np.ndarray(plane.shape, np.uint8, lane.staging, offset, (stride, 1))[:] = plane
            with lane.stream:
                picture = self.gpu.cupy.empty((size,), np.uint8)
                picture.data.copy_from_host_async(lane.staging.ctypes.data, size)
                addresses = [picture.data.ptr + offset for offset in offsets]
                source = tables.picture(job.plan, addresses, strides)
                yield lane, Launches(self.gpu, job, tables, source)

    def _tables_of(self, plan: Plan) -> PlanOnGpu:
        if plan not in self._tables:
            with self.gpu.alone():
                self._tables[plan] = PlanOnGpu(self.gpu, plan)
        return self._tables[plan]


def _wait_for(lanes: list[_Lane]) -> None:
    for lane in lanes:
        lane.stream.synchronize()


class _CudaAccumulator(Accumulator):
    """The sums stay on the GPU until they are taken."""

    def __init__(self, backend: CudaBackend, plan: Plan, callback: ExtremesCallback) -> None:
        self._backend, self._callback, self._columns = backend, callback, plan.columns
        self._shape = plan.colors, 8, *plan.planes_shape[3:]
        self._unseen: deque[tuple[Any, Planes, int]] = deque()
        with backend.gpu.alone():
            self._sums = backend.gpu.zeros(self._shape, np.uint64)

    def add(self, job: Job, weight: int) -> None:
        gpu, shape = self._backend.gpu, job.plan.extremes_shape
        with self._backend.uploaded(job) as (lane, launches):
            extremes, host = gpu.cupy.empty(shape, np.uint8), gpu.pinned(shape, np.uint8)
            launches.accumulate(
                duty_struct(self._sums, extremes, weight, self._callback.lit_colors)
            )
            lane.in_use.append(host)
            extremes.data.copy_to_host_async(host.ctypes.data, host.nbytes)
            self._unseen.append((lane.stream.record(), host, weight))
        self._show_extremes(keep=_LANES)

    def _show_extremes(self, keep: int) -> None:
        while len(self._unseen) > keep:
            done, extremes, weight = self._unseen.popleft()
            with self._backend.gpu.active():
                done.synchronize()
            self._callback.call(extremes, weight)

    def take(self) -> NDArray[np.uint64]:
        self._show_extremes(keep=0)
        host = np.empty(self._shape, np.uint64)
        with self._backend.gpu.alone():
            self._sums.data.copy_to_host_async(host.ctypes.data, host.nbytes)
            self._sums.data.memset_async(0, host.nbytes)
        colors, _, rows, _ = self._shape
        return np.moveaxis(host, 1, 3).reshape(colors, rows, -1)[..., : self._columns]
