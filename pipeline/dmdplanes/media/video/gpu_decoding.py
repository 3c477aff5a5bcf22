"""Decoding on the GPU with NVDEC, which leaves the frames there. It has never run on one.

So it proves itself: each file gets a short trial against the CPU's decoder first.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import av
import numpy as np
from av.codec.hwaccel import HWAccel

from dmdplanes.render.picture import MAX_PIXELS

from ..geometry import Orientation
from .decoding import BrokenStreamError, create_decoder, decoded_frames
from .pictures import orientation_of
from .track import Track

# Their standards define decoding exactly. The names are also those of FFmpeg's own decoders.
_CODECS = ("h264", "hevc", "vp9", "av1")
# What NVDEC makes of each. PyAV hands out no other format's planes.
_GPU_FORMATS = {"yuv420p": "nv12", "yuvj420p": "nv12", "yuv420p10le": "p010le"}
_COLOR_TAGS = ("colorspace", "color_range", "color_trc", "color_primaries")
FAILED_PROOF = "NVDEC's frames differ from the CPU's"
_PROOF_FRAMES = 6  # Enough for predicted and reordered frames, as a rule.


class GpuDecodingError(Exception):
    """The message says why the GPU is not to decode this, in a few words."""


@dataclass(frozen=True)
class GpuDecoding:
    """For a file that has passed its trial."""

    gpu: Any
    orientation: Orientation
    """The container's, which reaches only the frames of the container's own decoder."""


class GpuDecoder:
    """Stands in for a decoder. Whatever goes wrong is left for the CPU's to judge."""

    thread_count = 1

    def __init__(self, track: Track, gpu: Any) -> None:
        stated = track.stream.codec_context
        self.name = stated.codec.canonical_name
        self.sample_aspect_ratio = stated.sample_aspect_ratio
        try:
            with gpu.active():
                self._decoder = nvdec_decoder(self.name, gpu.index)
        except (av.FFmpegError, RuntimeError, ValueError) as error:
            raise GpuDecodingError(f"NVDEC does not start ({_cause(error)})") from error
        self._decoder.extradata, self._decoder.thread_count = stated.extradata, self.thread_count
        self._decoder.reorder_depth = stated.reorder_depth  # Or H.264 may drop its first B-frame.
        self._decoder.options = {"max_pixels": str(MAX_PIXELS)}
        for tag in (*_COLOR_TAGS, *["sample_aspect_ratio"] * bool(self.sample_aspect_ratio)):
            setattr(self._decoder, tag, getattr(stated, tag))

    def decode(self, packet: Any) -> list[av.VideoFrame]:
        try:
            frames: list[av.VideoFrame] = self._decoder.decode(packet)
        except av.FFmpegError as error:
            raise GpuDecodingError(f"NVDEC fails on it ({_cause(error)})") from error
        if (self._decoder.sample_aspect_ratio or 1) != (self.sample_aspect_ratio or 1):
            raise GpuDecodingError("its pixel aspect changes")
        for frame in frames:
            if not frame.sw_format or frame.sw_format.name not in _GPU_FORMATS.values():
                raise GpuDecodingError("NVDEC does not give its pixel format")
            _check_frame(frame)
        return frames

    def flush_buffers(self) -> None:
        self._decoder.flush_buffers()


def nvdec_decoder(codec: str, gpu_index: int) -> Any:
    """Call it with that GPU's context current."""
    # FFmpeg refuses the primary context once CuPy has opened it with other flags than FFmpeg's.
    options: dict[str, object] = {"primary_ctx": "0", "current_ctx": "1"}
    accelerator = HWAccel("cuda", str(gpu_index), False, options, is_hw_owned=True)
    return av.CodecContext.create(codec, "r", accelerator)


def try_gpu(open_track: Callable[[], AbstractContextManager[Track]], gpu: Any) -> GpuDecoding:
    """Raises GpuDecodingError unless the GPU's first frames are as the CPU's.

    Their pixels are compared once for each codec and pixel format, and their tags for every file.
    """
    with open_track() as track:
        stated = track.stream.codec_context
        if (codec := stated.codec.canonical_name) not in _CODECS:
            raise GpuDecodingError(f"its codec is {codec}, not H.264, HEVC, VP9 or AV1")
        if any(key.lower() == "alpha_mode" for key in track.stream.metadata):
            raise GpuDecodingError("it has alpha")
        frames = _first_frames(track, create_decoder(track, threads=1))
        expected = [next(frames)]
        if (pixel_format := expected[0].format.name) not in _GPU_FORMATS:
            raise GpuDecodingError(f"its pixel format is {pixel_format}, not 4:2:0 of 8 or 10 bits")
        _check_frame(expected[0])
        is_proven = (codec, pixel_format) in gpu.proven_decoders
        expected += islice(frames, 0 if is_proven else _PROOF_FRAMES - 1)
    with open_track() as track:
        actual = list(islice(_first_frames(track, GpuDecoder(track, gpu)), len(expected)))
    if list(map(_tags, actual)) != list(map(_tags, expected)):
        raise GpuDecodingError("NVDEC's frames are tagged unlike the CPU's")
    if not is_proven and not all(
        _same_pixels(gpu, *pair) for pair in zip(actual, expected, strict=True)
    ):
        raise GpuDecodingError(FAILED_PROOF)
    # A frame or two, or flat ones as in a fade from black, prove too little for other files.
    if len(expected) == _PROOF_FRAMES and any(np.ptp(_samples(own)[0]) for own in expected):
        gpu.proven_decoders.add((codec, pixel_format))
    if "DISPLAYMATRIX" in actual[0].side_data:  # It would hide the container's from this trial.
        raise GpuDecodingError("its frames carry their own rotation")
    return GpuDecoding(gpu, orientation_of(expected[0], codec, Orientation()))


def _first_frames(track: Track, decoder: Any) -> Iterator[av.VideoFrame]:
    try:
        frames = decoded_frames(track.packets(), decoder)
        yield next(frames)
        yield from frames
    except (BrokenStreamError, StopIteration) as error:
        raise GpuDecodingError("its first frames cannot be read") from error


def _check_frame(frame: av.VideoFrame) -> None:
    if frame.interlaced_frame:
        raise GpuDecodingError("it is interlaced")
    if frame.width % 2 or frame.height % 2:  # PyAV would drop the last row or column of chroma.
        raise GpuDecodingError("its size is odd")
    if frame.is_corrupt:
        raise GpuDecodingError("a frame has decoding errors")


def _tags(frame: av.VideoFrame) -> list[object]:
    return [getattr(frame, tag) for tag in ("width", "height", "pts", "duration", *_COLOR_TAGS)]


def _samples(frame: av.VideoFrame) -> list[Any]:
    return [np.from_dlpack(plane) for plane in frame.planes]


def _same_pixels(gpu: Any, on_gpu: av.VideoFrame, on_host: av.VideoFrame) -> bool:
    if not on_gpu.sw_format or on_gpu.sw_format.name != _GPU_FORMATS.get(on_host.format.name):
        return False
    luma, *chroma = _samples(on_host)
    unused_bits = -on_host.format.components[0].bits % 8
    actual = (gpu.download_now(gpu.decoded_plane(plane)) >> unused_bits for plane in on_gpu.planes)
    return all(map(np.array_equal, actual, (luma, np.dstack(chroma))))


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)
