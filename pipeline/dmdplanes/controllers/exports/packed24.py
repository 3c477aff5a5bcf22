"""24 planes in one RGB image."""

import io
import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from dmdplanes.controllers.positions import Packer, notice_unplayable, pixels_of, video_limit
from dmdplanes.controllers.settings import POSITIONS
from dmdplanes.errors import UsageError, notice
from dmdplanes.media.stills.writing import write_image
from dmdplanes.model.devices import Device
from dmdplanes.model.frame import NS_PER_S, Planes
from dmdplanes.model.settings import DEFAULT_RATE_HZ

from .job import ExportJob, Layout

_LOSSLESS_RGB: dict[str, tuple[str, str, str, dict[str, str]]] = {
    ".mkv": ("matroska", "ffv1", "bgr0", {}),
    ".avi": ("avi", "ffv1", "bgr0", {}),
    ".mp4": ("mp4", "libx264rgb", "rgb24", {"qp": "0", "preset": "ultrafast"}),
    ".mov": ("mov", "png", "rgb24", {}),
}
_MAX_VIDEO_HZ = 1000
_SAME_RATE = 5e-4  # Tells 59.94 from 60.
_MARKER_GRID = (6, 4)


def write_packed24(job: ExportJob) -> None:
    options, header, output = job.settings, job.header, job.output
    packer = Packer(header.bits, options.patterns_per_image)
    images = (
        pixels_of(planes, header.device.columns, options.channel_order)
        for planes in packer.images(frame.planes for frame in job.frames())
    )
    rate_hz, is_video = options.rate or DEFAULT_RATE_HZ, output.suffix.lower() in _LOSSLESS_RGB
    layout = {
        "channel_order": options.channel_order,
        "patterns_per_image": packer.patterns_per_image,
        "image_rate_hz": float(rate_hz) if is_video else None,
    }
    if is_video:
        with job.open_output(layout) as file:
            _write_video(images, header.device, file, output.suffix.lower(), rate_hz)
    elif output.suffix.lower() in (".png", ".webm", ".gif", ".mpg", ".ts") or options.rate:
        raise UsageError(
            f"{output}: name a folder for PNGs, or a video ending in {', '.join(_LOSSLESS_RGB)}; "
            "only a video takes --rate"
        )
    else:
        _write_folder(images, job, layout)
    frames_per_image = Fraction(packer.patterns_per_image, header.subframes * header.colors)
    _notice_other_pace(job, rate_hz, frames_per_image, is_video)
    notice_unplayable(header, float(rate_hz), options.channel_order, options.given)


def _notice_other_pace(
    job: ExportJob, image_rate_hz: Fraction, frames_per_image: Fraction, is_video: bool
) -> None:
    """The images' rate sets the frames' rate, whatever the dump says."""
    played_hz, durations_ns = float(image_rate_hz * frames_per_image), job.durations_ns()
    slowest_hz, fastest_hz = NS_PER_S / max(durations_ns), NS_PER_S / min(durations_ns)
    if all(math.isclose(own, played_hz, rel_tol=_SAME_RATE) for own in (slowest_hz, fastest_hz)):
        return
    own, way_out = f"{slowest_hz:.6g} to {fastest_hz:.6g}", "convert with --rate to even them out"
    if math.isclose(slowest_hz, fastest_hz, rel_tol=_SAME_RATE):
        own_hz = NS_PER_S * len(durations_ns) / sum(durations_ns)
        own, needed_hz = f"{own_hz:.6g}", own_hz / frames_per_image
        way_out = f"that takes {needed_hz:.6g} images a second"
        way_out += " (--rate)" * (is_video and 1 <= needed_hz <= _MAX_VIDEO_HZ)
        patterns = own_hz / image_rate_hz * job.header.subframes * job.header.colors
        is_whole = math.isclose(patterns, round(patterns), rel_tol=_SAME_RATE)
        controller, most_hz = video_limit(job.header)
        if needed_hz > most_hz * (1 + _SAME_RATE):
            way_out = f"a {controller} takes at most {most_hz:g} images a second, so convert with "
            way_out += f"--rate {most_hz * float(frames_per_image):.6g} or less"
        elif is_whole and patterns < POSITIONS // job.header.bits:
            way_out += f", or --patterns-per-image {round(patterns)}"
    notice(
        f"{job.output}: at {float(image_rate_hz):.6g} images a second its frames play at "
        f"{played_hz:.6g} Hz, not the dump's {own} Hz; {way_out}"
    )


