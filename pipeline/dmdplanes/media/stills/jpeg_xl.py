"""JPEG XL. imagecodecs gives only its samples, so the rest is read from its header (ISO 18181)."""

from pathlib import Path
from typing import IO

import numpy as np

from dmdplanes.errors import Error
from dmdplanes.model.color import PRIMARIES_BY_TAG
from dmdplanes.render.picture import check_size

from ..boxes import boxes, content
from ..source import ReadContext
from .color import ColorSpace
from .pages import ImageReader, Page, widened

JPEG_XL_STARTS = (b"\xff\x0a", b"\0\0\0\x0cJXL ")
_HEADER_BYTES = 2**16
# A number is one of four kinds, each an offset and a count of bits to add to it.
_SIDE = (1, 9), (1, 13), (1, 18), (1, 30)
_ENUM = (0, 0), (1, 0), (2, 4), (18, 6)
_CHROMATICITY = (0, 19), (2**19, 19), (2**20, 20), (2**21, 21)
_RATIOS = (None, (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_ALPHA, _GRAY, _D65, _CUSTOM, _P3, _LINEAR = 0, 1, 1, 2, 11, 8
_DISPLAY_P3, _UNKNOWN = 12, 255  # In ITU-T H.273, whose other code points JPEG XL shares.
_GAMMA_TRANSFERS = {1.0: _LINEAR, 2.2: 4, 2.8: 5}


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._rest = int.from_bytes(data, "little")

    def take(self, count: int = 1) -> int:
        value, self._rest = self._rest % 2**count, self._rest >> count
        return int(value)

    def number(self, *kinds: tuple[int, int]) -> int:
        offset, count = kinds[self.take(2)]
        return offset + self.take(count)

    def size(self) -> tuple[int, int]:
        is_small = self.take()

        def side() -> int:
            return 8 * (1 + self.take(5)) if is_small else self.number(*_SIDE)

        height, ratio = side(), _RATIOS[self.take(3)]
        return height * ratio[0] // ratio[1] if ratio else side(), height

    def skip_preview_size(self) -> None:
        in_eights = (16, 0), (32, 0), (1, 5), (33, 9)
        kinds = in_eights if self.take() else ((1, 6), (65, 8), (321, 10), (1345, 12))
        self.number(*kinds)
        if not self.take(3):
            self.number(*kinds)

    def depth(self) -> int:
        if not self.take():
            return self.number((8, 0), (10, 0), (12, 0), (1, 6))
        depth = self.number((32, 0), (16, 0), (24, 0), (1, 6))
        self.take(4)  # A float's exponent.
        return depth


class JpegXlReader(ImageReader):
    def __init__(self, file: IO[bytes], name: Path, context: ReadContext) -> None:
        super().__init__(file, name, context)
        bits = _Bits(_codestream_start(file)[2:])
        check_size(*bits.size(), name)
        self._depth, self._has_straight_alpha = 8, False
        self._color = ColorSpace()
        if bits.take():  # All is as usual.
            return
        if bits.take():
            bits.take(3)  # The orientation, which the decoder applies.
            if bits.take():
                bits.size()
            if bits.take():
                bits.skip_preview_size()
            if bits.take():  # imagecodecs would not tell how long each frame lasts.
                raise Error(f"{name}: an animated JPEG XL cannot be read; save it as APNG or video")
        self._depth = bits.depth()
        bits.take()
        self._read_extra_channels(bits)
        is_lossy = bits.take()
        if not bits.take():
            self._read_color(bits, bool(is_lossy))

    def _read_extra_channels(self, bits: _Bits) -> None:
        for _ in range(bits.number((0, 0), (1, 0), (2, 4), (1, 12))):
            is_usual = bits.take()
            kind = _ALPHA if is_usual else bits.number(*_ENUM)
            if kind != _ALPHA:
                raise Error(f"{self.name}: it has channels besides color and alpha; save it as PNG")
            if not is_usual:
                bits.depth()
                bits.number((0, 0), (3, 0), (4, 0), (1, 3))
                bits.take(8 * bits.number((0, 0), (0, 4), (16, 5), (48, 10)))  # Its name.
            self._has_straight_alpha = bool(is_usual or not bits.take())

    def _read_color(self, bits: _Bits, is_lossy: bool) -> None:
        has_profile = bits.take()
        is_gray = bits.number(*_ENUM) == _GRAY
        if has_profile:  # Which imagecodecs does not give. A lossy image then decodes to light.
            self._color = ColorSpace(transfer=_LINEAR) if is_lossy else ColorSpace(None, _UNKNOWN)
            return
        white = bits.number(*_ENUM)
        for _ in range(2 * (white == _CUSTOM)):
            bits.number(*_CHROMATICITY)
        primaries = 1 if is_gray else bits.number(*_ENUM)
        for _ in range(6 * (primaries == _CUSTOM)):
            bits.number(*_CHROMATICITY)
        if bits.take():
            transfer = _GAMMA_TRANSFERS.get(round(1e7 / max(1, bits.take(24)), 1), _UNKNOWN)
        else:
            transfer = bits.number(*_ENUM)
        if primaries == _CUSTOM or (white != _D65 and primaries != _P3):
            primaries = _UNKNOWN
        is_display_p3 = (primaries, white) == (_P3, _D65)
        self._color = ColorSpace(None, _DISPLAY_P3 if is_display_p3 else primaries, transfer)

    def page(self, index: int) -> Page:
        from imagecodecs import jpegxl_decode

        self.file.seek(0)
        samples = np.atleast_3d(jpegxl_decode(self.file.read()))
        is_float = samples.dtype.kind == "f"
        samples = samples if is_float else widened(samples, self._depth)
        colors = 1 if samples.shape[2] < 3 else 3
        if self._color.transfer == _LINEAR and (is_float or colors == 1):
            samples = samples if is_float else samples / np.iinfo(samples.dtype).max
            alpha = samples[..., colors, None] if self._has_straight_alpha else 1
            light = samples[..., :colors] * alpha
            own = ColorSpace(chromaticities=PRIMARIES_BY_TAG.get(self._color.primaries))
            return Page(light if colors > 1 else light[..., 0], color=own, is_light=True)
        samples = samples[..., : colors + self._has_straight_alpha]
        samples = samples.clip(0, 1) if is_float else samples
        return Page(samples[..., 0] if samples.shape[2] == 1 else samples, color=self._color)


def _codestream_start(file: IO[bytes]) -> bytes:
    file.seek(0)
    if (start := file.read(_HEADER_BYTES)).startswith(JPEG_XL_STARTS[0]):
        return start
    start = b""
    for box in boxes(file):
        if box.name in (b"jxlc", b"jxlp") and len(start) < _HEADER_BYTES:
            start += content(file, box, _HEADER_BYTES)[4 * (box.name == b"jxlp") :]
    if not start:
        raise ValueError("it is cut short")
    return start
