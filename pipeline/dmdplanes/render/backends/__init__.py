"""Backends apply a plan. They all give the same bits.

Each name in `settings.BACKENDS` is a module here, with two functions that take the settings:
`open_backend` gives the one to work with, and `all_variants` every one that could be tried.
"""

import ctypes
import math
import sys
from functools import cache
from importlib import import_module
from typing import Any

from dmdplanes.errors import Error, NoGpuError, notice
from dmdplanes.model.settings import Settings

from .base import Backend

# Effort counts mirrors rendered without pixel shift. The CPU does this much in a few seconds, of
# which starting a GPU would take a good part.
_EFFORT_WORTH_A_GPU = 1e9
_EFFORT_BY_SHIFT = {"off": 1, "fast": 8, "best": 150}


def backend_module(name: str) -> Any:
    return import_module(f".{name}", __name__)


def choose_backend(settings: Settings, frames: float = math.inf) -> Backend:
    """For about this many frames. A backend that was asked for by name never falls back."""

    def opened(name: str) -> Backend:
        backend: Backend = backend_module(name).open_backend(settings)
        return backend

    if settings.backend != "auto" or settings.decode == "gpu":
        is_named = settings.backend != "auto"
        try:
            return opened(settings.backend if is_named else "cuda")
        except Error as error:
            asked = f"--backend {settings.backend}" if is_named else "--decode gpu"
            raise Error(f"{asked}: {error}") from error
    cpu = opened("cpu")
    try:
        # Asked first, since importing CuPy takes longer than converting a short clip.
        if "cupy" not in sys.modules and not _has_nvidia_driver():
            raise NoGpuError("no NVIDIA driver")
        if "gpu" not in settings.given and _cpu_effort(settings, frames) < _EFFORT_WORTH_A_GPU:
            raise NoGpuError("too little work for a GPU")
        return opened("cuda")
    except Error as error:
        cpu.note = str(error)
        if not isinstance(error, NoGpuError) or "gpu" in settings.given:
            notice(f"using the cpu backend: {error}")
        return cpu


def _cpu_effort(settings: Settings, frames: float) -> float:
    mirrors = settings.device.rows * settings.device.columns
    return frames * mirrors * _EFFORT_BY_SHIFT[settings.shift] if frames else 0


@cache
def _has_nvidia_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True
