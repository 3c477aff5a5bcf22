"""Decoding on the GPU with NVDEC, which leaves the frames there. It has never run on one.

So each codec is proved against the CPU's decoder first, and the CPU takes over at any doubt.
"""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.bitstream import BitStreamFilterContext
from av.codec.hwaccel import HWAccel, hwdevices_available

from dmdplanes.errors import BackendError, Error
from dmdplanes.model.spans import Span
from dmdplanes.render.backends.auto import GpuPicture
from dmdplanes.render.picture import MAX_PIXELS, Picture

from ..geometry import Orientation
from ..source import ReadContext
from .decoding import BrokenStreamError, create_decoder, decoded_frames
from .ffmpeg import as_fraction
from .pictures import orientation_of
from .track import Track

# Their standards define decoding exactly. By FFmpeg's name, NVDEC's number for each.
_CODECS = {"h264": 4, "hevc": 8, "vp9": 10, "av1": 11}
_GPU_FORMATS = {"yuv420p": "nv12", "yuvj420p": "nv12", "yuv420p10le": "p010le"}
_COLOR_TAGS = ("colorspace", "color_range", "color_trc", "color_primaries")
_PROOF_FRAMES = 6  # Enough for predicted and reordered frames, as a rule. Flat ones do not count.
_MOST_PROOF_FRAMES = 60
_NVDEC_LIBRARY = "nvcuvid.dll" if sys.platform == "win32" else "libnvcuvid.so.1"
_proving = threading.Lock()

OpenTrack = Callable[..., AbstractContextManager[Track]]
Read = Callable[["GpuDecoding | None"], Iterator[Span[Picture]]]


class GpuDecodingError(Exception):
    """The message says why the GPU is not to decode this, in a few words."""


class NvdecFaultError(GpuDecodingError):
    """The GPU offers to decode this, and then fails or gives other frames than the CPU."""


class RejectedDataError(Error):
    """Under `--decode gpu`, FFmpeg called a file's data invalid. Either it or NVDEC is at fault."""


class GpuRoute:
    """One video's way through the GPU's decoder. It remembers its trial, for a video that loops."""

    def __init__(self, path: Path, context: ReadContext, open_track: OpenTrack | None) -> None:
        """Without `open_track`, it is a pipe."""
        self._path, self._context, self._open_track = path, context, open_track
        self._decoding: GpuDecoding | None = None
        self._has_given_up = False

    def spans(self, read: Read) -> Iterator[Span[Picture]]:
        """Where the GPU gives up, the CPU starts over and takes on from the same frame."""
        gpu, done, on_host = self._context.gpu, 0, _HostPictures(read)
        if gpu and self._context.settings.decode != "cpu" and not self._has_given_up:
            try:
                if not self._open_track:
                    raise GpuDecodingError("a pipe cannot be read twice, for a trial")
                self._decoding = self._decoding or try_gpu(self._open_track, gpu)
                for span in read(self._decoding):
                    if on_host.is_used:
                        break
                    yield replace(span, load=partial(self._load, span, partial(on_host.at, done)))
                    done += 1
                else:
                    return
            except Exception as error:
                self._give_up(error)
        yield from islice(read(None), done, None)

    def _load(self, span: Span[Picture], on_host: Callable[[], Picture]) -> Picture:
        try:
            return GpuPicture(**vars(span.load()), on_host=on_host)
        except Exception as error:
            self._give_up(error)
        return on_host()

    def _give_up(self, error: Exception) -> None:
        """Raises what is the file's own fault, and everything under `--decode gpu`."""
        if isinstance(error, Error) and not isinstance(error, BackendError):
            raise error
        if not isinstance(error, GpuDecodingError):
            cause = str(error).partition(";")[0] if isinstance(error, Error) else repr(error)
            error = NvdecFaultError(f"the GPU fails on it ({cause})")
        if isinstance(error, NvdecFaultError) and self._context.settings.decode == "gpu":
            # A file that may only be damaged must not end a library's run.
            may_be_damaged = isinstance(error.__cause__, av.InvalidDataError)
            kind = RejectedDataError if may_be_damaged else BackendError
            raise kind(f"{self._path}: --decode gpu failed: {error}; use --decode auto")
        self._context.fall_back_to_cpu(self._path, str(error))
        self._has_given_up = True


