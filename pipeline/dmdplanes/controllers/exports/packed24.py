"""24 planes in one RGB image."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from dmdplanes.errors import UsageError
from dmdplanes.model.frame import Planes
from dmdplanes.model.settings import DEFAULT_RATE_HZ
from dmdplanes.render.packing import pack_pixels

from .folder import export_folder
from .selection import Selection

POSITIONS = 24
_LOSSLESS_RGB: dict[str, tuple[str, str, str, dict[str, str]]] = {
    ".mkv": ("matroska", "ffv1", "bgr0", {}),
    ".avi": ("avi", "ffv1", "bgr0", {}),
    ".mp4": ("mp4", "libx264rgb", "rgb24", {"qp": "0", "preset": "ultrafast"}),
    ".mov": ("mov", "png", "rgb24", {}),
}
_MARKER_GRID = (6, 4)


class Packer:
    """Gathers patterns into images. A pattern is one color's planes, and never spans two images."""

    def __init__(self, bits: int) -> None:
        self.patterns_per_image = POSITIONS // bits
        self._patterns: list[Planes] = []

    def add(self, planes: Planes) -> Iterator[Planes]:
        """Takes (..., bits, rows, row bytes). Gives the planes of each image that this fills."""
        for pattern in planes.reshape(-1, *planes.shape[-3:]):
            self._patterns.append(pattern)
            if len(self._patterns) == self.patterns_per_image:
                yield from self.flush()
        self._patterns = [own if own.base is None else own.copy() for own in self._patterns]

    def flush(self) -> Iterator[Planes]:
        patterns, self._patterns = self._patterns, []
        if patterns:
            yield np.concatenate(patterns)

    def images(self, all_planes: Iterable[Planes]) -> Iterator[Planes]:
        for planes in all_planes:
            yield from self.add(planes)
        yield from self.flush()


def pixels_of(planes: Planes, columns: int, channel_order: str) -> Planes:
    """(rows, columns, 3). The letters of `channel_order` name where positions 0, 8 and 16 go."""
    firsts = [8 * channel_order.index(letter) for letter in "rgb"]
    pixels = np.empty((planes.shape[1], 3 * columns), np.uint8)
    pack_pixels(planes, columns, firsts, pixels)
    return pixels.reshape(-1, columns, 3)


def write_packed24(selection: Selection) -> None:
    options, header, output = selection.settings, selection.header, selection.output
    packer = Packer(header.bits)
    images = (
        pixels_of(planes, header.device.columns, options.channel_order)
        for planes in packer.images(frame.planes for frame in selection.frames())
    )
    if (suffix := output.suffix.lower()) in _LOSSLESS_RGB:
        with selection.open_output() as file:
            _write_video(images, file, suffix, options.rate or DEFAULT_RATE_HZ)
        return
    if suffix in (".png", ".webm", ".gif", ".mpg", ".ts") or options.rate:
        raise UsageError(
            f"{output}: name a folder for PNGs, or a video ending in {', '.join(_LOSSLESS_RGB)}; "
            "only a video takes --rate"
        )
    digits = max(5, len(str(selection.plane_count)))
    with export_folder(output, selection.force) as folder:
        for index, image in enumerate(images):
            Image.fromarray(image).save(folder / f"image_{index:0{digits}}.png", compress_level=1)


def _write_video(images: Iterable[Planes], file: BinaryIO, suffix: str, rate_hz: Fraction) -> None:
    import av

    container_format, codec, pixel_format, codec_options = _LOSSLESS_RGB[suffix]
    if not 1 <= rate_hz <= 1000:
        raise UsageError("--rate: a video takes 1 to 1000 images a second")
    with av.open(file, "w", format=container_format) as container:
        stream: Any = container.add_stream(codec, rate_hz.limit_denominator(1001), codec_options)
        for index, image in enumerate(images):
            if not index:
                stream.height, stream.width, stream.pix_fmt = *image.shape[:2], pixel_format
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, "rgb24")))
        container.mux(stream.encode(None))


def write_marker(selection: Selection) -> None:
    """Each position shows its own number, in a cell of its own."""
    device = selection.header.device
    if selection.output.suffix.lower() != ".png":
        raise UsageError(f"{selection.output}: the marker frame is a .png file")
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
    pixels = pixels_of(planes, device.columns, selection.settings.channel_order)
    with selection.open_output() as file:
        Image.fromarray(pixels).save(file, "PNG")
