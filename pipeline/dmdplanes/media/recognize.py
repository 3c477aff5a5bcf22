"""Picks a reader by what a file holds, whatever its name says."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dmdplanes.errors import Error, file_errors
from dmdplanes.system.inputs import DUMP_SIGNATURE, is_pipe

from .arrays import ArraySource, IterableSource
from .inputs import InMemory
from .source import Reading, Source

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_VIDEO_STARTS = (b"\x1a\x45\xdf\xa3", b"\x47", b"YUV4MPEG2")
_JPEG_VIDEO_SUFFIXES = (".mjpg", ".mjpeg")  # These start just as one JPEG does.


READER_PACKAGES = ("av", "numpy", "opencv-python-headless", "pillow", "tifffile")
"""Another version of any of these may read a file differently."""


def open_source(given: Path | InMemory, reading: Reading) -> Source:
    if isinstance(given, InMemory):
        if isinstance(given.pictures, Iterator):
            return IterableSource(given.name, reading, given.pictures)
        return ArraySource(given.name, reading, lambda: given.pictures)
    path = given
    if not is_pipe(path):
        with file_errors(path, "read"), path.open("rb") as file:
            start = file.read(16)
        if not start:
            raise Error(f"{path}: the file is empty; copy it again")
        if not reading.settings.raw and (source := _open_stills(path, start, reading)):
            return source
    from .video import VideoSource

    return VideoSource(path, reading)


def _open_stills(path: Path, start: bytes, reading: Reading) -> Source | None:
    if start.startswith(DUMP_SIGNATURE):
        raise Error(f"{path}: it is a dump already; give the video or images that it came from")
    # Plain video is told apart first only to spare it the import of the image libraries.
    if start[4:8] == b"ftyp" and not start[8:].startswith((b"avi", b"mif1", b"msf1")):
        return None
    if start.startswith(_VIDEO_STARTS) and not start.startswith(b"GIF"):
        return None
    from .images import image_errors, open_image
    from .stacks import TiffSource

    if start.startswith(b"\x93NUMPY"):

        def mapped() -> Any:  # Anew for each picture, so that those already read leave memory.
            with image_errors(path):
                return np.load(path, mmap_mode="r", allow_pickle=False)

        return ArraySource(path, reading, mapped)
    if start.startswith(_TIFF_STARTS):
        return TiffSource(path, reading)
    return None if path.suffix.lower() in _JPEG_VIDEO_SUFFIXES else open_image(path, reading)
