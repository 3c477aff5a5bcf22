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
_EFFORT_BY_SHIFT = {"off": 1, "fast": 8, "good": 24, "best": 70}
# Decoding takes the CPU longer than rendering, so a GPU that takes that over may render slower.
_SLOWDOWN_WORTH_DECODING = 2


def backend_module(name: str) -> Any:
    return import_module(f".{name}", __name__)


def choose_backend(
    settings: Settings, frames: float = math.inf, may_decode: bool = True
) -> Backend:
    """For about this many frames. A backend that was asked for by name never falls back.

    `may_decode` is whether the work includes video, which a GPU would decode too.
    """
    if settings.backend != "auto" or settings.decode == "gpu":
        is_named = settings.backend != "auto"
        try:
            return open_backend(settings.backend if is_named else "cuda", settings)
        except Error as error:
            asked = f"--backend {settings.backend}" if is_named else "--decode gpu"
            raise Error(f"{asked}: {error}") from error
    cpu, is_asked_for = open_backend("cpu", settings), "gpu" in settings.given
    try:
        # Asked first, since importing CuPy takes longer than converting a short clip.
        if "cupy" not in sys.modules and not _has_nvidia_driver():
            raise NoGpuError("no NVIDIA driver")
        if not is_asked_for and _cpu_effort(settings, frames) < _EFFORT_WORTH_A_GPU:
            raise NoGpuError("too little work for a GPU")
        if not is_asked_for:
            _check_gpu_is_faster(cpu, settings, may_decode and settings.decode != "cpu")
        from .auto import CpuInReserve  # It needs the planner, which imports this package.

        return CpuInReserve(open_backend("cuda", settings), cpu, settings)
    except Exception as error:  # Whatever it is, the CPU can do the work.
        cpu.note = str(error) if isinstance(error, Error) else f"the GPU failed ({error!r})"
        if not isinstance(error, NoGpuError) or is_asked_for:
            notice(f"using the cpu backend: {cpu.note}")
        return cpu


def open_backend(name: str, settings: Settings) -> Backend:
    backend: Backend = backend_module(name).open_backend(settings)
    return backend


def _check_gpu_is_faster(cpu: Backend, settings: Settings, decodes: bool) -> None:
    from .auto import gpu_slowdown

    card = backend_module("cuda").card_and_driver(settings.gpu)
    slowdown = gpu_slowdown(card, cpu, lambda: open_backend("cuda", settings), settings)
    if slowdown > (_SLOWDOWN_WORTH_DECODING if decodes else 1):
        raise NoGpuError(f"the GPU took {slowdown:,.1f} times as long in a trial")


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
