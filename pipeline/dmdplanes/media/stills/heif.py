"""HEIC, and what Pillow does not tell of an AVIF. The two are built of the same boxes."""

import struct
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.render.picture import MAX_PIXELS, check_size

from ..boxes import Box, boxes, clean_aperture, content, find
from ..geometry import Crop
from ..source import ReadContext
from .color import ColorSpace
from .pages import ImageReader, Page, widened

_VERSION_BYTES = 4  # What a "full" box begins with.


class HeicReader(ImageReader):
    """Through pillow-heif, as imageio's route is, but that one cuts HDR to 8 bits and registers
    an opener for the whole process. libheif joins the tiles, crops and rotates."""

    def __init__(self, file: IO[bytes], name: Path, context: ReadContext) -> None:
        super().__init__(file, name, context)
        import pillow_heif

        file.seek(0)
        heif = pillow_heif.open_heif(file, convert_hdr_to_8bit=False, hdr_to_16bit=False)
        self._images: list[Any] = list(heif)
        self.count = len(self._images)
        for image in self._images:
            check_size(image.size[0], image.size[1], name)

    def page(self, index: int) -> Page:
        image = self._images[index]
        self._images[:index] = [None] * index  # Each keeps its pixels once it is decoded.
        # Rows may be padded, and their memory goes with the image.
        samples = np.asarray(image)[:, : image.size[0]].copy()
        if image.premultiplied_alpha:
            samples = samples[..., :-1]
        nclx = image.info.get("nclx_profile")
        tags = nclx and (nclx["color_primaries"], nclx["transfer_characteristics"])
        across, down = image.info.get("pixel_aspect_ratio") or (1, 1)
        return Page(
            widened(samples, image.info["bit_depth"]),
            color=ColorSpace.of(image.info.get("icc_profile"), tags),
            pixel_aspect=Fraction(across, down) if across and down else Fraction(1),
        )


class AvifHeader:
    """The color tags, depth and crop of the primary image."""

    def __init__(self, file: IO[bytes]) -> None:
        self._own = _primary_properties(file)
        self.tags: tuple[int, int] | None = None
        for name, data in self._own:
            if name == b"colr" and data.startswith(b"nclx"):
                self.tags = int.from_bytes(data[4:6]), int.from_bytes(data[6:8])
        depths = [data[5] for name, data in self._own if name == b"pixi"]
        self.depth = depths[0] if depths else 8
        self.tags = self.tags or _coded_tags(file)

    def crop(self, width: int, height: int) -> Crop:
        own = dict(self._own)
        is_uncropped = own.get(b"ispe", b"")[_VERSION_BYTES:] == struct.pack(">II", width, height)
        edges = clean_aperture(own.get(b"clap", b""), width, height) if is_uncropped else None
        return edges if edges and edges.fits(width, height) else Crop()

    def deep_samples(self, data: bytes) -> NDArray[Any]:
        from imagecodecs import avif_decode

        return widened(avif_decode(data), self.depth)


def _primary_properties(file: IO[bytes]) -> list[tuple[bytes, bytes]]:
    """The name and start of each property's box."""
    meta = next(find(file, b"meta"), None)
    if not meta:
        return []

    def inside(path: bytes) -> list[Box]:
        return list(find(file, path, meta, _VERSION_BYTES))

    primary = [int.from_bytes(content(file, box)[_VERSION_BYTES:]) for box in inside(b"pitm")]
    every = [box for parent in inside(b"iprp/ipco") for box in boxes(file, parent)]
    numbers = []
    for box in inside(b"iprp/ipma"):
        table = content(file, box, 2**20)
        item_bytes, number_bytes, at = 4 if table[0] else 2, 1 + table[3] % 2, 8
        while at + item_bytes < len(table):
            item, first = int.from_bytes(table[at : at + item_bytes]), at + item_bytes + 1
            at = first + table[first - 1] * number_bytes
            if item in primary:  # The top bit of a number marks it as essential.
                numbers += [
                    int.from_bytes(table[place : place + number_bytes])
                    % 2 ** (8 * number_bytes - 1)
                    for place in range(first, at, number_bytes)
                ]
    own = [every[number - 1] for number in numbers if 0 < number <= len(every)]
    return [(box.name, content(file, box)) for box in own]


def _coded_tags(file: IO[bytes]) -> tuple[int, int] | None:
    """With no tags in its boxes, those in the AV1 data count."""
    from ..video.ffmpeg import open_container

    file.seek(0)
    options = {"skip_frame": "all", "max_pixels": str(MAX_PIXELS)}
    with open_container(file, "mov", options) as container:
        decoders = [stream.codec_context for stream in container.streams.video]
        return (decoders[0].color_primaries, decoders[0].color_trc) if decoders else None