class _HostPictures:
    """A video's pictures by number, decoded again on the CPU: a failed GPU gives none back."""

    def __init__(self, read: Read) -> None:
        self._read, self._lock = read, threading.Lock()
        self._spans: Iterator[Span[Picture]] = iter(())
        self._number, self.is_used = -1, False

    def at(self, number: int) -> Picture:
        with self._lock:
            if not self.is_used or number < self._number:
                self._spans, self._number, self.is_used = self._read(None), -1, True
            for span in islice(self._spans, number - self._number):
                self._latest, self._number = span, self._number + 1
            return self._latest.load()


@dataclass(frozen=True)
class GpuDecoding:
    """For a file that NVDEC offers to decode, with what the CPU made of its first frame."""

    gpu: Any
    size: tuple[int, int]
    pixel_format: str
    color_tags: tuple[int, ...]
    orientation: Orientation
    """The container's, which reaches only the frames of the container's own decoder."""

    def decoder(self, track: Track) -> "GpuDecoder":
        return GpuDecoder(track, self)


class GpuDecoder:
    """Stands in for a decoder. Whatever goes wrong is left for the CPU's to judge."""

    thread_count = 1

    def __init__(self, track: Track, expected: GpuDecoding) -> None:
        stated = track.stream.codec_context
        self.name = stated.codec.canonical_name
        self.sample_aspect_ratio = stated.sample_aspect_ratio
        self._expected, self._is_first = expected, True
        # So that a hidden frame of another size is seen, as the layers of a video call have.
        is_vp9 = self.name == "vp9"
        self._splitter = is_vp9 and BitStreamFilterContext("vp9_superframe_split", track.stream)
        try:
            with expected.gpu.active():
                self._decoder = nvdec_decoder(self.name, expected.gpu.index)
        except av.FFmpegError as error:
            raise NvdecFaultError(f"NVDEC does not start ({error.strerror})") from error
        self._decoder.extradata, self._decoder.thread_count = stated.extradata, self.thread_count
        self._decoder.reorder_depth = stated.reorder_depth  # Or H.264 may drop its first B-frame.
        self._decoder.options = {"max_pixels": str(MAX_PIXELS)}
        for tag in (*_COLOR_TAGS, *["sample_aspect_ratio"] * bool(self.sample_aspect_ratio)):
            setattr(self._decoder, tag, getattr(stated, tag))

    def decode(self, packet: Any) -> list[av.VideoFrame]:
        frames: list[av.VideoFrame] = []
        try:
            for part in self._parts_of(packet):
                frames += self._decoder.decode(part)
                self._check_size()
        except av.FFmpegError as error:
            self._check_size()
            raise NvdecFaultError(f"NVDEC fails on it ({error.strerror})") from error
        aspects = self._decoder.sample_aspect_ratio, self.sample_aspect_ratio
        if len({as_fraction(aspect) or 1 for aspect in aspects}) > 1:
            raise GpuDecodingError("its pixel aspect changes")
        for frame in frames:
            self._check_frame(frame)
        return frames

    def flush_buffers(self) -> None:
        self._decoder.flush_buffers()

    def _parts_of(self, packet: Any) -> list[Any]:
        if not self._splitter or packet is None:
            return [packet]
        time_base, parts = packet.time_base, self._splitter.filter(packet)  # Which empties it.
        for part in parts:
            part.time_base = time_base
        return parts

    def _check_size(self) -> None:
        """For a new size FFmpeg makes a new decoder, which lacks the frames to predict from."""
        if (self._decoder.width, self._decoder.height) not in (self._expected.size, (0, 0)):
            raise GpuDecodingError("its size changes")

    def _check_frame(self, frame: av.VideoFrame) -> None:
        _check_usable(frame)
        if (frame.width, frame.height) != self._expected.size:
            raise GpuDecodingError("it is cropped at its top or left")
        if not frame.sw_format or frame.sw_format.name != self._expected.pixel_format:
            raise GpuDecodingError("its pixel format changes")
        if self._is_first and _color_tags(frame) != self._expected.color_tags:
            raise GpuDecodingError("NVDEC's frames are tagged unlike the CPU's")
        unstated = Orientation()  # One that is stated hid the container's from the trial.
        if self._is_first and orientation_of(frame, self.name, unstated) is not unstated:
            raise GpuDecodingError("its frames carry their own rotation")
        self._is_first = False


