"""Backends apply a plan. They all give the same bits."""

import ctypes
import sys
from functools import cache
from typing import TYPE_CHECKING

from dmdplanes.errors import Error, notice
from dmdplanes.model.settings import Settings

from .base import Backend
from .cpu import CpuBackend
from .reference import ReferenceBackend

if TYPE_CHECKING:
    from .cuda.backend import CudaBackend
    from .cuda.gpu import Gpu


def choose_backend(settings: Settings) -> Backend:
    """A backend that was asked for by name never falls back."""
    if settings.backend == "reference":
        return ReferenceBackend()
    if settings.backend == "cuda":
        try:
            return _checked_cuda_backend(settings.gpu)
        except Error as error:
            raise Error(f"--backend cuda: {error}") from error
    cpu = CpuBackend(settings.thread_count)
    if settings.backend == "cpu":
        return cpu
    # Asked first, since importing CuPy takes longer than converting a short clip.
    if "cupy" not in sys.modules and not _has_driver():
        cpu.note = "no NVIDIA driver"
        return cpu
    from .cuda.gpu import NoGpuError

    try:
        return _checked_cuda_backend(settings.gpu)
    except Error as error:
        cpu.note = str(error)
        if not isinstance(error, NoGpuError):
            notice(f"using the cpu backend, because {error}")
        return cpu


def cuda_backend(gpu_index: int) -> "CudaBackend":
    from .cuda.backend import CudaBackend
    from .cuda.gpu import open_gpu

    return CudaBackend(open_gpu(gpu_index))


def _checked_cuda_backend(gpu_index: int) -> Backend:
    backend = cuda_backend(gpu_index)
    if mismatch := _self_check(backend.gpu):
        raise Error(f"{backend.detail} differs from the reference on {mismatch}; update its driver")
    return backend


@cache
def _self_check(gpu: "Gpu") -> str | None:
    from .check import first_mismatch
    from .cuda.backend import CudaBackend

    return first_mismatch(CudaBackend(gpu))


@cache
def _has_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True
