"""Finds the reader for an image. A format that needs nothing of ours is left to imageio."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np
from imageio.config import known_extensions, known_plugins
from numpy.typing import NDArray

from dmdplanes.errors import Error, raise_if_out_of_resources
from dmdplanes.render.picture import check_size

from ..source import ReadContext, image_errors
from .bmp import BmpReader
from .exr import EXR_START, RADIANCE_STARTS, ExrReader
from .heif import HeicReader
from .jpeg_xl import JPEG_XL_STARTS, JpegXlReader
from .pages import ImageReader, Page, StillsSource, WrongReaderError, open_plugin
from .pillow import PillowReader, further_formats

OpenReader = Callable[[IO[bytes], Path, ReadContext], ImageReader]

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_CAMERA_RAW_SUFFIXES = (".dng", ".cr2", ".cr3", ".nef", ".arw", ".orf", ".rw2", ".raf", ".pef")
# imageio's plugins for video, for the screen and for FreeImage, which is a download, are never
# used. Nor are those that a reader here stands in for.
_UNUSED_MODULES = ("pyav", "ffmpeg", "swf", "opencv", "grab", "freeimage", "pillow", "tiff", "npz")
_PACKAGES = {"ITK": "SimpleITK", "FITS": "astropy", "GDAL": "gdal", "rawpy": "rawpy"}


def open_stills(file: Path, name: Path, start: bytes, context: ReadContext) -> StillsSource | None:
    """None if no plugin takes it. `start` is its first bytes."""

    @contextmanager
    def opened(open_reader: OpenReader) -> Iterator[ImageReader]:
        with file.open("rb") as data:
            yield open_reader(data, name, context)

    with image_errors(name):
        for open_reader in _readers(name, start):
            with suppress(WrongReaderError):
                return StillsSource(name, context, partial(opened, open_reader))
        if start.startswith((*_TIFF_STARTS, b"\x89PNG")):  # FFmpeg would make do with less.
            refuse_if_plugin_is_missing(name, start)
            raise ValueError("its header is damaged")
    return None


def refuse_if_plugin_is_missing(name: Path, start: bytes) -> None:
    for plugin in _plugin_names(name, start):
        if plugin in _PACKAGES and not _is_installed(plugin):
            package = _PACKAGES[plugin]
            raise Error(f"{name}: this kind of image needs a plugin; run `pip install {package}`")


def _readers(name: Path, start: bytes) -> Iterator[OpenReader]:
    """The likeliest first, and lazily, so that a common format imports nothing more."""
    suffix = name.suffix.lower()
    brands = start[8 : int.from_bytes(start[:4])] if start[4:8] == b"ftyp" else b""
    if start.startswith(_TIFF_STARTS):
        if suffix not in _CAMERA_RAW_SUFFIXES:  # Whose first page is only a preview.
            from .tiff import TiffReader

            yield TiffReader
            return
    elif start.startswith((EXR_START, *RADIANCE_STARTS)):
        yield ExrReader
    elif brands.startswith((b"hei", b"mif")) and b"avif" not in brands:
        yield HeicReader
    elif start.startswith(JPEG_XL_STARTS):
        yield JpegXlReader
    else:
        if start.startswith(b"BM") or suffix == ".dib":
            yield BmpReader
        yield PillowReader
        yield partial(PillowReader, formats=further_formats(suffix))
    for plugin in filter(_is_installed, _plugin_names(name, start)):
        yield partial(_PluginReader, plugin=plugin)


def _suffix_of(name: Path, start: bytes) -> str:
    return ".dcm" if start[128:132] == b"DICM" else name.suffix.lower()


def _plugin_names(name: Path, start: bytes) -> list[str]:
    """Those that imageio lists for the suffix, new before old, and any that a program has added."""
    suffix = _suffix_of(name, start)
    if suffix in _CAMERA_RAW_SUFFIXES:
        return ["rawpy"]
    listed = [plugin for kind in known_extensions.get(suffix, ()) for plugin in kind.priority]
    is_common = any(plugin in ("pillow", "tifffile") for plugin in listed)
    names = []
    for plugin, config in known_plugins.items():
        package, _, module = config.module_name.rpartition(".")
        is_usable = plugin in listed and not is_common and not module.startswith(_UNUSED_MODULES)
        if is_usable or package != "imageio.plugins":
            names.append(plugin)
    return sorted(names, key=lambda plugin: known_plugins[plugin].is_legacy)


def _is_installed(plugin: str) -> bool:
    """An old-style plugin imports its package only when it reads."""
    try:
        import_module(known_plugins[plugin].module_name, known_plugins[plugin].package_name)
        if plugin in _PACKAGES:
            import_module({"GDAL": "osgeo"}.get(plugin, _PACKAGES[plugin]))
    except ImportError as error:
        raise_if_out_of_resources(error)
        return False
    return True


class _PluginReader(ImageReader):
    """Any other plugin, through imageio's common interface. Its images may be volumes."""

    is_self_contained = False  # Some formats keep their pixels in a second file.

    def __init__(self, file: IO[bytes], name: Path, context: ReadContext, plugin: str) -> None:
        super().__init__(file, name, context)
        config = known_plugins[plugin]
        file.seek(0)
        suffix = _suffix_of(name, file.read(132)) or None
        mode = "ri" if config.is_legacy else "r"  # Images one by one, not a folder's series.
        self._plugin = open_plugin(file, plugin, mode, extension=suffix)
        every = self._plugin.properties(index=...)
        shape = every.shape[1:] if every.is_batch else every.shape
        self._picture_axes = 3 if len(shape) > 2 and shape[-1] <= 4 else 2
        rows, columns = shape[-self._picture_axes :][:2]
        check_size(columns, rows, name)
        self._per_image = math.prod(shape[: -self._picture_axes])
        self.count = (every.shape[0] if every.is_batch else 1) * self._per_image
        self._latest: tuple[int, NDArray[Any]] | None = None

    def page(self, index: int) -> Page:
        number, within = divmod(index, self._per_image)
        if not self._latest or self._latest[0] != number:
            self._latest = number, np.asarray(self._plugin.read(index=number))
        image = self._latest[1]
        return Page(image.reshape(-1, *image.shape[-self._picture_axes :])[within])
