"""Puts a stand-in for NVIDIA's driver under the real CuPy, NVRTC, PyAV and FFmpeg.

    python -m support.emulation.driver FOLDER [--no-nvdec] convert ...

runs a command on it, with the libraries that `build` left in FOLDER.
"""

import ctypes
import os
import re
import subprocess
import sys
import threading
from collections import deque
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np

from support.needs import program

from .device import compile_with_kernels

HEADER = Path("/usr/include/ffnvcodec/dynlink_cuviddec.h")
OUT_OF_MEMORY, NO_DEVICE, LAUNCH_FAILED, NOT_SUPPORTED = 2, 100, 719, 801
EVERY_CALL = "every call"
AV1 = 11  # cudaVideoCodec_AV1
_Painter = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint)


def build(folder):
    """FFmpeg wants every function that it knows to be there, so the rest return an error."""
    libraries = set(re.findall(r"/\S+/libavutil\S+|/\S+/libavcodec\S+", _loaded_files()))
    text = b"".join(Path(library).read_bytes() for library in libraries)

    def library(name, prefix):
        names = {own.decode() for own in re.findall(rb"\0(%b[A-Z]\w+)(?=\0)" % prefix, text)}
        rest = folder / f"{name}-rest.cpp"
        stub = 'extern "C" [[gnu::weak]] int {}() {{ return {}; }}\n'
        rest.write_text("".join(stub.format(own, NOT_SUPPORTED) for own in sorted(names)))
        return "-O1", "-shared", "-fPIC", f"-Wl,-soname,{name}.so.1,-Bsymbolic", rest

    cuda = compile_with_kernels("libcuda.cpp", folder / "libcuda.so.1", *library("libcuda", b"cu"))
    source = Path(__file__).with_name("libnvcuvid.cpp")
    flags = [*library("libnvcuvid", b"cuvid"), cuda, "-o", folder / "libnvcuvid.so.1"]
    subprocess.run([program("g++"), "-std=c++17", source, *flags], check=True)


def _loaded_files():
    return Path("/proc/self/maps").read_text()


def can_install():
    """The stand-in must be first: it cannot take the place of what is loaded already."""
    return "cupy_backends" not in sys.modules and "/libcuda.so" not in _loaded_files()


class Driver:
    """There is one to a process, and it stays. Whoever asks for libcuda.so.1 by name gets it."""

    def __init__(self, folder, has_nvdec=True):
        self.folder = folder
        os.environ.setdefault("CUPY_CACHE_DIR", str(folder / "kernel-cache"))
        self._cuda = ctypes.CDLL(str(folder / "libcuda.so.1"))
        self._cuda.emulated_calls.restype = ctypes.c_long
        self._cuvid = has_nvdec and ctypes.CDLL(str(folder / "libnvcuvid.so.1"))
        self._painter, self._decoding = _Painter(self._paint), threading.local()
        self._replace_the_runtime()
        self._create_decoder = av.CodecContext.create
        self.reset()

    def reset(self, codecs_lacking=()):
        self._cuda.emulated_reset()
        self.tamper = lambda planes: None
        """May change the luma and chroma of each frame that NVDEC gives."""
        if self._cuvid:
            self._cuvid.emulated_nvdec(self._painter, sum(1 << own for own in codecs_lacking))

    def calls(self, name):
        """Of a function or a kernel, since `reset`."""
        return self._cuda.emulated_calls(name.encode())

    def fail(self, name, error, after=0):
        """That function returns the error from now on, once it has been called `after` times."""
        self._cuda.emulated_fault(name.encode(), ctypes.c_long(after), error)

    def codec_context(self):
        """To stand for `av.CodecContext`, so that NVDEC learns of the packets that FFmpeg gets."""

        def create(codec, mode=None, hwaccel=None):
            decoder = self._create_decoder(codec, mode, hwaccel)
            if not hwaccel:
                return decoder
            twin = self._create_decoder("libdav1d" if codec == "av1" else codec, "r")
            return _WatchedDecoder(decoder, twin, self._decoding)

        return SimpleNamespace(create=create)

    def _paint(self, address, pitch, rows):
        frame = self._decoding.frames.popleft()
        unused_bits = -frame.format.components[0].bits % 8
        luma, *chroma = (np.from_dlpack(plane) << unused_bits for plane in frame.planes)
        planes = [luma, np.dstack(chroma).reshape(len(chroma[0]), -1)]
        self.tamper(planes)
        memory = (ctypes.c_uint8 * (pitch * (rows + 1) * 3 // 2)).from_address(address)
        for plane, first_row in zip(planes, (0, rows), strict=True):
            strides = pitch, plane.itemsize
            np.ndarray(plane.shape, plane.dtype, memory, first_row * pitch, strides)[:] = plane

    def _replace_the_runtime(self):
        """CuPy takes the runtime's functions from this table when it is imported."""
        set_pointer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)(
            ("PyCapsule_SetPointer", ctypes.pythonapi)
        )
        table = import_module("cuda.bindings.cyruntime").__pyx_capi__
        self._runtime = {name: getattr(self._cuda, name, _unsupported(name)) for name in table}
        for name, function in self._runtime.items():
            if name.startswith("cuda"):
                set_pointer(table[name], ctypes.cast(function, ctypes.c_void_p))


def _unsupported(name):
    @ctypes.CFUNCTYPE(ctypes.c_int)
    def refuse():
        print(f"libcuda.cpp lacks {name}", file=sys.stderr)
        return NOT_SUPPORTED

    return refuse


class _WatchedDecoder:
    """PyAV's real decoder, whose packets first go to a software twin that makes the pixels."""

    def __init__(self, decoder, twin, decoding):
        vars(self).update(decoder=decoder, twin=twin, decoding=decoding, frames=deque())

    def __getattr__(self, name):
        return getattr(self.decoder, name)

    def __setattr__(self, name, value):
        setattr(self.decoder, name, value)
        setattr(self.twin, name, value)

    def decode(self, packet):
        self.frames.extend(self.twin.decode(packet))
        self.decoding.frames = self.frames
        return self.decoder.decode(packet)

    def flush_buffers(self):
        self.frames.clear()
        self.twin.flush_buffers()
        self.decoder.flush_buffers()


if __name__ == "__main__":
    from dmdplanes import cli

    folder, *arguments = sys.argv[1:]
    driver = Driver(Path(folder), has_nvdec="--no-nvdec" not in arguments)
    av.CodecContext = driver.codec_context()
    sys.exit(cli.run([own for own in arguments if own != "--no-nvdec"]))
