"""OpenEXR and Radiance, which hold light and not signal.

imageio's plugins for them need FreeImage, or a setting for the whole process, or pass the floats
through FFmpeg's scaler. So FFmpeg's decoder is called directly.
"""

import re
import struct
from pathlib import Path
from typing import IO, Any

import numpy as np

from dmdplanes.errors import Error
from dmdplanes.model.color import Primaries
from dmdplanes.render.picture import MAX_PIXELS, check_size

from ..source import ReadContext
from .color import ColorSpace
from .pages import ImageReader, Page

EXR_START, RADIANCE_STARTS = b"\x76\x2f\x31\x01", (b"#?RADIANCE", b"#?RGBE")
_HEADER_BYTES = 2**20
_MULTIPART = 0x10  # A flag in an EXR's second version byte.
# What renderers call the finished picture, the likeliest first.
_FINAL_LAYERS = ("^$", r"^Composite\.Combined$", r"(?i)\b(combined|beauty|rgba?|image|final\w*)$")


class LightReader(ImageReader):
    def __init__(self, file: IO[bytes], name: Path, context: ReadContext) -> None:
        super().__init__(file, name, context)
        file.seek(0)
        head = file.read(_HEADER_BYTES)
        self._codec, self._color = "exr" if head.startswith(EXR_START) else "hdr", ColorSpace()
        self._table_offset, self._options = 0, {"max_pixels": str(MAX_PIXELS)}
        if self._codec == "exr":
            self._read_exr_header(head)
        elif size := re.search(rb"\n-Y (\d+) \+X (\d+)\n", head):
            check_size(int(size[2]), int(size[1]), name)
        else:
            raise ValueError("it states no size from the top left")

    def _read_exr_header(self, head: bytes) -> None:
        parts, at = list[dict[bytes, bytes]](), 8
        while head[at] and (not parts or head[5] & _MULTIPART):
            attributes, at = _exr_attributes(head, at)
            parts.append(attributes)
        self._table_offset = at + bool(head[5] & _MULTIPART)
        self._are_tiled = [b"tiles" in part for part in parts]
        layers = [(at, name) for at, part in enumerate(parts) for name in _color_layers(part)]
        if not layers:
            raise Error(f"{self.name}: it has no R, G and B channels, and no Y; save it with them")

        def title(layer: tuple[int, str]) -> str:
            return layer[1] or parts[layer[0]].get(b"name", b"").decode(errors="replace")

        def rank(layer: tuple[int, str]) -> int:
            found = (at for at, name in enumerate(_FINAL_LAYERS) if re.search(name, title(layer)))
            return next(found, len(_FINAL_LAYERS))

        number, layer = chosen = min(layers, key=rank)
        if len(layers) > 1 and title(chosen):
            self.warn("layer", f"of its {len(layers)} layers of color, {title(chosen)!r} is shown")
        self._options |= {"part": str(number), "layer": layer}
        for window in (b"displayWindow", b"dataWindow"):
            left, top, right, bottom = struct.unpack("<4i", parts[number][window])
            check_size(right - left + 1, bottom - top + 1, self.name)
        if own := parts[number].get(b"chromaticities"):
            self._color = ColorSpace(chromaticities=Primaries(*struct.iter_unpack("<2f", own)))

    def page(self, index: int) -> Page:
        import av

        self.file.seek(0)
        data = self.file.read()
        if self._table_offset and not _has_every_block(data, self._table_offset, self._are_tiled):
            raise ValueError("it is cut short")
        decoder: Any = av.CodecContext.create(self._codec, "r")
        decoder.options = dict(self._options)
        try:
            frame = (decoder.decode(av.Packet(data)) or decoder.decode(None))[0]
        except av.PatchWelcomeError as error:
            raise Error(
                f"{self.name}: its layout is not supported; save it as RGB with ZIP compression"
            ) from error
        if not (floats := re.search(r"f(16|32)le$", frame.format.name)):
            raise Error(f"{self.name}: it holds integers, not light; save it with floats")
        dtype, shape = np.dtype(f"<f{int(floats[1]) // 8}"), (frame.height, frame.width)
        pixel_bytes = dtype.itemsize * (2 if frame.format.name.startswith("ya") else 1)
        planes = [
            np.ndarray(shape, dtype, memoryview(plane), 0, (plane.line_size, pixel_bytes))
            for plane in frame.planes
        ]
        # FFmpeg stores G, B, R. An EXR's colors are already multiplied by its alpha.
        light = np.dstack([planes[2], planes[0], planes[1]]) if len(planes) > 2 else planes[0]
        return Page(light, color=self._color, is_light=True)


def _exr_attributes(head: bytes, at: int) -> tuple[dict[bytes, bytes], int]:
    """Those of one part, and where they end."""
    attributes = {}
    while head[at]:
        type_at = head.index(b"\0", at) + 1
        size_at = head.index(b"\0", type_at) + 1
        end = size_at + 4 + int.from_bytes(head[size_at : size_at + 4], "little")
        attributes[head[at : type_at - 1]], at = head[size_at + 4 : end], end
    return attributes, at + 1


def _color_layers(attributes: dict[bytes, bytes]) -> list[str]:
    """Those with R, G and B, and then those with just Y. Channels with no layer are in ""."""
    layers: dict[str, set[str]] = {}
    for name in re.findall(rb"([^\0]+)\0.{16}", attributes[b"channels"], re.DOTALL):
        layer, _, channel = name.decode(errors="replace").rpartition(".")
        layers.setdefault(layer, set()).add(channel.upper())
    colored = [layer for layer, own in layers.items() if own >= {"R", "G", "B"}]
    return colored + [layer for layer, own in layers.items() if "Y" in own and not own & {"X", "R"}]


def _has_every_block(data: bytes, table_offset: int, are_tiled: list[bool]) -> bool:
    """FFmpeg fills in black for a block that is missing. `are_tiled` is for each part."""
    at, table_end, last = table_offset, len(data), 0
    while at < table_end:  # The table ends where the first block begins.
        offset = int.from_bytes(data[at : at + 8], "little")
        if not offset:
            return False
        at, table_end, last = at + 8, min(table_end, offset), max(last, offset)
    part_bytes = 4 if data[5] & _MULTIPART else 0
    part = int.from_bytes(data[last : last + part_bytes], "little")
    head_bytes = part_bytes + (20 if any(are_tiled[part : part + 1]) else 8)
    size = int.from_bytes(data[last + head_bytes - 4 : last + head_bytes], "little")
    return last + head_bytes + size <= len(data)
