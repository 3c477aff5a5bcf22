"""Duty on the GPU: one file's sums and runs, and a library's totals.

All of it is queued on one stream, which also makes its arrays. So an array that is dropped, as a
failed file's is, cannot be handed out again before the kernels that use it have run.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.frame import NS_PER_S, Planes
from dmdplanes.render.backends.base import Accumulator, Job
from dmdplanes.render.plan import Plan

from .arguments import DUTY, MAX_FRAMES, ON_SHARE_RULE, FrameOnGpu, struct
from .launches import Launches
from .work import Work, WorkQueue

_BATCH_PIXELS = 2**25  # Bounds a batch's scratch memory: eight 1080p frames, or four of 4K.
_RUN_MAPS = 5  # kRunMaps in kernels/cuda/duty.cu
_MEAN_STEPS = 2**36


class _Maps:
    """Makes, fills and downloads maps of one device's mirrors, which are (8, rows, row bytes)."""

    def __init__(self, queue: WorkQueue, rows: int, columns: int) -> None:
        self.queue, self.rows, self.columns = queue, rows, columns
        self.shape = 8, rows, (columns + 7) // 8
        self.plane_bytes = rows * self.shape[2]

    def work(self) -> AbstractContextManager[Work]:
        return self.queue.on(self.queue.gpu.streams[0])

    def zeros(self, count: int, dtype: Any) -> Any:
        return self.queue.gpu.zeros((count, *self.shape), dtype)

    def launch(self, name: str, threads: int, *arguments: Any) -> None:
        self.queue.gpu.launch("duty.cu", name, threads, 1, *arguments)

    def download(self, maps: Any) -> NDArray[Any]:
        """As (maps, rows, columns)."""
        with self.work() as work:
            host = work.download(maps)
        work.wait()
        return np.moveaxis(host, 1, 3).copy().reshape(len(host), self.rows, -1)[..., : self.columns]


class OnShare(NamedTuple):
    """A file's duty map on the GPU, and what the host needs of it."""

    on: Any
    spread: tuple[float, float, float]
    """The mean, to 2^-36, the lowest and the highest."""
    coarse_map: bytes


