"""Picks a reader by what a file holds, whatever its name says."""

import os
from pathlib import Path

from dmdplanes.dump.reader import STANDARD_INPUT
from dmdplanes.dump.records import MAGIC
from dmdplanes.errors import Error, file_errors

from .source import Reading, Source

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_VIDEO_STARTS = (b"\x1a\x45\xdf\xa3", b"\x47", b"YUV4MPEG2")
_JPEG_VIDEO_SUFFIXES = (".mjpg", ".mjpeg")  # These start just as one JPEG does.


def open_source(path: Path, reading: Reading) -> Source:
    is_pipe = path == STANDARD_INPUT or (os.path.exists(path) and not os.path.isfile(path))
    if not is_pipe:
        with file_errors(path, "read"), path.open("rb") as file:
            start = file.read(16)
        if not start:
            raise Error(f"{path}: the file is empty; copy it again")
        if not reading.settings.raw and (source := _open_stills(path, start, reading)):
            return source
    from .video import VideoSource

    return VideoSource(path, reading)


def _open_stills(path: Path, start: bytes, reading: Reading) -> Source | None:
    if start.startswith(MAGIC):
        raise Error(f"{path}: it is a dump already; give the video or images that it came from")
    # Plain video is told apart first only to spare it the import of the image libraries.
    if start[4:8] == b"ftyp" and not start[8:].startswith((b"avi", b"mif1", b"msf1")):
        return None
    if start.startswith(_VIDEO_STARTS) and not start.startswith(b"GIF"):
        return None
    from .images import open_image
    from .stacks import NumpySource, TiffSource

    if start.startswith(b"\x93NUMPY"):
        return NumpySource(path, reading)
    if start.startswith(_TIFF_STARTS):
        return TiffSource(path, reading)
    return None if path.suffix.lower() in _JPEG_VIDEO_SUFFIXES else open_image(path, reading)
