"""TIFF stacks: pages, planes of a page, volumes, and runs of pictures behind one listed page."""

import json
import math
import os
import struct
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import tifffile
from imageio.plugins.tifffile_v3 import TifffilePlugin
from numpy.typing import NDArray
from PIL import Image

from dmdplanes.errors import Error
from dmdplanes.render.picture import check_size

from ..arrays import may_count_last
from ..geometry import from_exif
from ..source import ReadContext
from .color import ColorSpace
from .pages import ImageReader, Page, open_plugin, widened
from .pillow import pillow_samples, pillow_size_errors

_ORIENTATION_TAG, _ICC_TAG, _METAMORPH_PLANES_TAG = 274, 34675, 33629
_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE = 0, 1, 2, 3
_PREMULTIPLIED_ALPHA, _STRAIGHT_ALPHA = 1, 2
_FAX_COMPRESSIONS = (2, 3, 4)  # Which only the latest imagecodecs decodes.
_MAX_VOLUME_BYTES = 2**30
# Red, green, blue, gray, cyan, magenta and yellow: what ImageJ gives channels that have no table.
_IMAGEJ_COLORS = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1), (0, 1, 1), (1, 0, 1), (1, 1, 0))


class _Plugin(TifffilePlugin):
    """imageio's reads whole series, which may be larger than memory, and tells of no damage."""

    @property
    def tiff(self) -> Any:
        return self._fh


class _Place(NamedTuple):
    """Where one picture is."""

    page: Any
    repeat: int
    """Which of the blocks like the page's own, in a run that follows it."""
    depth: int
    sample: int | None
    """Which sample, if each is a gray picture of its own."""


