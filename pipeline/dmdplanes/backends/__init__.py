"""Backends apply a plan. They all give the same bits."""

from ..errors import Error
from ..settings import Settings
from .base import Backend
from .cpu import CpuBackend
from .reference import ReferenceBackend


def choose_backend(settings: Settings) -> Backend:
    if settings.backend == "reference":
        return ReferenceBackend()
    if settings.backend == "cuda":
        raise Error("this version has no cuda backend; use --backend cpu")
    return CpuBackend(settings.thread_count)