def nvdec_decoder(codec: str, gpu_index: int) -> Any:
    """Call it with that GPU's context current."""
    # FFmpeg refuses the primary context once CuPy has opened it with other flags than FFmpeg's.
    options: dict[str, object] = {"primary_ctx": "0", "current_ctx": "1"}
    accelerator = HWAccel("cuda", str(gpu_index), False, options, is_hw_owned=True)
    decoder: Any = av.CodecContext.create(codec, "r", accelerator)
    if codec == "av1":
        # PyAV presets `cuda`, from which FFmpeg's AV1 decoder takes it that NVDEC is set up.
        decoder.pix_fmt = "yuv420p"
    return decoder


def try_gpu(open_track: OpenTrack, gpu: Any) -> GpuDecoding:
    """Raises GpuDecodingError unless NVDEC offers to decode this, and has proved its codec."""
    with open_track(skip_frame="all") as track:  # Or probing decodes frames too.
        if (codec := track.stream.codec_context.codec.canonical_name) not in _CODECS:
            raise GpuDecodingError(f"its codec is {codec}, not H.264, HEVC, VP9 or AV1")
        if any(key.lower() == "alpha_mode" for key in track.stream.metadata):
            raise GpuDecodingError("it has alpha")
        first = _first_frame(track)
    if (pixel_format := _GPU_FORMATS.get(first.format.name)) is None:
        raise GpuDecodingError(
            f"its pixel format is {first.format.name}, not 4:2:0 of 8 or 10 bits"
        )
    _check_usable(first)
    size, orientation = (first.width, first.height), orientation_of(first, codec, Orientation())
    check_offered(gpu, codec, first.format.components[0].bits, *size)
    decoding = GpuDecoding(gpu, size, pixel_format, _color_tags(first), orientation)
    with _proving:
        is_right = gpu.proven_decoders.get((codec, pixel_format))
        if is_right is None and (is_right := _prove(open_track, decoding)) is not None:
            gpu.proven_decoders[codec, pixel_format] = is_right
    if is_right is False:
        raise NvdecFaultError("NVDEC's frames differ from the CPU's")
    return decoding


def _prove(open_track: OpenTrack, decoding: GpuDecoding) -> bool | None:
    """Whether the first frames equal the CPU's. None if they do, but too few show any detail."""
    with open_track() as track, open_track() as own_track:
        on_host = _frames(track.packets(), create_decoder(track, threads=1))
        on_gpu = _frames(own_track.packets(), decoding.decoder(own_track))
        with_detail = 0
        for expected, actual in islice(zip_longest(on_host, on_gpu), _MOST_PROOF_FRAMES):
            if not actual or not expected or not _is_same(decoding.gpu, actual, expected):
                return False
            if (actual.pts, actual.duration) != (expected.pts, expected.duration):
                raise NvdecFaultError("NVDEC's frames are timed unlike the CPU's")
            with_detail += bool(np.ptp(_samples(expected)[0]))
            if with_detail == _PROOF_FRAMES:
                return True
    return None


