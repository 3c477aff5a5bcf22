"""Checks and times every backend that this machine has."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmdplanes.errors import Error
from dmdplanes.model.settings import BACKENDS, Settings
from dmdplanes.render.planner import Planner

from . import backend_module, choose_backend
from .auto import forget_races
from .base import Backend, Job
from .check import first_mismatch, noise_picture, video_format
from .reference import ReferenceBackend

_TIMING_S = 0.25


@dataclass(frozen=True)
class BackendResult:
    backend: str
    """Its name, as `--backend` takes it."""
    detail: str = ""
    """The instruction set or the GPU."""
    available: bool = True
    """Whether it can run on this machine."""
    auto: bool = False
    """Whether `auto` takes it for long work."""
    matches_reference: bool | None = None
    """Whether it gives the reference's bits. None if it cannot run."""
    frame_ms: float | None = None
    """The time for 1080p 8-bit YUV 4:2:0 to 24 planes, from host memory to host memory."""
    copy_ms: float | None = None
    """The time for copying those planes once, in the backend's own memory."""
    note: str = ""
    """Why it cannot run, or where it differs."""


def survey(gpu: object = None) -> list[BackendResult]:
    settings = Settings.of({"gpu": gpu})
    picture = noise_picture(video_format(1920, 1080))
    job = Planner(settings).job(picture)
    backends: list[Backend] = []
    missing = []
    for name in BACKENDS:
        try:
            backends += backend_module(name).all_variants(settings)
        except Error as error:
            missing.append(BackendResult(name, available=False, note=str(error)))

    expected = np.empty(settings.planes_shape, np.uint8)
    ReferenceBackend().start(job, expected)()
    forget_races()
    auto = str(choose_backend(settings))
    return [_examine(backend, job, expected, auto) for backend in backends] + missing


def _examine(backend: Backend, job: Job, expected: np.ndarray, auto: str) -> BackendResult:
    planes = backend.new_planes(expected.shape)
    frame_ms = _best_ms(lambda: backend.start(job, planes)())
    mismatch = first_mismatch(backend) if np.array_equal(planes, expected) else "a 1080p frame"
    return BackendResult(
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
