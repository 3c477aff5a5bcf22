"""Multi-page TIFF."""

import os
import struct
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from dmdplanes.model.spans import Length, Span
from dmdplanes.render.picture import Picture, check_size
from dmdplanes.render.underrange import UnderrangeCheck

from .geometry import Orientation, from_exif
from .images import image_errors, opencv_samples, pillow_samples, still_picture
from .source import Reading, Source

_ORIENTATION_TAG = 274
_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB = 0, 1, 2
_STRAIGHT_ALPHA = 2


class _Stack(Source):
    def _spans(
        self, load: Callable[[int], tuple[NDArray[Any], Orientation]]
    ) -> Iterator[Span[Picture]]:
        underrange, still_s = UnderrangeCheck(), self.reading.still_s()

        def picture(page: int) -> Picture:
            with image_errors(self.path, page):
                samples, orientation = load(page)
            return still_picture(samples, orientation, underrange, self.path)

        for page in range(self.length.frames):
            yield Span(partial(picture, page), page * still_s, (page + 1) * still_s)
        self.tell_if_underrange(underrange)


class TiffSource(_Stack):
    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        import tifffile

        with image_errors(path), tifffile.TiffFile(path) as tiff:
            pages: list[Any] = list(tiff.pages)
            self._numbers = [
                number for number, page in enumerate(pages) if not page.keyframe.is_reduced
            ]
            for page in pages:
                check_size(page.keyframe.imagewidth, page.keyframe.imagelength, path)
            if not self._numbers:
                raise ValueError("it has no pages")
            stated_pages = (tiff.imagej_metadata or {}).get("images", 0)
            self._cut_short = stated_pages > len(pages) or _links_past_last_page(tiff, pages[-1])
        self.length = Length(len(self._numbers), len(self._numbers) * reading.still_s())

    def spans(self, skip_s: Fraction = Fraction(0)) -> Iterator[Span[Picture]]:
        import tifffile

        with image_errors(self.path):
            tiff = tifffile.TiffFile(self.path)
        with tiff, self.path.open("rb") as file:
            pillow: list[Image.Image] = []

            def through_pillow(number: int) -> NDArray[Any]:
                pillow[:] = pillow or [Image.open(file, formats=["TIFF"])]
                pillow[0].seek(number)
                return pillow_samples(pillow[0])

            def load(page: int) -> tuple[NDArray[Any], Orientation]:
                return self._samples(tiff.pages[self._numbers[page]], through_pillow)

            yield from self._spans(load)
        if self._cut_short:
            with image_errors(self.path, self.length.frames):
                raise ValueError("its list of pages breaks off")

    def _samples(
        self, page: Any, through_pillow: Callable[[int], NDArray[Any]]
    ) -> tuple[NDArray[Any], Orientation]:
        """tifffile keeps any depth, but alone it has few codecs and no color models."""
        import tifffile

        plain = page.photometric in (_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB)
        whole_bytes = page.bitspersample in (8, 16, 32, 64)
        decodable = (
            page.compression in tifffile.TIFF.DECOMPRESSORS
            and page.predictor in tifffile.TIFF.UNPREDICTORS
        )
        if not (plain and whole_bytes and decodable):
            # Both of these apply the orientation themselves.
            if plain and whole_bytes and page.bitspersample > 8:
                return opencv_samples(self.path, page.index), Orientation()
            samples = through_pillow(page.index)
            if 8 < page.bitspersample < 16:
                samples = samples / (2**page.bitspersample - 1)
            return samples, Orientation()
        samples = page.asarray()
        if page.axes == "SYX":
            samples = np.moveaxis(samples, 0, 2)
        if samples.ndim == 3 and tuple(page.extrasamples) != (_STRAIGHT_ALPHA,):
            samples = samples[..., : 3 if page.photometric == _RGB else 1]  # Already over black.
        if page.photometric == _MIN_IS_WHITE:
            gray = samples if samples.ndim == 2 else samples[..., 0]
            gray[...] = 1 - gray if gray.dtype.kind == "f" else ~gray
        return samples, from_exif(page.tags.valueof(_ORIENTATION_TAG))


def _links_past_last_page(tiff: Any, last_page: Any) -> bool:
    """tifffile only logs a broken list of pages, and goes on with those that it has."""
    file, form = tiff.filehandle, tiff.tiff
    file.seek(last_page.offset)
    (tag_count,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
    file.seek(tag_count * form.tagsize, os.SEEK_CUR)
    return bool(file.read(form.offsetsize) != bytes(form.offsetsize))
