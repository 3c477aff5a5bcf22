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
_TILED, _MULTIPART = 0x02, 0x10  # Flags in an EXR's second version byte.


class LightReader(ImageReader):
    def __init__(self, file: IO[bytes], name: Path, context: ReadContext) -> None:
        super().__init__(file, name, context)
        file.seek(0)
        head = file.read(_HEADER_BYTES)
        self._codec, self._color = "exr" if head.startswith(EXR_START) else "hdr", ColorSpace()
        self._table_offset: int | None = None
        if self._codec == "exr":
            self._read_exr_header(head)
        elif size := re.search(rb"\n-Y (\d+) \+X (\d+)\n", head):
            check_size(int(size[2]), int(size[1]), name)
        else:
            raise ValueError("it states no size from the top left")

    def _read_exr_header(self, head: bytes) -> None:
        attributes, at = {}, 8
        while head[at]:
            type_at = head.index(b"\0", at) + 1
            size_at = head.index(b"\0", type_at) + 1
            end = size_at + 4 + int.from_bytes(head[size_at : size_at + 4], "little")
            attributes[head[at : type_at - 1]], at = head[size_at + 4 : end], end
        for window in (b"displayWindow", b"dataWindow"):
            left, top, right, bottom = struct.unpack("<4i", attributes[window])
            check_size(right - left + 1, bottom - top + 1, self.name)
        if own := attributes.get(b"chromaticities"):
            self._color = ColorSpace(chromaticities=Primaries(*struct.iter_unpack("<2f", own)))
        self._table_offset = None if head[5] & _MULTIPART else at + 1

    def page(self, index: int) -> Page:
        import av

        self.file.seek(0)
        data = self.file.read()
        if self._table_offset and not _has_every_block(data, self._table_offset):
            raise ValueError("it is cut short")
        decoder: Any = av.CodecContext.create(self._codec, "r")
        decoder.options = {"max_pixels": str(MAX_PIXELS)}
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


def _has_every_block(data: bytes, table_offset: int) -> bool:
    """FFmpeg fills in black for a block that is missing."""
    head_bytes = 20 if data[5] & _TILED else 8
    at, table_end, last = table_offset, len(data), 0
    while at < table_end:  # The table ends where the first block begins.
        offset = int.from_bytes(data[at : at + 8], "little")
        if not offset:
            return False
        at, table_end, last = at + 8, min(table_end, offset), max(last, offset)
    size = int.from_bytes(data[last + head_bytes - 4 : last + head_bytes], "little")
    return last + head_bytes + size <= len(data)
