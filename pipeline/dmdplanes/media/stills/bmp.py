"""BMP, the usual format of DMD patterns.

Pillow misreads a black and white palette at 4 or 8 bits, and refuses some masks and short
run-length data. FFmpeg and OpenCV each lack other depths, and FFmpeg fills in a cut file.
"""

import io
import struct
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.render.picture import check_size

from ..source import ReadContext
from .pages import ImageReader, Page, WrongReaderError, widened
from .pillow import PillowReader

_FILE_HEADER_BYTES, _CORE_HEADER_BYTES, _INFO_HEADER_BYTES = 14, 12, 40
_OS2_HEADER_SIZES = (16, 64)
_HEADER_SIZES = (_CORE_HEADER_BYTES, _INFO_HEADER_BYTES, 52, 56, 108, 124, *_OS2_HEADER_SIZES)
_PLAIN, _RLE8, _RLE4, _MASKS, _JPEG, _PNG, _ALPHA_MASKS = range(7)
_DEPTHS = {_PLAIN: (1, 2, 4, 8, 16, 24, 32), _RLE8: (8,), _RLE4: (4,)}
_DEPTHS |= dict.fromkeys((_MASKS, _ALPHA_MASKS), (16, 24, 32))
_END_OF_ROW, _END_OF_PICTURE, _MOVE = range(3)


