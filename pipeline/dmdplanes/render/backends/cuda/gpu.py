"""Finding a GPU, and compiling the kernels for it."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dmdplanes import _native
from dmdplanes.errors import BackendError, Error, NoGpuError

NVRTC_OPTIONS = ("--std=c++17",)
MODULES = ("frame.cu", "resample.cu")
THREADS = 256  # kThreads in kernels/cuda/octet.cuh
_SOURCES = Path(_native.__file__).parent / "kernels"
_INSTALL = "install the cuda12 or cuda13 extra, whichever matches your driver"


def module_source(name: str) -> str:
    """With its includes written in, since CuPy's disk cache does not notice a changed header."""
    included: set[Path] = set()

    def expand(path: Path) -> str:
        if path in included:
            return ""
        included.add(path)
        return re.sub(
            r'#include "(.+)"',
            lambda found: expand((path.parent / found[1]).resolve()),
            path.read_text("utf-8").replace("#pragma once", ""),
        )

    return expand(_SOURCES / "cuda" / name)


def open_gpu(index: int) -> "Gpu":
    try:
        cupy = import_module("cupy")
    except ImportError as error:
        state = "is not installed" if error.name == "cupy" else f"fails to load ({_gist(error)})"
        raise NoGpuError(f"CuPy {state}; {_INSTALL}") from error
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        raise NoGpuError(
            f"no usable NVIDIA driver or GPU ({_gist(error)}); install or update the driver"
        ) from error
    if not index < count:
        raise Error(f"there is no GPU {index}, since CUDA sees {count}; choose one with --gpu")
    return _compiled_gpu(cupy, index)


@cache
def _compiled_gpu(cupy: Any, index: int) -> "Gpu":
    return Gpu(cupy, index)


def _gist(error: BaseException) -> str:
    lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))]
    return lines[0] if lines else type(error).__name__


class Gpu:
    def __init__(self, cupy: Any, index: int) -> None:
        self.cupy, self.index = cupy, index
        self.name = f"GPU {index}"
        with self.active():
            self.name = cupy.cuda.runtime.getDeviceProperties(index)["name"].decode()
            self._modules = {name: self._compile(name) for name in MODULES}
            self._shared_stream = cupy.cuda.Stream(non_blocking=True)
        self._kernels: dict[str, Any] = {}

    def _compile(self, name: str) -> Any:
        try:
            module = self.cupy.RawModule(code=module_source(name), options=NVRTC_OPTIONS)
            module.compile()
        except Exception as error:  # CuPy has no common base for what loading NVRTC can raise.
            raise Error(
                f"the kernels do not compile for {self.name} ({_gist(error)}); {_INSTALL}"
            ) from error
        return module

    @contextmanager
    def active(self) -> Iterator[None]:
        """Makes this the current device of the calling thread, and explains CUDA's errors."""
        cuda = self.cupy.cuda
        try:
            with cuda.Device(self.index):
                yield
        except (
            cuda.memory.OutOfMemoryError,
            cuda.runtime.CUDARuntimeError,
            cuda.driver.CUDADriverError,
        ) as error:
            if re.search("out.of.memory", str(error), re.IGNORECASE):
                cause = "is out of memory; free some, choose another with --gpu,"
            else:
                cause = f"failed ({_gist(error)}); update the driver"
            raise BackendError(f"{self.name} {cause} or use --backend cpu") from error

    @contextmanager
    def alone(self) -> Iterator[None]:
        """For arrays that every stream uses: waits for all work before, and for its own after.

        They come from a stream of their own, so the pool gives a dropped one out again only here,
        when no kernel can still be using it.
        """
        with self.active(), self._shared_stream:
            self.cupy.cuda.Device(self.index).synchronize()
            yield
            self._shared_stream.synchronize()

    def launch(self, module: str, name: str, threads: int, layers: int, *arguments: Any) -> None:
        """On the current stream, with at least `threads` threads in each of `layers`."""
        if name not in self._kernels:
            self._kernels[name] = self._modules[module].get_function(name)
        self._kernels[name]((-(-threads // THREADS), layers), (THREADS,), arguments)

    def pinned(self, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """Host memory that the GPU can copy to and from while the host goes on."""
        count = math.prod(shape)
        memory = self.cupy.cuda.alloc_pinned_memory(count * np.dtype(dtype).itemsize)
        return np.frombuffer(memory, dtype, count).reshape(shape)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> Any:
        array = self.cupy.empty(shape, dtype)
        array.data.memset_async(0, array.nbytes)
        return array
