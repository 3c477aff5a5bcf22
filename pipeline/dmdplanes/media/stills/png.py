"""A PNG's chunks, where Pillow does not tell of them or cannot take them."""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, NamedTuple

from PIL import PngImagePlugin

PNG_START = b"\x89PNG"
_MAX_PROFILE_BYTES = 2**26


class _Chunk(NamedTuple):
    name: bytes
    offset: int
    size: int

    @property
    def end(self) -> int:
        return self.offset + 12 + self.size

    def data(self, file: IO[bytes], most_bytes: int) -> bytes:
        file.seek(self.offset + 8)
        return file.read(min(self.size, most_bytes))


def _chunks(file: IO[bytes]) -> Iterator[_Chunk]:
    file.seek(offset := 8)
    while len(head := file.read(8)) == 8 and head[4:] != b"IEND":
        size, name = struct.unpack(">I4s", head)
        yield (chunk := _Chunk(name, offset, size))
        file.seek(offset := chunk.end)


class PngHeader:
    """Pillow tells neither depth nor color tags, and decodes the image to find a late EXIF."""

    def __init__(self, file: IO[bytes]) -> None:
        self.chunks: dict[bytes, bytes] = {}
        self.profile: bytes | None = None
        self._oversized: list[_Chunk] = []
        text_bytes, most = 0, PngImagePlugin.MAX_TEXT_CHUNK
        for chunk in _chunks(file):
            if chunk.name in (b"IHDR", b"cICP", b"eXIf"):
                self.chunks[chunk.name] = chunk.data(file, 2**20)
            elif chunk.name == b"iCCP":
                profile = _unpacked(chunk, file, _MAX_PROFILE_BYTES)
                if len(profile) >= most:
                    self.profile = profile
                    self._oversized.append(chunk)
            elif chunk.name in (b"tEXt", b"zTXt", b"iTXt"):
                is_too_long = len(text := _unpacked(chunk, file, most)) >= most
                text_bytes += max(len(text), chunk.size)
                if is_too_long or text_bytes > PngImagePlugin.MAX_TEXT_MEMORY:
                    self._oversized.append(chunk)

    def for_pillow(self, file: IO[bytes]) -> IO[bytes]:
        """The file without chunks that are too large for Pillow, such as an editor's history."""
        if not self._oversized:
            return file
        kept = io.BytesIO()
        file.seek(0)
        for chunk in self._oversized:
            kept.write(file.read(chunk.offset - file.tell()))
            file.seek(chunk.end)
        kept.write(file.read())
        return kept


def _unpacked(chunk: _Chunk, file: IO[bytes], most_bytes: int) -> bytes:
    """Empty unless its content is compressed."""
    rest = chunk.data(file, 2 * most_bytes).partition(b"\0")[2]  # A keyword comes first.
    if chunk.name == b"tEXt" or (chunk.name == b"iTXt" and rest[:1] != b"\1"):
        return b""
    packed = rest[2:].split(b"\0", 2)[-1] if chunk.name == b"iTXt" else rest[1:]
    with suppress(zlib.error):
        return zlib.decompressobj().decompress(packed, most_bytes)
    return b""
