"""The part of CuPy that dmdplanes uses, to check stream order. driver.py runs the real one.

Work on a stream is put off for as long as CUDA allows: it runs only when that stream, an event on
it, or the device is synchronized. Copies touch host memory only then. A missing wait therefore
gives wrong bits. As in CuPy's pool, a dropped array is released as soon as its own stream has done
the work queued before, so a later use from another stream is a use after free. Dropped pinned
memory is overwritten at once. A copy with pageable memory blocks, and a stream works only on its
own GPU.
"""

import ctypes
import math
import threading
import weakref
from collections import Counter, deque
from functools import partial
from types import SimpleNamespace

import numpy as np

from . import device as wire

DEVICE_TO_DEVICE = 3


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
        self.counts = Counter()
        """Of bytes each way, launches, allocations, and waits of each kind."""
        self.contexts, self.pinned_ranges = set(), {}
        self.null_stream = Stream(self)
        new_stream = partial(Stream, self)
        new_stream.null = self.null_stream
        self.ndarray = Array
        self.cuda = SimpleNamespace(
            Device=lambda index: CurrentDevice(self, index),
            Stream=new_stream,
            Event=partial(Event, self),
            get_current_stream=self.stream,
            alloc_pinned_memory=self.alloc_pinned_memory,
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
            driver=SimpleNamespace(
                CUDADriverError=CUDARuntimeError,
                ctxGetCurrent=lambda: getattr(self.local, "context", 0),
                ctxSetCurrent=lambda context: setattr(self.local, "context", context),
            ),
            runtime=SimpleNamespace(
                CUDARuntimeError=CUDARuntimeError,
                memcpyAsync=self.memcpy_async,
                memcpyDeviceToDevice=DEVICE_TO_DEVICE,
                driverGetVersion=lambda: 12090,
                getDeviceCount=lambda: gpus,
                getDeviceProperties=lambda index: {"name": f"Emulated GPU {index}".encode()},
            ),
        )

    def stream(self):
        return getattr(self.local, "stream", self.null_stream)

    def index(self):
        """Of the current GPU, on which the runtime makes a context if there is none."""
        if not getattr(self.local, "context", 0):
            CurrentDevice(self, 0).use()
        return self.local.context - 1

    def enqueue(self, what, action):
        if self.stream().index not in (None, self.index()):
            raise CUDARuntimeError("cudaErrorInvalidResourceHandle: the stream is another GPU's")
        self.log.append(what)
        self.counts.update(dict([what]) if isinstance(what, tuple) else [what])
        self.stream().queue.append(action)

    def alloc_pinned_memory(self, size):
        memory = np.full(size, 0xCD, np.uint8)
        lent, address = memory.view(), memory.ctypes.data
        self.pinned_ranges[address] = memory  # Kept, so that a late copy finds it overwritten.
        weakref.finalize(lent, memory.fill, 0xDD).atexit = False
        return memoryview(lent)

    def enqueue_copy(self, what, address, action):
        self.enqueue(what, action)
        if address not in self.pinned_ranges:
            self.counts["pageable copy"] += 1
            self.stream().synchronize()

    def synchronize(self):
        self.counts["device-wide wait"] += 1
        for stream in self.streams:
            stream.synchronize()

    def empty(self, shape, dtype):
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size > self.memory_limit_bytes:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        self.counts["allocation"] += 1
        return Array(Allocation(self, size), np.empty(shape, dtype))

    def asarray(self, host):
        array, data = self.empty(host.shape, host.dtype), host.tobytes()
        self.enqueue(
            "upload", lambda: self.device.send(wire.WRITE, len(data), array.data.ptr, data=data)
        )
        return array

    def memcpy_async(self, target, source, size, kind, stream):
        assert (kind, stream) == (DEVICE_TO_DEVICE, 0)
        self.null_stream.queue.append(partial(self.device.send, wire.COPY, size, target, source))

    def from_dlpack(self, array, *, device=None, copy=None):
        try:
            return array.__dlpack__(stream=1, max_version=(1, 0), dl_device=device, copy=copy).array
        except TypeError:
            if copy is not None:  # Only otherwise does CuPy try the older protocol.
                raise
            return array.__dlpack__(stream=1).array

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
        self.counts["launch"] += 1
        self.enqueue(name, lambda: self.device.launch(name, grid, block, values))