class BmpReader(ImageReader):
    """Also a .dib, which lacks the file header."""

    def __init__(self, file: IO[bytes], name: Path, context: ReadContext) -> None:
        super().__init__(file, name, context)
        file.seek(0)
        head = file.read(2048)
        start = _FILE_HEADER_BYTES if head.startswith(b"BM") else 0
        header_bytes = int.from_bytes(head[start : start + 4], "little")
        if header_bytes not in _HEADER_SIZES:
            raise WrongReaderError
        header = head[start + 4 : start + header_bytes].ljust(36, b"\0")
        is_core = header_bytes == _CORE_HEADER_BYTES
        self._width, height, self._depth, self._compression, colors = struct.unpack_from(
            "<HHxxHII" if is_core else "<iixxHI12xI", header
        )
        self._height, self._is_top_down = abs(height), height < 0
        check_size(self._width, self._height, name)
        is_known = self._depth in _DEPTHS.get(self._compression, ())
        is_known |= self._compression in (_JPEG, _PNG)
        if not is_known or (header_bytes in _OS2_HEADER_SIZES and self._compression > _RLE4):
            raise ValueError(f"{self._depth} bits with compression {self._compression} is unknown")
        end = start + header_bytes
        self._masks = [0x7C00, 0x3E0, 0x1F] if self._depth == 16 else [0xFF0000, 0xFF00, 0xFF]
        if self._compression in (_MASKS, _ALPHA_MASKS):  # Only a mask can say that there is alpha.
            count = 4 if header_bytes >= 56 or self._compression == _ALPHA_MASKS else 3
            stated = struct.unpack_from(f"<{count}I", head, start + _INFO_HEADER_BYTES)
            self._masks = [*stated[:3], *filter(None, stated[3:])] if any(stated) else self._masks
            end = max(end, start + _INFO_HEADER_BYTES + 4 * count)
        entry_bytes = 3 if is_core else 4
        colors = colors or (2**self._depth if 0 < self._depth <= 8 else 0)
        offset = int.from_bytes(head[10:14], "little") if start else 0
        self._offset = offset if offset > end else end + entry_bytes * colors
        entries = head[end : min(end + entry_bytes * colors, self._offset)]
        entries = entries.ljust(256 * entry_bytes, b"\0")[: 256 * entry_bytes]
        self._palette = np.frombuffer(entries, np.uint8).reshape(256, -1)[:, 2::-1]

    def page(self, index: int) -> Page:
        self.file.seek(self._offset)
        if self._compression in (_JPEG, _PNG):
            inner = io.BytesIO(self.file.read())
            return PillowReader(inner, self.name, self.context, ("JPEG", "PNG")).page(0)
        values = self._unpacked_runs() if self._compression in (_RLE8, _RLE4) else self._rows()
        values = values if self._is_top_down else values[::-1]
        if self._depth > 8:
            return Page(np.dstack([self._channel(values, mask) for mask in self._masks]))
        is_gray = (self._palette == self._palette[:, :1]).all()
        return Page((self._palette[:, 0] if is_gray else self._palette).take(values, axis=0))

    def _rows(self) -> NDArray[np.uint8]:
        """Palette indices, or (rows, columns, bytes) of deeper pixels."""
        used_bytes = -(-self._width * self._depth // 8)
        row_bytes = used_bytes + -used_bytes % 4
        data = self.file.read(row_bytes * self._height)
        if len(data) < row_bytes * (self._height - 1) + used_bytes:
            raise ValueError("it is cut short")
        rows = np.ndarray((self._height, used_bytes), np.uint8, data, 0, (row_bytes, 1))
        if self._depth > 8:
            return rows.reshape(self._height, self._width, -1)
        return _indices(rows, self._depth)[:, : self._width]

    def _channel(self, pixels: NDArray[np.uint8], mask: int) -> NDArray[Any]:
        shift = max(0, (mask & -mask).bit_length() - 1)
        largest = mask >> shift
        if mask >> self._depth or largest & (largest + 1):
            raise ValueError("its color masks are damaged")
        is_deep = any(each.bit_count() > 8 for each in self._masks)
        if largest == 255 and shift % 8 == 0 and not is_deep:
            return pixels[..., shift // 8]
        whole = sum(pixels[..., at].astype(np.uint32) << 8 * at for at in range(pixels.shape[2]))
        spare_bits = max(0, largest.bit_length() - 16)
        codes = np.asarray((whole & mask) >> (shift + spare_bits))
        if is_deep:
            return widened(codes.astype(np.uint16), largest.bit_length() - spare_bits)
        return np.asarray(codes * 255 // max(1, largest), np.uint8)

    def _unpacked_runs(self) -> NDArray[np.uint8]:
        """Pixels that the data skips have the palette's first color."""
        data, indices = self.file.read(), np.zeros((self._height, self._width), np.uint8)
        each_byte = _indices(np.arange(256, dtype=np.uint8)[:, None], self._depth)
        runs = np.tile(each_byte, 256)
        at = row = column = 0
        while row < self._height and (code := data[at : at + 2]) != bytes([0, _END_OF_PICTURE]):
            if len(code) < 2:
                if row == self._height - 1 and column >= self._width:  # It only lacks its end mark.
                    break
                raise ValueError("it is cut short")
            (count, value), at = code, at + 2
            if count:
                pixels = runs[value, :count]
            elif value == _END_OF_ROW:
                row, column = row + 1, 0
                continue
            elif value == _MOVE:
                right, up = data[at : at + 2].ljust(2, b"\0")
                at, row, column = at + 2, row + up, column + right
                continue
            else:  # So many pixels as they are, padded to an even number of bytes.
                size = -(-value * self._depth // 8)
                pixels = each_byte[list(data[at : at + size])].ravel()[:value]
                at += size + size % 2
            if column >= self._width + 8:  # Some writers code a row's padding too.
                raise ValueError("its rows are too long")
            room = indices[row, column : column + len(pixels)]
            room[:], column = pixels[: len(room)], column + len(pixels)
        return indices


def _indices(rows: NDArray[np.uint8], depth: int) -> NDArray[np.uint8]:
    """Each byte's pixels, the highest bits first."""
    if depth in (1, 8):
        return rows if depth == 8 else np.unpackbits(rows, axis=1)
    shifts = np.arange(8 - depth, -1, -depth, dtype=np.uint8)
    return ((rows[..., None] >> shifts) & np.uint8(2**depth - 1)).reshape(len(rows), -1)