class TiffReader(ImageReader):
    def __init__(self, file: IO[bytes], name: Path, context: ReadContext) -> None:
        super().__init__(file, name, context)
        self._file_bytes = file.seek(0, os.SEEK_END)
        self._plugin = open_plugin(file, _Plugin, name="stack.tif")
        self._tiff = tiff = self._plugin.tiff
        pages = [
            page if isinstance(page, tifffile.TiffPage) else page.aspage() for page in tiff.pages
        ]
        self._places = [
            place for page in pages if not page.is_reduced for place in self._places_in(page, pages)
        ]
        if not self._places:
            raise ValueError("it has no pages")
        self.count = len(self._places)
        if _links_past_last_page(tiff, pages[-1]) or self._imagej_count() > max(
            self.count, len(pages)
        ):
            self.damage = self.damage or "its list of pages breaks off"
        self._channel_colors = self._composite_colors(pages[0])
        if self._channel_colors is not None:
            self.count //= len(self._channel_colors)
            if not self.count:
                raise ValueError("it is cut short")
        self._is_tifffiles_own = pages[0].software.startswith("tifffile") or pages[0].is_shaped
        self._warn_if_ambiguous(pages[0])
        self._decoded: tuple[Any, NDArray[Any]] | None = None
        self._pillow: Image.Image | None = None

    def _imagej_count(self) -> int:
        return int((self._tiff.imagej_metadata or {}).get("images", 0))

    def _composite_colors(self, page: Any) -> NDArray[Any] | None:
        """If ImageJ shows each few pages as the channels of one picture, their color tables."""
        stated = self._tiff.imagej_metadata or {}
        channels = int(stated.get("channels", 1))
        is_composite = stated.get("mode") == "composite" and page.samplesperpixel == 1
        if not is_composite or not 1 < channels <= len(_IMAGEJ_COLORS):
            return None
        # tifffile calls any (N, H, W) array a composite, unless it is told what the axes are.
        is_doubtful = page.software.startswith("tifffile") and self._imagej_count() == channels
        is_doubtful = is_doubtful and not {"LUTs", "Ranges"} & set(stated)
        if is_doubtful and channels > 3:
            self.warn("shape", f"its {channels} channels have no colors, so they play in turn")
            return None
        way_out = "; if they are pictures, save it with metadata={'axes': 'TYX'}" * is_doubtful
        self.warn("shape", f"its {channels} channels are shown together, as in ImageJ{way_out}")
        tables = np.asarray(stated.get("LUTs", ()))
        if tables.shape == (channels, 3, 256):
            return tables
        return np.multiply.outer(_IMAGEJ_COLORS[:channels], np.arange(256))

    def _places_in(self, page: Any, pages: list[Any]) -> list[_Place]:
        check_size(page.imagewidth, page.imagelength, self.name)
        if page.is_tiled:
            check_size(page.tilewidth, page.tilelength * page.tiledepth, self.name)
        is_gray = page.photometric in (_MIN_IS_WHITE, _MIN_IS_BLACK)
        has_alpha = bool({_PREMULTIPLIED_ALPHA, _STRAIGHT_ALPHA} & set(page.extrasamples))
        samples: list[int | None] = [None]
        if is_gray and page.samplesperpixel > 1 and not has_alpha:
            samples = list(range(page.samplesperpixel))
        if page.imagedepth > 1 or page.samplesperpixel > 4:
            self._check_volume(page)
        repeats = self._stated_repeats(page, len(pages))
        if repeats > 1:
            room = (self._file_bytes - page.dataoffsets[0]) // page.nbytes if page.is_final else 1
            if room < repeats:
                repeats, self.damage = max(room, 1), "it is cut short"
        return [
            _Place(page, repeat, depth, sample)
            for repeat in range(repeats)
            for sample in samples
            for depth in range(page.imagedepth)
        ]

    def _check_volume(self, page: Any) -> None:
        if page.is_final and page.dataoffsets[0] + page.nbytes <= self._file_bytes:
            return  # It is mapped, not read.
        if page.nbytes > _MAX_VOLUME_BYTES or page.imagedepth * page.samplesperpixel > 2**20:
            raise Error(
                f"{self.name}: a page is over the limit of {_MAX_VOLUME_BYTES >> 30} GiB; "
                "save it with one picture a page"
            )

    def _stated_repeats(self, page: Any, listed_pages: int) -> int:
        """ImageJ past 4 GB, MetaMorph and tifffile's `truncate` list only a run's first page."""
        if listed_pages == 1 and page.is_imagej:
            return max(1, self._imagej_count())
        if listed_pages == 1 and (planes := page.tags.get(_METAMORPH_PLANES_TAG)):
            return int(planes.count)
        stated = _shape_description(page)
        return math.prod(stated["shape"]) // int(page.size) if stated.get("truncated") else 1

    def _warn_if_ambiguous(self, page: Any) -> None:
        """tifffile guesses from an array's shape how to store it."""
        shape = tuple(_shape_description(page).get("shape", ()))
        if len(shape) == 3 and page.photometric == _RGB and page.axes == "SYX":
            self.warn(
                "shape",
                f"its {shape[0]} planes are tagged as the colors of one picture; if they are "
                "pictures, save it with photometric='minisblack'",
            )
        elif page.samplesperpixel == 1 and may_count_last(shape, self.context.settings.device):
            self.warn(
                "shape",
                f"its shape {shape} is taken for (N, H, W); if it is (H, W, N), save "
                "np.moveaxis(x, 2, 0)",
            )

    def page(self, index: int) -> Page:
        if (colors := self._channel_colors) is None:
            return self._page_at(self._places[index])
        places = self._places[index * len(colors) : (index + 1) * len(colors)]
        channels = [self._block(self._checked(each)).reshape(each.page.shape) for each in places]
        return Page(np.dstack(channels), channel_colors=colors)

    def _checked(self, place: _Place) -> _Place:
        ends = map(sum, zip(place.page.dataoffsets, place.page.databytecounts, strict=True))
        if max(ends) > self._file_bytes:
            raise ValueError("its data is cut short")
        return place

    def _page_at(self, place: _Place) -> Page:
        page = self._checked(place).page
        color = ColorSpace.of(page.tags.valueof(_ICC_TAG))
        if place.repeat and page.photometric == _PALETTE:  # Which Pillow would not find.
            colors = page.colormap.T[self._block(place).reshape(page.shape)] >> 8
            return Page(colors.astype(np.uint8), color=color)
        if not _is_for_tifffile(page):
            if place.repeat or _holds_several(page):
                raise ValueError("a stack in this compression or color model is not supported")
            return Page(self._through_pillow(page), color=color)  # Which applies the orientation.
        # To (depth, rows, columns, samples), however the samples are stored.
        block = self._block(place).reshape(page.shaped)
        samples = np.moveaxis(block[..., 0], 0, 3) if len(block) > 1 else block[0]
        if place.sample is not None:
            samples = samples[..., place.sample, None]
        channels = 3 if page.photometric == _RGB else 1
        has_alpha = tuple(page.extrasamples)[:1] == (_STRAIGHT_ALPHA,)
        samples = samples[place.depth, ..., : channels + has_alpha]
        if place.repeat or _holds_several(page):  # Not ours to keep or to change.
            samples = np.array(samples)
        if samples.dtype.kind == "u" and isinstance(page.bitspersample, int):
            samples = widened(samples, page.bitspersample)
        # tifffile tags a bool array min-is-white, yet writes and reads it unchanged.
        is_own_bool = samples.dtype.kind == "b" and self._is_tifffiles_own
        is_inverted = page.photometric == _MIN_IS_WHITE and not is_own_bool
        samples = samples[..., 0] if samples.shape[2] == 1 else samples
        orientation = from_exif(page.tags.valueof(_ORIENTATION_TAG))
        return Page(samples, orientation, color, is_inverted=is_inverted)

    def _block(self, place: _Place) -> NDArray[Any]:
        """All that one page holds."""
        page = place.page
        if place.repeat or (page.is_final and _holds_several(page)):
            dtype = page.dtype.newbyteorder(self._tiff.byteorder)
            offset = page.dataoffsets[0] + place.repeat * page.nbytes
            return np.memmap(self.file, dtype, "r", offset, page.shaped)
        if not _holds_several(page):
            return np.asarray(page.asarray())
        if not self._decoded or self._decoded[0] is not page:
            self._decoded = page, page.asarray()
        return self._decoded[1]

    def _through_pillow(self, page: Any) -> NDArray[Any]:
        with pillow_size_errors(self.name):
            self._pillow = self._pillow or Image.open(self.file, formats=["TIFF"])
            self._pillow.seek(page.index)
            return pillow_samples(self._pillow)


def _holds_several(page: Any) -> bool:
    is_gray = page.photometric in (_MIN_IS_WHITE, _MIN_IS_BLACK)
    return bool(page.imagedepth > 1 or (is_gray and page.samplesperpixel > 1))


def _is_for_tifffile(page: Any) -> bool:
    """It keeps any depth, but applies no palette or color model."""
    return bool(
        page.photometric in (_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB)
        and page.compression in tifffile.TIFF.DECOMPRESSORS
        and page.compression not in _FAX_COMPRESSIONS
    )


def _shape_description(page: Any) -> dict[str, Any]:
    """What tifffile notes of the array that it was given."""
    text = page.shaped_description or ""
    return dict(json.loads(text)) if text.startswith("{") else {}


def _links_past_last_page(tiff: Any, last_page: Any) -> bool:
    """tifffile only logs a broken list of pages, and goes on with those that it has."""
    file, form = tiff.filehandle, tiff.tiff
    file.seek(last_page.offset)
    (tag_count,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
    file.seek(tag_count * form.tagsize, os.SEEK_CUR)
    return bool(file.read(form.offsetsize) != bytes(form.offsetsize))
