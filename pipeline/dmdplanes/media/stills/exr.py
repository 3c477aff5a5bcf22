"""OpenEXR, and Radiance too: both hold linear light and not a signal.

imageio's plugins for them need FreeImage, or a setting for the whole process, or pass the floats
through FFmpeg's scaler. So FFmpeg's decoder is called directly.
"""

import re
import struct
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from dmdplanes.errors import Error
from dmdplanes.model.color import Primaries
from dmdplanes.render.picture import MAX_PIXELS, check_size

from ..source import ReadContext
from .color import ColorSpace
from .pages import ImageReader, Page

EXR_START, RADIANCE_STARTS = b"\x76\x2f\x31\x01", (b"#?RADIANCE", b"#?RGBE")
_HEADER_BYTES = 2**20
_TILED, _MULTIPART = 0x02, 0x10  # Flags in an EXR's second version byte.
_DWA = (b"\x08", b"\x09")
# What renderers call the finished picture, the likeliest first.
_FINAL_LAYERS = ("^$", r"^Composite\.Combined$", r"(?i)\b(combined|beauty|rgba?|image|final\w*|c)$")
_LETTERS = {"red": "R", "green": "G", "blue": "B"}
_FILLER = b"x\0x\0\1\0\0\0\0"  # An attribute of the nine bytes that those letters save.


class _Part(NamedTuple):
    """One header of an EXR file, and where it is."""

    attributes: dict[bytes, bytes]
    start: int
    end: int


class ExrReader(ImageReader):
    def __init__(self, file: IO[bytes], name: Path, context: ReadContext) -> None:
        super().__init__(file, name, context)
        file.seek(0)
        head = file.read(_HEADER_BYTES)
        self._codec, self._color = "exr" if head.startswith(EXR_START) else "hdr", ColorSpace()
        self._options = {"max_pixels": str(MAX_PIXELS)}
        if self._codec == "exr":
            self._read_exr_header(head)
        elif size := re.search(rb"\n-Y (\d+) \+X (\d+)\n", head):
            check_size(int(size[2]), int(size[1]), name)
        else:
            raise ValueError("it states no size from the top left")

    def _read_exr_header(self, head: bytes) -> None:
        self._parts = parts = [_exr_part(head, 8)]
        while head[5] & _MULTIPART and head[parts[-1].end]:
            parts.append(_exr_part(head, parts[-1].end))
        layers = [
            (number, layer, layer or part.attributes.get(b"name", b"").decode(errors="replace"))
            for number, part in enumerate(parts)
            for layer in _color_layers(part)
        ]
        if not layers:
            raise Error(f"{self.name}: it has no R, G and B channels, and no Y; save it with them")
        final = (each for name in _FINAL_LAYERS for each in layers if re.search(name, each[2]))
        self._number, self._options["layer"], title = next(final, layers[0])
        if len(layers) > 1 and title:
            self.warn("layer", f"of its {len(layers)} layers of color, {title!r} is shown")
        attributes = parts[self._number].attributes
        channels = _channels(parts[self._number])
        if attributes[b"compression"] in _DWA and not _is_plain_rgb(channels):
            raise Error(  # FFmpeg would give black.
                f"{self.name}: DWA compression can be read only for RGB with no other channels; "
                "save it with ZIP compression"
            )
        for window in (b"displayWindow", b"dataWindow"):
            left, top, right, bottom = struct.unpack("<4i", attributes[window])
            check_size(right - left + 1, bottom - top + 1, self.name)
        if own := attributes.get(b"chromaticities"):
            self._color = ColorSpace(chromaticities=Primaries(*struct.iter_unpack("<2f", own)))

    def page(self, index: int) -> Page:
        import av

        self.file.seek(0)
        data = self.file.read()
        if self._codec == "exr" and data[5] & _MULTIPART:
            data = _single_part(data, self._parts, self._number)
        if self._codec == "exr" and not _has_every_block(data):
            raise ValueError("it is cut short")
        if self._codec == "exr":
            data = _with_lettered_channels(data, self._options["layer"])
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


