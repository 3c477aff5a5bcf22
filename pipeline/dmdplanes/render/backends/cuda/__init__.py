"""The .cu kernels in kernels/cuda, launched through CuPy."""

from functools import cache

from dmdplanes.errors import Error
from dmdplanes.model.settings import Settings
from dmdplanes.render.backends.base import Backend
from dmdplanes.render.backends.check import first_mismatch

from .backend import CudaBackend
from .check import passes_duty_self_check
from .gpu import Gpu, card_and_driver, open_gpu

__all__ = ["all_variants", "card_and_driver", "cuda_backend", "open_backend"]


def open_backend(settings: Settings) -> Backend:
    """Only once the GPU has given the reference's results."""
    backend = cuda_backend(settings.gpu)
    if mismatch := _self_check(backend.gpu):
        raise Error(f"{backend.detail} differs from the reference on {mismatch}; update its driver")
    return backend


def all_variants(settings: Settings) -> list[Backend]:
    return [cuda_backend(settings.gpu)]


def cuda_backend(gpu_index: int) -> CudaBackend:
    return CudaBackend(open_gpu(gpu_index))


@cache
def _self_check(gpu: Gpu) -> str | None:
    backend = CudaBackend(gpu)
    return first_mismatch(backend) or (
        None if passes_duty_self_check(backend) else "a file's sums and dwell times"
    )