class Capsule:
    def __init__(self, array):
        self.array = array


class CurrentDevice:
    def __init__(self, gpu, index):
        self.gpu, self.index, self.synchronize = gpu, index, gpu.synchronize

    def use(self):
        self.gpu.contexts.add(self.index)
        self.gpu.local.context = self.index + 1

    def __enter__(self):
        self.before = max(0, getattr(self.gpu.local, "context", 0) - 1)
        self.use()

    def __exit__(self, *_):
        CurrentDevice(self.gpu, self.before).use()


class Event:
    def __init__(self, gpu, block=False, disable_timing=False):
        self.gpu, self.block, self.stream, self.reached = gpu, block, None, False

    def synchronize(self):
        self.gpu.counts["wait" if self.block else "spinning wait"] += 1
        self.stream.run_until(lambda: self.reached)


class Release(partial):
    """A queued action that gives an array back to the pool."""


class Stream:
    def __init__(self, gpu, non_blocking=False):
        self.gpu, self.queue = gpu, deque()
        self.index = gpu.index() if gpu.streams else None
        gpu.streams.append(self)

    def __enter__(self):
        self.gpu.local.__dict__.setdefault("outer", []).append(self.gpu.stream())
        self.gpu.local.stream = self
        return self

    def __exit__(self, *_):
        self.gpu.local.stream = self.gpu.local.outer.pop()

    def record(self, event=None):
        event = event or Event(self.gpu)
        event.stream = self
        self.queue.append(lambda: setattr(event, "reached", True))
        return event

    def wait_event(self, event):
        self.queue.append(lambda: event.stream.run(lambda: event.reached))

    def run(self, done):
        while not done():
            for stream in self.gpu.streams:
                while stream.queue and isinstance(stream.queue[0], Release):
                    stream.queue.popleft()()
            if self.queue:
                self.queue.popleft()()

    def synchronize(self):
        self.gpu.counts["spinning wait"] += 1
        self.run_until(lambda: not self.queue)

    def run_until(self, done):
        if getattr(self.gpu.local, "running", False):  # A finalizer, run in the midst of this.
            return
        with self.gpu.lock:
            self.gpu.local.running = True
            try:
                self.run(done)
            finally:
                self.gpu.local.running = False


class Allocation:
    def __init__(self, gpu, size):
        self.gpu, self.size, self.index = gpu, size, gpu.index()
        with gpu.lock:
            gpu.local.running, before = True, getattr(gpu.local, "running", False)
            reply = gpu.device.send(wire.ALLOCATE, size, 0, reply_bytes=8)
            gpu.local.running = before
        self.address = address = int.from_bytes(reply, "little")
        queue = gpu.stream().queue
        weakref.finalize(self, queue.append, Release(gpu.device.send, wire.FREE, 0, address))


class Pointer:
    def __init__(self, gpu, ptr):
        self.gpu, self.ptr, self.send = gpu, ptr, gpu.device.send

    def copy_from_host_async(self, mem, size):
        self.gpu.enqueue_copy(
            ("upload", size),
            mem,
            lambda: self.send(wire.WRITE, size, self.ptr, data=ctypes.string_at(mem, size)),
        )

    def copy_to_host_async(self, mem, size):
        self.gpu.enqueue_copy(
            ("download", size),
            mem,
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

    def swapaxes(self, first, second):
        return Array(self.allocation, self.layout.swapaxes(first, second), self.whole)

    def __dlpack__(self, *, stream=None, max_version=None, dl_device=None, copy=None):
        return Capsule(self)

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
