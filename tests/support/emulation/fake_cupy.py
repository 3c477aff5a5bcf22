"""The part of CuPy that dmdplanes uses, on the emulated device.

Work on a stream is put off for as long as CUDA allows: it runs only when that stream, an event on
it, or the device is synchronized. Copies touch host memory only then. A missing wait therefore
gives wrong bits. As in CuPy's pool, a dropped array is released once its stream has done the work
queued before, so a use from another stream is a use after free.
"""

import ctypes
import math
import threading
import weakref
from collections import deque
from types import SimpleNamespace

import numpy as np

from . import device as wire


class CUDARuntimeError(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


class Emulator:
    """Stands in for the `cupy` module."""

    __name__ = "cupy"

    def __init__(self, binary, gpus=1):
        self.device = wire.Device(binary)
        self.lock = threading.RLock()
        self.local = threading.local()
        self.streams, self.log = [], []
        self.memory_limit_bytes = math.inf
        self.null_stream = Stream(self)
        self.ndarray = Array
        self.cuda = SimpleNamespace(
            Device=lambda index: CurrentDevice(self, index),
            Stream=lambda non_blocking: Stream(self),
            get_current_stream=self.stream,
            alloc_pinned_memory=lambda size: bytearray(b"\xcd" * size),
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
            driver=SimpleNamespace(CUDADriverError=CUDARuntimeError),
            runtime=SimpleNamespace(
                CUDARuntimeError=CUDARuntimeError,
                getDeviceCount=lambda: gpus,
                getDeviceProperties=lambda index: {"name": f"Emulated GPU {index}".encode()},
            ),
        )

    def stream(self):
        return getattr(self.local, "stream", self.null_stream)

    def enqueue(self, what, action):
        self.log.append(what)
        self.stream().queue.append(action)

    def synchronize(self):
        for stream in self.streams:
            stream.synchronize()

    def empty(self, shape, dtype):
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size > self.memory_limit_bytes:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        return Array(Allocation(self, size), np.empty(shape, dtype))

    def asarray(self, host):
        array, data = self.empty(host.shape, host.dtype), host.tobytes()
        self.enqueue(
            "upload", lambda: self.device.send(wire.WRITE, len(data), array.data.ptr, data=data)
        )
        return array

    def ascontiguousarray(self, array):
        return array.mapped(lambda values: values)

    def from_dlpack(self, array, *, copy):
        return array.__dlpack__()

    def may_share_memory(self, first, second):
        return first.allocation is second.allocation

    def RawModule(self, code, options):
        def get_function(name):
            assert name in wire.kernel_names(code)
            return lambda grid, block, arguments: self.launch(name, grid, block, arguments)

        self.log.append("compile")
        return SimpleNamespace(compile=lambda: None, get_function=get_function)

    def launch(self, name, grid, block, arguments):
        def packed(argument):
            if isinstance(argument, Array):
                return b"p" + np.uint64(argument.data.ptr).tobytes()
            # CuPy would pass a Python int as 64 bits, and refuses a longer NumPy array.
            assert isinstance(argument, np.generic | np.ndarray)
            assert argument.size == 1
            return argument.dtype.kind.encode() + argument.tobytes()

        values = [packed(argument) for argument in arguments]
        self.enqueue(name, lambda: self.device.launch(name, grid, block, values))


class CurrentDevice:
    def __init__(self, gpu, index):
        self.gpu, self.index, self.synchronize = gpu, index, gpu.synchronize

    def __enter__(self):
        self.before, self.gpu.local.index = getattr(self.gpu.local, "index", 0), self.index

    def __exit__(self, *_):
        self.gpu.local.index = self.before


class Stream:
    def __init__(self, gpu):
        self.gpu, self.queue = gpu, deque()
        gpu.streams.append(self)

    def __enter__(self):
        self.before, self.gpu.local.stream = self.gpu.stream(), self

    def __exit__(self, *_):
        self.gpu.local.stream = self.before

    def record(self):
        reached = []
        self.queue.append(lambda: reached.append(True))
        return SimpleNamespace(synchronize=lambda: self.run_until(lambda: reached))

    def synchronize(self):
        self.run_until(lambda: not self.queue)

    def run_until(self, done):
        if getattr(self.gpu.local, "running", False):  # A finalizer, run in the midst of this.
            return
        with self.gpu.lock:
            self.gpu.local.running = True
            try:
                while not done():
                    self.queue.popleft()()
            finally:
                self.gpu.local.running = False


class Allocation:
    def __init__(self, gpu, size):
        self.gpu, self.size, self.index = gpu, size, getattr(gpu.local, "index", 0)
        with gpu.lock:
            gpu.local.running, before = True, getattr(gpu.local, "running", False)
            reply = gpu.device.send(wire.ALLOCATE, size, 0, reply_bytes=8)
            gpu.local.running = before
        self.address = address = int.from_bytes(reply, "little")
        queue = gpu.stream().queue
        weakref.finalize(self, queue.append, lambda: gpu.device.send(wire.FREE, 0, address))


class Pointer:
    def __init__(self, gpu, ptr):
        self.gpu, self.ptr, self.send = gpu, ptr, gpu.device.send

    def copy_from_host_async(self, mem, size):
        self.gpu.enqueue(
            ("upload", size),
            lambda: self.send(wire.WRITE, size, self.ptr, data=ctypes.string_at(mem, size)),
        )

    def copy_to_host_async(self, mem, size):
        self.gpu.enqueue(
            ("download", size),
            lambda: ctypes.memmove(
                mem, self.send(wire.READ, size, self.ptr, reply_bytes=size), size
            ),
        )

    def copy_from_device_async(self, src, size):
        self.gpu.enqueue("copy", lambda: self.send(wire.COPY, size, self.ptr, src.ptr))

    def memset_async(self, value, size):
        self.gpu.enqueue("fill", lambda: self.send(wire.FILL, size, self.ptr, value))


class Array:
    """`layout` is a NumPy array that lends its shape, strides and indexing, but holds no data."""

    def __init__(self, allocation, layout, whole=None):
        self.allocation, self.layout = allocation, layout
        self.whole = layout if whole is None else whole
        offset = layout.ctypes.data - self.whole.ctypes.data
        self.data = Pointer(allocation.gpu, allocation.address + offset)
        for name in ("shape", "strides", "dtype", "ndim", "size", "nbytes", "itemsize", "flags"):
            setattr(self, name, getattr(layout, name))

    def __getitem__(self, key):
        return Array(self.allocation, self.layout[key], self.whole)

    def __len__(self):
        return self.shape[0]

    def __dlpack_device__(self):
        return 2, self.allocation.index

    def get(self):
        gpu, size = self.allocation.gpu, self.allocation.size
        Pointer(gpu, self.allocation.address).copy_to_host_async(self.whole.ctypes.data, size)
        gpu.stream().synchronize()
        return self.layout.copy()

    def mapped(self, function):
        """Stands for one of CuPy's own elementwise kernels."""
        return self.allocation.gpu.asarray(function(self.get()))

    def astype(self, dtype):
        return self.mapped(lambda values: values.astype(dtype))

    def round(self):
        return self.mapped(np.round)

    def clip(self, low, high):
        return self.mapped(lambda values: values.clip(low, high))

    def __mul__(self, factor):
        return self.mapped(lambda values: values * factor)

    def min(self):
        return self.get().min()

    def max(self):
        return self.get().max()
