"""What `--backend auto` adds to a GPU: a race against the CPU, and the CPU in reserve."""

import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import BackendError, notice
from dmdplanes.model.frame import Planes
from dmdplanes.model.settings import Settings
from dmdplanes.render.picture import Picture
from dmdplanes.render.plan import Plan
from dmdplanes.render.plan.canvas import light_stages
from dmdplanes.render.planner import Planner
from dmdplanes.system.fingerprint import cache_folder, source_fingerprint

from .base import Accumulator, Backend, Finish, Job
from .check import noise_picture, video_format

T = TypeVar("T")
_TIMING_S = 0.05
_FRAMES_IN_FLIGHT = 3
_RACE_SIZE = 1920, 1080
_RACES_FILE = "gpu-races.json"


def frame_time_s(backend: Backend, settings: Settings) -> float:
    """For 1080p video, from host memory to host memory, with frames overlapping."""
    # Without the options that are meant for one size of picture, and would warn of this one.
    settings = replace(settings, scale=None, offset=(0, 0), gamma=2.2)
    job = Planner(settings).job(noise_picture(video_format(*_RACE_SIZE)))
    outs = [backend.new_planes(settings.planes_shape) for _ in range(_FRAMES_IN_FLIGHT)]
    times_s: list[float] = []
    # The first round is one frame. It fills the pools, so at least one more must follow.
    while len(times_s) < 2 or sum(times_s[1:]) < _TIMING_S / _FRAMES_IN_FLIGHT:
        began = time.perf_counter()
        finishes = [backend.start(job, out) for out in outs[: len(outs) if times_s else 1]]
        for finish in finishes:
            finish()
        times_s.append((time.perf_counter() - began) / len(finishes))
    return min(times_s)


def gpu_slowdown(
    card: str, cpu: Backend, open_gpu: Callable[[], Backend], settings: Settings
) -> float:
    """The GPU's time over the CPU's. It is measured once for a card, driver and kind of work."""
    stages = [stage.kind for stages in light_stages(settings) for stage in stages]
    work = settings.planes_shape, settings.shift, stages, str(cpu), settings.thread_count
    key, path = f"{card}: {work}", cache_folder() / _RACES_FILE
    races: dict[str, Any] = {"code": source_fingerprint()}
    with suppress(OSError, ValueError, TypeError, KeyError):
        if (stored := json.loads(path.read_text("utf-8")))["code"] == races["code"]:
            races = stored
    if not isinstance(races.get(key), float) or not 0 < races[key] < math.inf:
        races[key] = frame_time_s(open_gpu(), settings) / frame_time_s(cpu, settings)
        with suppress(OSError):  # The race is then run again the next time.
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(races, indent=1), "utf-8")
    return float(races[key])


def forget_races() -> None:
    with suppress(OSError):
        (cache_folder() / _RACES_FILE).unlink()


@dataclass(frozen=True, eq=False, kw_only=True)
class GpuPicture(Picture):
    """One that was decoded on a GPU."""

    on_host: Callable[[], Picture]
    """Gives the same picture without that GPU."""


class CpuInReserve(Backend):
    """A GPU's backend, whose work goes over to the CPU's for good at the first failure."""

    def __init__(self, on_gpu: Backend, on_cpu: Backend, settings: Settings) -> None:
        self._on_gpu, self._on_cpu, self._planner = on_gpu, on_cpu, Planner(settings)
        self._use(on_gpu)

    def _use(self, backend: Backend) -> None:
        self._backend = backend
        self.name, self.detail, self.gpu = backend.name, backend.detail, backend.gpu

    def fall_back(self, error: BackendError) -> None:
        if self._backend is not self._on_cpu:
            self._use(self._on_cpu)
            self.note = str(error)
            notice(f"going on with the cpu backend: {error}")

    def _on_either(self, action: Callable[[Backend], T]) -> T:
        try:
            return action(self._backend)
        except BackendError as error:
            self.fall_back(error)
            return action(self._on_cpu)

    def new_planes(self, shape: tuple[int, ...]) -> Planes:
        return self._on_either(lambda backend: backend.new_planes(shape))

    def start(self, job: Job, out: Planes) -> Finish:
        def start_on(backend: Backend) -> Finish:
            return backend.start(job if backend.gpu else self._on_host(job), out)

        finish = self._on_either(start_on)

        def finish_on_either() -> Any:
            nonlocal finish
            try:
                return finish()
            except BackendError as error:
                self.fall_back(error)
                finish = start_on(self._on_cpu)
                return finish()

        return finish_on_either

    def download(self, plane: Any) -> NDArray[Any]:
        return self._on_gpu.download(plane)

    def accumulator(self, plan: Plan, lit_colors: int) -> Accumulator:
        """Its sums are lost with the GPU: see `falls_back_to_cpu`."""
        if self.gpu:
            return self._on_gpu.accumulator(plan, lit_colors)
        return _OnHost(self._on_cpu.accumulator(plan, lit_colors), self._on_host)

    def _on_host(self, job: Job) -> Job:
        if not isinstance(job.picture, GpuPicture):
            return job
        return self._planner.job(job.picture.on_host(), job.frame_index, job.as_residuals)


@dataclass
class _OnHost(Accumulator):
    """For a file that one thread began to decode on the GPU, just as that failed in another."""

    on_cpu: Accumulator
    on_host: Callable[[Job], Job]

    def add(self, job: Job, duration_ns: int) -> None:
        self.on_cpu.add(self.on_host(job), duration_ns)

    def take(self) -> NDArray[np.uint64]:
        return self.on_cpu.take()

    def finish(self) -> Any:
        return self.on_cpu.finish()


def falls_back_to_cpu(backend: Backend, error: BackendError) -> bool:
    """Whether work that failed with this error may be done again, now on the CPU."""
    if isinstance(backend, CpuInReserve):
        backend.fall_back(error)
    return isinstance(backend, CpuInReserve)
