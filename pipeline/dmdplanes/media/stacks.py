"""Stacks of stills: multi-page TIFF and NumPy files."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from dmdplanes.errors import Error
from dmdplanes.model.spans import Length, Span
from dmdplanes.render.picture import Picture, check_size
from dmdplanes.render.underrange import FaintWatch

from .images import image_errors, opencv_samples, pillow_samples, still_picture
from .orientation import Orientation, from_exif
from .source import Reading, Source

_ORIENTATION_TAG = 274
_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB = 0, 1, 2
_STRAIGHT_ALPHA = 2


class _Stack(Source):
    def _spans(
        self, load: Callable[[int], tuple[NDArray[Any], Orientation]]
    ) -> Iterator[Span[Picture]]:
        faint, still_s = FaintWatch(), self.reading.still_s

        def picture(page: int) -> Picture:
            with image_errors(self.path, page):
                samples, orientation = load(page)
            return still_picture(samples, orientation, faint, self.path)

        for page in range(self.length.frames):
            yield Span(partial(picture, page), page * still_s, (page + 1) * still_s)
        if advice := faint.advice(self.reading.settings):
            self.reading.tell("faint", self.path, advice)


class NumpySource(_Stack):
    """(H, W) or (H, W, 3) is one picture; (N, H, W) or (N, H, W, 3) is N. RGBA works too."""

    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        pages = len(self._stack())
        self.length = Length(pages, pages * reading.still_s)

    def _stack(self) -> NDArray[Any]:
        with image_errors(self.path):
            array: NDArray[Any] = np.load(self.path, mmap_mode="r", allow_pickle=False)
        in_color = array.ndim > 2 and array.shape[-1] in (1, 3, 4)
        if array.ndim - in_color not in (2, 3) or not array.size:
            raise Error(
                f"{self.path}: its shape is {array.shape}; expected (H, W), (H, W, 3), "
                "(N, H, W) or (N, H, W, 3)"
            )
        stack = array[None] if array.ndim - in_color == 2 else array
        check_size(stack.shape[2], stack.shape[1], self.path)
        return stack

    def spans(self, skip_s: Fraction = Fraction(0)) -> Iterator[Span[Picture]]:
        # Mapped anew for each page, so that pages already read do not stay in memory.
        return self._spans(lambda page: (np.array(self._stack()[page]), Orientation()))


class TiffSource(_Stack):
    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        import tifffile

        with image_errors(path), _complaints() as complaints, tifffile.TiffFile(path) as tiff:
            pages: list[Any] = list(tiff.pages)
            self._numbers = [
                number for number, page in enumerate(pages) if not page.keyframe.is_reduced
            ]
            for page in pages:
                check_size(page.keyframe.imagewidth, page.keyframe.imagelength, path)
            if not self._numbers:
                raise ValueError("it has no pages")
            stated_pages = (tiff.imagej_metadata or {}).get("images", 0)
        self._cut_short = stated_pages > len(pages) or any("page" in text for text in complaints)
        self.length = Length(len(self._numbers), len(self._numbers) * reading.still_s)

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
                with _complaints():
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


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile only logs a broken list of pages, and goes on with those that it has."""
    errors: list[str] = []

    def catch(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(catch)
    try:
        yield errors
    finally:
        logger.removeFilter(catch)
