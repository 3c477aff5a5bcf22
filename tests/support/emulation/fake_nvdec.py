"""NVDEC as PyAV hands it out, on the emulated GPU. The decoding itself is the CPU's.

As in PyAV, a frame lacks the container's side data, and its planes refuse a stream. As in FFmpeg,
its pixels arrive on the default stream, so a kernel that does not wait for that reads garbage.
"""

import av
import numpy as np

from . import device as wire
from .fake_cupy import Allocation, Array, Capsule

_PITCH_BYTES = 256


class Decoder:
    def __init__(self, gpu, codec, tamper):
        """`tamper` takes a frame's number and planes, and may change those or raise."""
        assert gpu.cuda.driver.ctxGetCurrent(), "current_ctx needs a current context"
        software = av.CodecContext.create("libdav1d" if codec == "av1" else codec, "r")
        vars(self).update(gpu=gpu, software=software, tamper=tamper, count=0)

    def __getattr__(self, name):
        return getattr(self.software, name)

    def __setattr__(self, name, value):
        setattr(self.software, name, value)

    def decode(self, packet):
        return [self.on_gpu(frame) for frame in self.software.decode(packet)]

    def on_gpu(self, frame):
        depth = frame.format.components[0].bits
        luma, *chroma = (np.from_dlpack(plane) << -depth % 8 for plane in frame.planes)
        planes = [luma, np.dstack(chroma)]
        self.tamper(self.count, planes)
        vars(self)["count"] += 1
        name = {"yuv420p": "nv12", "yuvj420p": "nv12", "yuv420p10le": "p010le"}
        return Frame(frame, name.get(frame.format.name, "yuv444p"), map(self.plane, planes))

    def plane(self, samples):
        gpu = self.gpu
        padding = -samples[0].nbytes % _PITCH_BYTES // samples[0, :1].nbytes
        padded = np.pad(samples, [(0, 0), (0, padding), (0, 0)][: samples.ndim])
        context = gpu.cuda.driver.ctxGetCurrent()
        with gpu.null_stream:
            array = Array(Allocation(gpu, padded.nbytes), padded.copy())
        gpu.cuda.driver.ctxSetCurrent(context)
        address, data = array.data.ptr, padded.tobytes()
        gpu.null_stream.queue.append(
            lambda: gpu.device.send(wire.WRITE, len(data), address, data=data)
        )
        return Plane(array[:, : samples.shape[1]])


class Frame:
    format = av.VideoFormat("cuda")

    def __init__(self, frame, pixel_format, planes):
        self.frame, self.planes = frame, tuple(planes)
        self.sw_format = av.VideoFormat(pixel_format, frame.width, frame.height)

    def __getattr__(self, name):
        return getattr(self.frame, name)


class Plane:
    def __init__(self, array):
        self.array = array

    def __dlpack__(self, *, stream=None):
        if stream is not None:
            raise NotImplementedError("CUDA stream synchronization is not supported")
        return Capsule(self.array)
