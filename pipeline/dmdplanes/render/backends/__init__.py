"""Backends apply a plan. They all give the same bits.

Each name in `settings.BACKENDS` is a module here, with two functions that take the settings:
`open_backend` gives the one to work with, and `all_variants` every one that could be tried.
"""

import ctypes
import sys
from functools import cache
from importlib import import_module
from typing import Any

from dmdplanes.errors import Error, NoGpuError, notice
from dmdplanes.model.settings import Settings

from .base import Backend


def backend_module(name: str) -> Any:
    return import_module(f".{name}", __name__)


def choose_backend(settings: Settings) -> Backend:
    """A backend that was asked for by name never falls back."""

    def opened(name: str) -> Backend:
        backend: Backend = backend_module(name).open_backend(settings)
        return backend

    if settings.backend != "auto":
        try:
            return opened(settings.backend)
        except Error as error:
            raise Error(f"--backend {settings.backend}: {error}") from error
    cpu = opened("cpu")
    try:
        # Asked first, since importing CuPy takes longer than converting a short clip.
        if "cupy" not in sys.modules and not _has_nvidia_driver():
            raise NoGpuError("no NVIDIA driver")
        return opened("cuda")
    except Error as error:
        cpu.note = str(error)
        if not isinstance(error, NoGpuError) or "gpu" in settings.given:
            notice(f"using the cpu backend: {error}")
        return cpu


@cache
def _has_nvidia_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True
