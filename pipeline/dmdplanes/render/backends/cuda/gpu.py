"""Finding a GPU, and compiling the kernels for it."""

import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dmdplanes import _native
from dmdplanes.errors import BackendError, Error, NoGpuError, notice

NVRTC_OPTIONS = ("--std=c++17", "--fmad=false")  # A fused multiply-add rounds unlike NumPy.
THREADS = 256  # kThreads in kernels/cuda/octet.cuh
_SOURCES = Path(_native.__file__).parent / "kernels"
MODULES = tuple(sorted(path.name for path in _SOURCES.glob("cuda/*.cu")))
_INSTALL = "install the cuda12 extra, or cuda13 for a card and a driver that CUDA 13 supports"
_STREAMS = 3
_PATIENCE_S = 0.7  # Kernels that CuPy has on disk load sooner than this.
_STRIDED_PLANE = np.dtype([("", np.uint64), ("", np.int64, 3), ("", np.int32, 3)], align=True)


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
    return _compiled_gpu(_cupy_with_gpu(index), index)


def card_and_driver(index: int) -> str:
    """Quick, since nothing is compiled. The driver is told by the CUDA version that it supports."""
    cupy = _cupy_with_gpu(index)
    return f"{_name_of(cupy, index)} (GPU {index}, driver {cupy.cuda.runtime.driverGetVersion()})"


def _name_of(cupy: Any, index: int) -> str:
    return str(cupy.cuda.runtime.getDeviceProperties(index)["name"].decode())


def _cupy_with_gpu(index: int) -> Any:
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
    return cupy


@cache
def _compiled_gpu(cupy: Any, index: int) -> "Gpu":
    return Gpu(cupy, index)


def _gist(error: BaseException) -> str:
    lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))]
    return lines[0] if lines else type(error).__name__


@contextmanager
def _notice_if_slow(message: str) -> Iterator[None]:
    timer = threading.Timer(_PATIENCE_S, notice, [message])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _as_passed(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """A struct goes as plain bytes. CuPy would describe each of its fields, at every launch."""
    return tuple(
        own.view(f"V{own.itemsize}") if isinstance(own, np.ndarray) else own for own in arguments
    )


class Gpu:
    def __init__(self, cupy: Any, index: int) -> None:
        self.cupy, self.index = cupy, index
        self.name = f"GPU {index}"
        with self.active():
            self.name = _name_of(cupy, index)
            with _notice_if_slow(f"compiling the kernels for {self.name}, which is done only once"):
                self._modules = {name: self._compile(name) for name in MODULES}
            # Made once, since CuPy's pool keeps the memory of every stream that it has seen.
            self.streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(_STREAMS)]
            self._table_stream = cupy.cuda.Stream(non_blocking=True)
        self.proven_decoders: dict[tuple[str, str], bool] = {}
        """By codec and pixel format, whether its decoder has given the CPU's frames."""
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
            # Not `with Device`: leaving that selects GPU 0, which would create a context there.
            context_before = cuda.driver.ctxGetCurrent()
            cuda.Device(self.index).use()
            if cuda.driver.ctxGetCurrent() == 0:
                cuda.runtime.free(0)  # Makes the context current, as NVDEC needs it.
            try:
                yield
            finally:
                cuda.driver.ctxSetCurrent(context_before)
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

    def new_event(self) -> Any:
        """One that sleeps while it is waited for. The default kind spins."""
        return self.cupy.cuda.Event(block=True, disable_timing=True)

    def upload_now(self, table: NDArray[Any]) -> Any:
        """An array that any stream may read. Keep it until they have."""
        host = self.pinned(table.shape, table.dtype)
        host[...] = table
        with self._table_stream as stream:
            array = self.cupy.empty(host.shape, host.dtype)
            array.data.copy_from_host_async(host.ctypes.data, host.nbytes)
            stream.record(self.new_event()).synchronize()
        return array

    def decoded_planes(self, frame: Any) -> list[Any]:
        """The luma and chroma of a frame from NVDEC, copied on the stream that FFmpeg uses.

        The frame may then go. FFmpeg allocates for each file as many frames as are held at once,
        whereas CuPy's pool lasts from file to file.
        """
        cuda, planes = self.cupy.cuda, []
        dtype = np.dtype(np.uint8 if frame.sw_format.name == "nv12" else np.uint16)
        with self.active(), cuda.Stream.null:
            for plane, pixel in zip(frame.planes, ((), (2,)), strict=True):
                pitch_px = plane.line_size // (dtype.itemsize * math.prod(pixel))
                copy = self.cupy.empty((plane.height, pitch_px, *pixel), dtype)
                way = cuda.runtime.memcpyDeviceToDevice
                cuda.runtime.memcpyAsync(copy.data.ptr, plane.buffer_ptr, copy.nbytes, way, 0)
                planes.append(copy[:, : plane.width])
        return planes

    def with_dense_rows(self, plane: Any, whole: bool = False) -> Any:
        """It, or a copy on the current stream. With `whole`, no gap is left between rows either."""
        samples = plane.shape[2] if plane.ndim == 3 else 1
        steps = (*plane.strides, plane.itemsize)[:3]
        if steps[1:] == (samples * plane.itemsize, plane.itemsize) and not whole:
            return plane
        sizes = plane.shape[1], samples, plane.itemsize
        strided = np.array([(plane.data.ptr, steps, sizes)], _STRIDED_PLANE)
        dense = self.cupy.empty(plane.shape, plane.dtype)
        self.launch("gather.cu", "gather_pixels", plane.shape[1], len(plane), strided, dense)
        return dense

    def download_now(self, plane: Any) -> NDArray[Any]:
        """A decoded plane, by the same ordering that the kernels rely on."""
        with self.active(), self._table_stream as stream:
            self.wait_for_decoder(plane)
            dense, host = (
                self.with_dense_rows(plane, whole=True),
                self.pinned(plane.shape, plane.dtype),
            )
            dense.data.copy_to_host_async(host.ctypes.data, host.nbytes)
            stream.record(self.new_event()).synchronize()
        return host

    def wait_for_decoder(self, *planes: Any) -> None:
        """Orders the current stream after the default one, on which FFmpeg finishes its frames."""
        if not all(isinstance(plane, np.ndarray) for plane in planes):
            cuda = self.cupy.cuda
            cuda.get_current_stream().wait_event(cuda.Stream.null.record(self.new_event()))

    def launch(self, module: str, name: str, threads: int, layers: int, *arguments: Any) -> None:
        """On the current stream, with at least `threads` threads in each of `layers`."""
        self.launch_blocks(module, name, (-(-threads // THREADS), layers), *arguments)

    def launch_blocks(
        self, module: str, name: str, blocks: tuple[int, ...], *arguments: Any
    ) -> None:
        if name not in self._kernels:
            self._kernels[name] = self._modules[module].get_function(name)
        self._kernels[name](blocks, (THREADS,), _as_passed(arguments))

    def pinned(self, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """Host memory that the GPU can copy to and from while the host goes on."""
        count = math.prod(shape)
        memory = self.cupy.cuda.alloc_pinned_memory(count * np.dtype(dtype).itemsize)
        return np.frombuffer(memory, dtype, count).reshape(shape)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> Any:
        array = self.cupy.empty(shape, dtype)
        array.data.memset_async(0, array.nbytes)
        return array