class _DecodeCaps(ctypes.Structure):
    """CUVIDDECODECAPS of NVIDIA's Video Codec SDK."""

    _fields_ = (
        *((name, ctypes.c_uint) for name in ("codec", "chroma_format", "depth_less_8")),
        ("reserved", ctypes.c_uint * 3),
        ("is_supported", ctypes.c_ubyte),
        *((name, ctypes.c_uint) for name in ("max_width", "max_height", "max_macroblocks")),
        *((name, ctypes.c_ushort) for name in ("min_width", "min_height")),
        ("rest", ctypes.c_uint * 11),
    )


def check_offered(gpu: Any, codec: str, depth: int, width: int, height: int) -> None:
    """FFmpeg asks the same, but gives the answer only in its log."""
    if "cuda" not in hwdevices_available():  # As in PyAV 18 for Arm.
        raise GpuDecodingError(
            f"PyAV {av.__version__} here is built without NVDEC (install a newer one)"
        )
    try:
        library = ctypes.CDLL(_NVDEC_LIBRARY)
    except OSError as error:
        raise GpuDecodingError(
            f"the driver's {_NVDEC_LIBRARY} is missing (install NVIDIA's decoding library, or in "
            "Docker set NVIDIA_DRIVER_CAPABILITIES=compute,video,utility)"
        ) from error
    caps = _DecodeCaps(codec=_CODECS[codec], chroma_format=1, depth_less_8=depth - 8)
    with gpu.active():
        if status := library.cuvidGetDecoderCaps(ctypes.byref(caps)):
            raise GpuDecodingError(f"{gpu.name} has no usable decoder (CUDA error {status})")
    if not caps.is_supported:
        raise GpuDecodingError(f"{gpu.name} does not decode {depth}-bit {codec}")
    fits = (
        caps.min_width <= width <= caps.max_width and caps.min_height <= height <= caps.max_height
    )
    if not fits or width * height > 256 * caps.max_macroblocks:
        raise GpuDecodingError(
            f"{gpu.name} decodes {codec} only from {caps.min_width}x{caps.min_height} to "
            f"{caps.max_width}x{caps.max_height}"
        )


def _first_frame(track: Track) -> av.VideoFrame:
    """From one packet alone where that will do, since a decoder holds several back."""
    decoder, packets = create_decoder(track, threads=1), track.packets()
    first = next(packets, None)
    is_enough = first is None or (first.is_keyframe and not first.is_discard)
    frames = _frames(filter(None, chain([first], [] if is_enough else packets)), decoder)
    if (frame := next(frames, None)) is None:
        raise GpuDecodingError("its first frames cannot be read")
    return frame


def _frames(packets: Iterator[Any], decoder: Any) -> Iterator[av.VideoFrame]:
    try:
        yield from decoded_frames(packets, decoder)
    except BrokenStreamError as error:
        raise GpuDecodingError("its first frames cannot be read") from error


def _check_usable(frame: av.VideoFrame) -> None:
    if frame.interlaced_frame:
        raise GpuDecodingError("it is interlaced")
    if frame.width % 2 or frame.height % 2:  # FFmpeg would drop the last row or column of chroma.
        raise GpuDecodingError("its size is odd")
    if frame.is_corrupt:
        raise GpuDecodingError("a frame has decoding errors")


def _color_tags(frame: av.VideoFrame) -> tuple[int, ...]:
    return tuple(getattr(frame, tag) for tag in _COLOR_TAGS)


def _samples(frame: av.VideoFrame) -> list[Any]:
    return [np.from_dlpack(plane) for plane in frame.planes]


def _is_same(gpu: Any, on_gpu: av.VideoFrame, on_host: av.VideoFrame) -> bool:
    luma, *chroma = _samples(on_host)
    unused_bits = -on_host.format.components[0].bits % 8
    actual = (gpu.download_now(plane) >> unused_bits for plane in gpu.decoded_planes(on_gpu))
    return all(map(np.array_equal, actual, (luma, np.dstack(chroma))))