def _exr_part(head: bytes, start: int) -> _Part:
    attributes, at = {}, start
    while head[at]:
        type_at = head.index(b"\0", at) + 1
        size_at = head.index(b"\0", type_at) + 1
        end = size_at + 4 + int.from_bytes(head[size_at : size_at + 4], "little")
        attributes[head[at : type_at - 1]], at = head[size_at + 4 : end], end
    return _Part(attributes, start, at + 1)


def _channels(part: _Part) -> dict[str, int]:
    """Each one's name, and the code for its type."""
    found = re.findall(rb"([^\0]+)\0(.).{15}", part.attributes[b"channels"], re.DOTALL)
    return {name.decode(errors="replace"): kind[0] for name, kind in found}


def _is_plain_rgb(channels: dict[str, int]) -> bool:
    names = {name.rpartition(".")[2] for name in channels}
    is_rgb = len(names) == len(channels) and names | {"A"} == set("RGBA")
    return is_rgb and len(set(channels.values())) == 1


def _color_layers(part: _Part) -> list[str]:
    """Those with R, G and B, and then those with just Y. Channels with no layer are in ""."""
    layers: dict[str, set[str]] = {}
    for name in _channels(part):
        layer, _, channel = name.rpartition(".")
        layers.setdefault(layer, set()).add(_LETTERS.get(channel, channel.upper()))
    colored = [layer for layer, own in layers.items() if own >= {"R", "G", "B"}]
    return colored + [layer for layer, own in layers.items() if "Y" in own and not own & {"X", "R"}]


def _single_part(data: bytes, parts: list[_Part], number: int) -> bytes:
    """One part of a multi-part file, as a file. FFmpeg would give black for any but the first."""
    counts = [int.from_bytes(part.attributes[b"chunkCount"], "little") for part in parts]
    own, table_at = parts[number], parts[-1].end + 1 + 8 * sum(counts[:number])
    is_tiled = b"tiles" in own.attributes
    flags = data[5] & ~_MULTIPART | _TILED * is_tiled
    header = data[:5] + bytes([flags, 0, 0]) + data[own.start : own.end]
    offsets = struct.unpack_from(f"<{counts[number]}Q", data, table_at)
    # Each block begins with its part's number, which the new offsets skip.
    shift = len(header) + 8 * len(offsets) + 4
    table = (offset and offset + shift for offset in offsets)
    return header + struct.pack(f"<{len(offsets)}Q", *table) + data


def _with_lettered_channels(data: bytes, layer: str) -> bytes:
    """FFmpeg knows `layer.R` but not `layer.red`. Blocks must stay at their offsets."""
    listed = lettered = _exr_part(data, 8).attributes[b"channels"]
    prefix = f"{layer}." if layer else ""
    for word, letter in _LETTERS.items():
        old, new = (f"\0{prefix}{name}\0".encode() for name in (word, letter))
        lettered = (b"\0" + lettered).replace(old, new)[1:]
    if len(listed) - len(lettered) != len(_FILLER):
        return data
    old, new = (struct.pack("<I", len(each)) + each for each in (listed, lettered))
    return data.replace(old, new + _FILLER, 1)


def _has_every_block(data: bytes) -> bool:
    """FFmpeg fills in black for a block that is missing."""
    head_bytes = 20 if data[5] & _TILED else 8
    part = _exr_part(data, 8)
    stated_count = int.from_bytes(part.attributes.get(b"chunkCount", b""), "little")
    at, table_end, last = part.end, part.end + 8 * stated_count if stated_count else len(data), 0
    while at < table_end:  # The table ends where the first block begins.
        offset = int.from_bytes(data[at : at + 8], "little")
        if not offset:
            return False
        at, table_end, last = at + 8, min(table_end, offset), max(last, offset)
    size = int.from_bytes(data[last + head_bytes - 4 : last + head_bytes], "little")
    return last + head_bytes + size <= len(data)
