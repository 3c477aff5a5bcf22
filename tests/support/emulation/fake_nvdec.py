"""NVDEC as PyAV hands it out, to check stream order. driver.py runs the real PyAV and FFmpeg.

As in FFmpeg, a frame's pixels arrive on the default stream, so a kernel that does not wait for that
reads garbage.
"""

import av
import numpy as np

from . import device as wire
from .fake_cupy import Allocation, Array

_PITCH_BYTES = 256


class Decoder:
    def __init__(self, gpu, codec):
        assert gpu.cuda.driver.ctxGetCurrent(), "current_ctx needs a current context"
        software = av.CodecContext.create("libdav1d" if codec == "av1" else codec, "r")
        vars(self).update(gpu=gpu, software=software)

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
        self.array, self.buffer_ptr, self.line_size = array, array.data.ptr, array.strides[0]
        self.height, self.width = array.shape[:2]