def _write_folder(images: Iterable[Planes], job: ExportJob, layout: Layout) -> None:
    digits = max(5, len(str(job.plane_count)))
    with job.open_folder(layout) as folder:
        for index, image in enumerate(images):
            with (folder / f"image_{index:0{digits}}.png").open("wb") as file:
                write_image(file, image, ".png", compress_level=1)


def _write_video(
    images: Iterable[Planes], device: Device, file: BinaryIO, suffix: str, rate_hz: Fraction
) -> None:
    import av

    container_format, codec, pixel_format, codec_options = _LOSSLESS_RGB[suffix]
    if not 1 <= rate_hz <= _MAX_VIDEO_HZ:
        raise UsageError(f"--rate: a video takes 1 to {_MAX_VIDEO_HZ} images a second")
    if codec == "ffv1" and min(device.columns, device.rows) == 1:
        codec_options = {"level": "1"}  # Later versions cut a picture into slices of two or more.
    with (
        _ErrorKeepingFile(file) as quiet,
        av.open(quiet, "w", format=container_format) as container,
    ):
        stream: Any = container.add_stream(codec, rate_hz.limit_denominator(1001), codec_options)
        stream.codec_context.width, stream.codec_context.height = device.columns, device.rows
        stream.codec_context.pix_fmt = pixel_format
        for image in images:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, "rgb24")))
            quiet.raise_kept_error()
        container.mux(stream.encode(None))


class _ErrorKeepingFile(io.RawIOBase):
    """PyAV prints what a file raises inside FFmpeg, as a traceback. This raises it afterward."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._error: BaseException | None = None

    def raise_kept_error(self) -> None:
        if self._error:
            raise self._error

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._file.seekable()

    def tell(self) -> int:
        return self._file.tell()

    def seek(self, offset: int, whence: int = 0) -> int:
        self._unless_failed(self._file.seek, offset, whence)
        return self.tell()

    def write(self, data: Any) -> int:
        self._unless_failed(self._file.write, data)
        return len(data)

    def _unless_failed(self, call: Callable[..., object], *arguments: object) -> None:
        try:
            if not self._error:
                call(*arguments)
        except (OSError, KeyboardInterrupt) as error:
            self._error = error

    def __exit__(self, *_: object) -> None:
        self.raise_kept_error()


def write_marker(job: ExportJob) -> None:
    """Each position shows its own number, in a cell of its own."""
    device = job.header.device
    if job.output.suffix.lower() != ".png":
        raise UsageError(f"{job.output}: the marker frame is a .png file")
    width, height = device.columns / _MARKER_GRID[0], device.rows / _MARKER_GRID[1]
    font = ImageFont.load_default(max(6, 0.7 * min(width, height)))
    planes = np.empty((POSITIONS, device.rows, device.row_bytes), np.uint8)
    for position, plane in enumerate(planes):
        row, column = divmod(position, _MARKER_GRID[0])
        image, middle = Image.new("1", (device.columns, device.rows)), (column + 0.5, row + 0.5)
        ImageDraw.Draw(image).text(
            (middle[0] * width, middle[1] * height), str(position), 1, font, "mm"
        )
        plane[:] = np.packbits(np.asarray(image), axis=1)
    pixels = pixels_of(planes, device.columns, job.settings.channel_order)
    with job.open_output() as file:
        write_image(file, pixels, ".png")
