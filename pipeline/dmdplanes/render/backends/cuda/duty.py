"""Adds up a file on the GPU. Nothing comes back from there until the file ends.

All of it is queued on one stream, which also makes its arrays. So an array that is dropped or
handed to the next file cannot be written again before the kernels that use it have run.
"""

from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.frame import NS_PER_S
from dmdplanes.render.backends.base import Accumulator, Job
from dmdplanes.render.dwell import DwellTimes
from dmdplanes.render.plan import Plan

from .arguments import DUTY, MAX_FRAMES, FrameOnGpu, struct
from .launches import Launches
from .work import Work, WorkQueue

_BATCH_PIXELS = 2**25  # Bounds a batch's scratch memory: eight 1080p frames, or four of 4K.
_DWELL_MAPS = 5  # DwellMap in kernels/cuda/duty.cu


class _Buffers(NamedTuple):
    """What a file needs on the GPU. A map of the mirrors is (8, rows, row bytes)."""

    sums: Any
    batch_extremes: Any
    latest_extremes: Any
    since_s: Any
    dwell_maps: Any


SpareBuffers = dict[tuple[int, ...], list[_Buffers]]
"""Those of files that have ended, by the shape of their planes."""


class CudaAccumulator(Accumulator):
    def __init__(self, queue: WorkQueue, spares: SpareBuffers, plan: Plan, lit_colors: int) -> None:
        self._queue, self._gpu, self._lit_colors = queue, queue.gpu, lit_colors
        self._spares = spares.setdefault(plan.planes_shape, [])
        self._rows, self._columns = plan.rows, plan.columns
        self._plane_bytes = plan.rows * plan.planes_shape[-1]
        self._batch: list[tuple[Job, int]] = []
        self._now_ns = 0
        with self._work():  # Which also keeps two threads from taking the same spares.
            self._buffers = self._spares.pop() if self._spares else self._new_buffers(plan)
            for array in self._buffers:
                array.data.memset_async(0, array.nbytes)

    def add(self, job: Job, duration_ns: int) -> None:
        if self._batch and job.plan is not self._batch[0][0].plan:
            self._flush()
        self._batch.append((job, duration_ns))
        pixels = job.plan.format.width * job.plan.format.height
        if len(self._batch) >= min(MAX_FRAMES, _BATCH_PIXELS // pixels):
            self._flush()

    def take(self) -> NDArray[np.uint64]:
        self._flush()
        sums = self._buffers.sums
        with self._work() as work:
            on_host = work.download(sums)
            sums.data.memset_async(0, sums.nbytes)
        work.wait()
        return self._by_mirror(on_host)

    def finish(self) -> tuple[NDArray[np.uint64], DwellTimes]:
        self._flush()
        with self._work() as work:
            self._launch("finish_dwell", np.float64(self._now_ns / NS_PER_S))
            sums, maps = map(work.download, (self._buffers.sums, self._buffers.dwell_maps))
            self._spares.append(self._buffers)
        work.wait()
        off_s, on_s, head_s, tail_s, unbroken = self._by_mirror(maps)
        return self._by_mirror(sums), DwellTimes(off_s, on_s, head_s, tail_s, unbroken != 0)

    def _flush(self) -> None:
        batch, self._batch = self._batch, []
        if not batch:
            return
        plan, frames = batch[0][0].plan, []
        sums, extremes = self._buffers.sums, self._buffers.batch_extremes
        with self._work() as work:
            self._gpu.wait_for_decoder(*(job.picture.planes[0] for job, _ in batch))
            for job, duration_ns in batch:
                phase, start_s = plan.dither_phase(job.frame_index), self._now_ns / NS_PER_S
                frames.append(FrameOnGpu(work.picture(job.picture), phase, duration_ns, start_s))
                self._now_ns += duration_ns
            launches = Launches(self._gpu, plan, work.tables(plan), frames)
            launches.accumulate(struct(DUTY, sums.data.ptr, extremes.data.ptr, self._lit_colors))
            self._launch("track_dwell", extremes, launches.batch, np.int32(len(plan.subframes)))

    def _work(self) -> AbstractContextManager[Work]:
        return self._queue.on(self._gpu.streams[0])

    def _new_buffers(self, plan: Plan) -> _Buffers:
        empty, map_shape = self._gpu.cupy.empty, (8, *plan.planes_shape[3:])
        return _Buffers(
            sums=empty((plan.colors, *map_shape), np.uint64),
            batch_extremes=empty((MAX_FRAMES, *plan.extremes_shape), np.uint8),
            latest_extremes=empty(plan.extremes_shape[1:], np.uint8),
            since_s=empty(map_shape, np.float64),
            dwell_maps=empty((_DWELL_MAPS, *map_shape), np.float32),
        )

    def _launch(self, name: str, *arguments: Any) -> None:
        """The kernels of duty.cu all end in the same arguments."""
        own, size = self._buffers, self._plane_bytes
        state = np.int32(size), own.latest_extremes, own.since_s, own.dwell_maps
        self._gpu.launch("duty.cu", name, size, 1, *arguments, *state)

    def _by_mirror(self, maps: NDArray[Any]) -> NDArray[Any]:
        """Downloaded maps as (maps, rows, columns), and no longer in pinned memory."""
        padded = np.moveaxis(maps, 1, 3).copy().reshape(len(maps), self._rows, -1)
        return padded[..., : self._columns]
