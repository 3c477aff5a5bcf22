"""Keeps several frames in flight, so that upload, kernels and download overlap."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import Error
from dmdplanes.model.frame import Planes
from dmdplanes.render.backends.base import Backend, Finish, Job
from dmdplanes.render.plan import Plan

from .arguments import FrameOnGpu
from .duty import CudaAccumulator, SpareBuffers
from .gpu import Gpu
from .launches import Launches
from .work import Work, WorkQueue

_FRAMES_IN_FLIGHT = 3


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, gpu: Gpu) -> None:
        self.gpu: Gpu = gpu
        self.detail = gpu.name
        self._queue = WorkQueue(gpu, _FRAMES_IN_FLIGHT)
        self._streams = cycle(gpu.streams)
        self._spare_buffers: SpareBuffers = {}

    def new_planes(self, shape: tuple[int, ...]) -> Planes:
        with self.gpu.active():
            return self.gpu.pinned(shape, np.uint8)

    def start(self, job: Job, out: Planes) -> Finish:
        with self._queue.on(next(self._streams)) as work:
            self.gpu.wait_for_decoder(*job.picture.planes)
            planes = self.gpu.cupy.empty(out.shape, np.uint8)
            launches, level_totals = self._render(work, job, planes)
            host_totals = work.download(level_totals)
            work.download(launches.residuals_of(planes) if job.as_residuals else planes, out)

        def finish() -> list[int]:
            work.wait()
            return [int(total) for total in host_totals]

        return finish

    def render_on_device(self, job: Job, out: Any) -> None:
        """From a CuPy picture into a CuPy array, queued on the caller's current stream."""
        with self._queue.on(self.gpu.cupy.cuda.get_current_stream()) as work:
            self._render(work, job, out)

    def _render(self, work: Work, job: Job, planes: Any) -> tuple[Launches, Any]:
        frame = FrameOnGpu(work.picture(job.picture), job.plan.dither_phase(job.frame_index))
        launches = Launches(self.gpu, job.plan, work.tables(job.plan), [frame])
        level_totals = self.gpu.zeros((job.plan.colors,), np.uint64)
        launches.render(planes, level_totals)
        return launches, level_totals

    def device_array(self, array: Any, role: str) -> Any:
        """A CuPy or DLPack array as a CuPy array on the same memory."""
        cupy = self.gpu.cupy
        index = int(array.__dlpack_device__()[1])
        if index != self.gpu.index:
            raise Error(f"{role}: it is on GPU {index}; make the Renderer with gpu={index}")
        try:
            # With copy=False, CuPy would refuse a producer whose __dlpack__ takes only `stream`.
            return array if isinstance(array, cupy.ndarray) else cupy.from_dlpack(array)
        except (BufferError, RuntimeError, TypeError, ValueError) as error:
            raise Error(f"{role}: CuPy cannot take it ({error}); make it a CuPy array") from error

    def accumulator(self, plan: Plan, lit_colors: int) -> CudaAccumulator:
        return CudaAccumulator(self._queue, self._spare_buffers, plan, lit_colors)

    def download(self, plane: Any) -> NDArray[Any]:
        return plane if isinstance(plane, np.ndarray) else self.gpu.download_now(plane)

    def copier(self, planes: Planes) -> Callable[[], None]:
        stream = self.gpu.streams[0]
        with self._queue.on(stream):
            source, target = (self.gpu.zeros(planes.shape, np.uint8) for _ in range(2))

        def copy() -> None:
            with self._queue.on(stream) as work:
                target.data.copy_from_device_async(source.data, source.nbytes)
            work.wait()

        return copy
