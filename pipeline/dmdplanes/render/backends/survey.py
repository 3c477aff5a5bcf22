"""Checks and times every backend that this machine has."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmdplanes import _native
from dmdplanes.errors import Error
from dmdplanes.model.settings import Settings
from dmdplanes.render.plan import make_plan

from . import choose_backend, cuda_backend
from .base import Backend, Job
from .check import first_mismatch, noise_picture, video_format
from .cpu import CpuBackend
from .reference import ReferenceBackend

_TIMING_S = 0.25


@dataclass(frozen=True)
class Finding:
    backend: str
    detail: str = ""
    available: bool = True
    auto: bool = False
    matches_reference: bool | None = None
    frame_ms: float | None = None
    """For 1080p 8-bit YUV 4:2:0 to 24 planes, from host memory to host memory."""
    copy_ms: float | None = None
    """For copying those planes once, in the backend's own memory."""
    note: str = ""


def survey(gpu: object = None) -> list[Finding]:
    settings = Settings.of({"gpu": gpu})
    picture = noise_picture(video_format(1920, 1080))
    job = Job(make_plan(settings, picture.format), picture, 0)
    backends: list[Backend] = [ReferenceBackend()]
    backends += [CpuBackend(settings.thread_count, variant) for variant in _native.variants()]
    missing = []
    try:
        backends.append(cuda_backend(settings.gpu))
    except Error as error:
        missing.append(Finding("cuda", available=False, note=str(error)))
    expected = np.empty(settings.planes_shape, np.uint8)
    backends[0].start(job, expected)()
    auto = str(choose_backend(settings))
    return [_examine(backend, job, expected, auto) for backend in backends] + missing


def _examine(backend: Backend, job: Job, expected: np.ndarray, auto: str) -> Finding:
    planes = backend.new_planes(expected.shape)
    frame_ms = _best_ms(lambda: backend.start(job, planes)())
    mismatch = first_mismatch(backend) if np.array_equal(planes, expected) else "a 1080p frame"
    return Finding(
        backend.name,
        backend.detail,
        auto=str(backend) == auto,
        matches_reference=mismatch is None,
        frame_ms=frame_ms,
        copy_ms=_best_ms(backend.copier(planes)),
        note=f"differs from the reference on {mismatch}" if mismatch else "",
    )


def _best_ms(action: Callable[[], object]) -> float:
    times_s: list[float] = []
    while sum(times_s) < _TIMING_S:
        began = time.perf_counter()
        action()
        times_s.append(time.perf_counter() - began)
    return 1000 * min(times_s)
