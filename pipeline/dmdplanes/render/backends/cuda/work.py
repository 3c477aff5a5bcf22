"""Work that is queued on a stream, and the memory that it needs until it is done."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import accumulate
from typing import Any
from weakref import WeakKeyDictionary, finalize

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import BackendError
from dmdplanes.render.backends.cpu import plane_bytes
from dmdplanes.render.picture import Picture
from dmdplanes.render.plan import Plan

from .arguments import PlanOnGpu
from .gpu import Gpu

_ROW_ALIGNMENT_BYTES = 16


class Work:
    """Copies go through pinned memory, so the host waits for none of them."""

    def __init__(self, gpu: Gpu, plans: WeakKeyDictionary[Plan, PlanOnGpu]) -> None:
        self._gpu, self._plans = gpu, plans
        self.in_use: list[object] = []
        """What belongs to the host or to another stream, and so must not be freed before `done`."""
        self.done = gpu.new_event()

    def wait(self) -> None:
        with self._gpu.active():
            self.done.synchronize()

    def tables(self, plan: Plan) -> PlanOnGpu:
        if not (tables := self._plans.get(plan)):
            tables = self._plans[plan] = PlanOnGpu(self._gpu, plan)
        self.in_use.append(tables)
        return tables

    def picture(self, picture: Picture) -> list[tuple[int, int]]:
        """The address and row stride of each plane on the GPU. One on the host is uploaded."""
        if isinstance(picture.planes[0], np.ndarray):
            return self._upload(plane_bytes(picture))
        planes = list(map(self._gpu.with_dense_rows, picture.all_planes))
        self.in_use += [picture, planes]
        return [(plane.data.ptr, plane.strides[0]) for plane in planes]

    def download(self, array: Any, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """The result holds the array's values after `wait`."""
        out = self._gpu.pinned(array.shape, array.dtype) if out is None else out
        self.in_use.append(out)
        array.data.copy_to_host_async(out.ctypes.data, out.nbytes)
        return out

    def _upload(self, planes: list[NDArray[Any]]) -> list[tuple[int, int]]:
        strides = [plane.shape[1] + -plane.shape[1] % _ROW_ALIGNMENT_BYTES for plane in planes]
        sizes = (len(plane) * stride for plane, stride in zip(planes, strides, strict=True))
        *offsets, size = accumulate(sizes, initial=0)
        staging = self._gpu.pinned((size,), np.uint8)
        on_gpu = self._gpu.cupy.empty((size,), np.uint8)
        for plane, offset, stride in zip(planes, offsets, strides, strict=True):
            np.ndarray(plane.shape, np.uint8, staging, offset, (stride, 1))[:] = plane
        self.in_use += [staging, on_gpu]
        on_gpu.data.copy_from_host_async(staging.ctypes.data, size)
        return [
            (on_gpu.data.ptr + offset, stride)
            for offset, stride in zip(offsets, strides, strict=True)
        ]


class WorkQueue:
    """Lets so much work be under way at once, and waits for the oldest past that."""

    def __init__(self, gpu: Gpu, depth: int) -> None:
        self.gpu, self._depth = gpu, depth
        self._plans: WeakKeyDictionary[Plan, PlanOnGpu] = WeakKeyDictionary()
        self._pending: deque[Work] = deque()
        self._lock = threading.RLock()
        finalize(self, _wait_for_all, self._pending).atexit = False

    @contextmanager
    def on(self, stream: Any) -> Iterator[Work]:
        """Makes `stream` current. What is queued inside is covered even if the rest fails."""
        with self._lock, self.gpu.active(), stream:
            _wait_until(self._pending, self._depth - 1)
            work = Work(self.gpu, self._plans)
            try:
                yield work
            finally:
                stream.record(work.done)
                self._pending.append(work)


def _wait_for_all(pending: deque[Work]) -> None:
    with suppress(BackendError):  # A GPU that has failed does no more work.
        _wait_until(pending, 0)


def _wait_until(pending: deque[Work], most: int) -> None:
    while len(pending) > most:
        pending[0].wait()
        pending.popleft().in_use.clear()
