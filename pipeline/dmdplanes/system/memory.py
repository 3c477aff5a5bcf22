"""Gives freed memory back to the system."""

import ctypes
import math
import mmap
import sys
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


def new_map(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros, in pages of their own.

    Once glibc has freed a block this large, each thread may keep twice as much for good.
    """
    if sys.platform != "linux":
        return np.zeros(shape, dtype)
    try:
        pages = mmap.mmap(-1, math.prod(shape) * np.dtype(dtype).itemsize, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError from error
    with suppress(OSError):  # A kernel may be built without them.
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype).reshape(shape)


def release_freed_memory() -> None:
    """glibc keeps what each thread has freed, and a decoder's threads free a lot as they end."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