class CudaAccumulator(Accumulator):
    """Without `show_extremes`, it follows the runs itself, and weights are nanoseconds."""

    max_weight = 2**63

    def __init__(
        self,
        queue: WorkQueue,
        plan: Plan,
        lit_colors: int,
        show_extremes: Callable[[Planes, int], object] | None,
    ) -> None:
        self.maps = maps = _Maps(queue, plan.rows, plan.columns)
        self._gpu, self._lit_colors, self._show_extremes = queue.gpu, lit_colors, show_extremes
        self._batch: list[tuple[Job, int]] = []
        self._now_ns = 0
        with maps.work():
            self._sums = maps.zeros(plan.colors, np.uint64)
            if not show_extremes:
                self._latest = self._gpu.zeros((2, maps.plane_bytes), np.uint8)
                self._since_s = maps.zeros(1, np.float64)
                self._runs = maps.zeros(_RUN_MAPS, np.float32)

    def add(self, job: Job, weight: int) -> None:
        if self._batch and job.plan is not self._batch[0][0].plan:
            self._flush()
        self._batch.append((job, weight))
        pixels = job.plan.format.width * job.plan.format.height
        if len(self._batch) >= min(MAX_FRAMES, _BATCH_PIXELS // pixels):
            self._flush()

    def take(self) -> NDArray[np.uint64]:
        self._flush()
        sums = self.maps.download(self._sums)
        with self.maps.work():
            self._sums.data.memset_async(0, self._sums.nbytes)
        return sums

    def finish_runs(self) -> Any:
        """Ends the file. Returns the five maps of its runs, still on the GPU."""
        self._flush()
        with self.maps.work():
            end_s, size = np.float64(self._now_ns / NS_PER_S), np.int32(self.maps.plane_bytes)
            self.maps.launch(
                "finish_runs", int(size), end_s, size, self._latest, self._since_s, self._runs
            )
        return self._runs

    def on_share(self, color_weights: Sequence[int], full_sum: int, coarse_step: int) -> OnShare:
        """After `finish_runs`. `full_sum` is what a mirror that is always on has summed to."""
        maps, gpu = self.maps, self._gpu
        weights = [*map(float, color_weights), 0, 0][:3], float(sum(color_weights)), float(full_sum)
        rule = struct(
            ON_SHARE_RULE, *weights, len(color_weights), maps.rows, maps.columns, coarse_step
        )
        coarse_shape = -(-maps.rows // coarse_step), -(-maps.columns // coarse_step)
        with maps.work() as work:
            on, spread = gpu.cupy.empty(maps.shape, np.float64), gpu.zeros((3,), np.uint64)
            coarse = gpu.cupy.empty(coarse_shape, np.uint8)
            maps.launch("on_share", maps.plane_bytes, self._sums, rule, on, spread, coarse)
            spread, coarse = work.download(spread), work.download(coarse)
        work.wait()
        mean = int(spread[0]) / (_MEAN_STEPS * maps.rows * maps.columns)
        lowest, highest = (float(bits.view(np.float64)) for bits in (~spread[2], spread[1]))
        return OnShare(on, (min(max(mean, lowest), highest), lowest, highest), coarse.tobytes())

    def _flush(self) -> None:
        batch, self._batch = self._batch, []
        if not batch:
            return
        plan, frames = batch[0][0].plan, []
        with self.maps.work() as work:
            self._gpu.wait_for_decoder(*(job.picture.planes[0] for job, _ in batch))
            for job, weight in batch:
                phase, start_s = plan.dither_phase(job.frame_index), self._now_ns / NS_PER_S
                frames.append(FrameOnGpu(work.picture(job.picture), phase, weight, start_s))
                self._now_ns += weight
            launches = Launches(self._gpu, plan, work.tables(plan), frames)
            extremes = self._gpu.cupy.empty((len(batch), *plan.extremes_shape), np.uint8)
            launches.accumulate(
                struct(DUTY, self._sums.data.ptr, extremes.data.ptr, self._lit_colors)
            )
            if not self._show_extremes:
                sizes = np.int32(len(plan.subframes)), np.int32(self.maps.plane_bytes)
                state = self._latest, self._since_s, self._runs
                self.maps.launch(
                    "track_runs", int(sizes[1]), extremes, launches.batch, *sizes, *state
                )
                return
            host = work.download(extremes)
        work.wait()
        for own, (_, weight) in zip(host, batch, strict=True):
            self._show_extremes(own, weight)


class LibraryOnGpu:
    """Time on and runs, added up over files. Each is downloaded once, by its `take`."""

    def __init__(self, first_file: CudaAccumulator) -> None:
        self._maps, self._has_runs = first_file.maps, False
        self._mirrors = np.int32(8 * self._maps.plane_bytes)
        with self._maps.work():
            self._on_time = self._maps.zeros(2, np.int64)
            self._runs = self._maps.zeros(_RUN_MAPS, np.float32)

    def add_on_time(self, on: Any, steps: float) -> None:
        """`steps` is the time on screen, in 2^-40 s."""
        with self._maps.work():
            self._maps.launch(
                "add_on_time",
                int(self._mirrors),
                on,
                np.float64(steps),
                self._mirrors,
                self._on_time,
            )

    def add_runs(self, runs: Any, own_s: float, screen_s: float) -> None:
        how = np.float64(own_s), np.float64(screen_s), np.int32(not self._has_runs)
        with self._maps.work():
            self._maps.launch("add_runs", int(self._mirrors), runs, *how, self._mirrors, self._runs)
        self._has_runs = True

    def take_on_time(self) -> NDArray[np.int64]:
        """The steps under a second, then the whole seconds."""
        return self._maps.download(self._on_time)

    def take_runs(self) -> NDArray[np.float32] | None:
        """Those of the files since the last call, if there were any."""
        had_runs, self._has_runs = self._has_runs, False
        return self._maps.download(self._runs) if had_runs else None
