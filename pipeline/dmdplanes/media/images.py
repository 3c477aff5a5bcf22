"""Stills and animations, through Pillow."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, UnidentifiedImageError

from dmdplanes.errors import DamagedError, Error
from dmdplanes.model.spans import Length, Span
from dmdplanes.render.arrays import as_codes, picture_from_array, without_alpha
from dmdplanes.render.picture import MAX_PIXELS, Picture, check_size
from dmdplanes.render.underrange import UnderrangeCheck
from dmdplanes.system.messages import count_text

from .geometry import Orientation, from_exif, orient
from .source import Reading, Source

_FORMATS = ("PNG", "JPEG", "GIF", "BMP", "WEBP", "PPM", "AVIF")
_ANIMATED_FORMATS = ("PNG", "GIF", "WEBP", "AVIF")
_DEFAULT_DELAY_S = Fraction(1, 10)
_PNG_DEPTH_OFFSET = 24


@contextmanager
def image_errors(path: Path, pages_read: int = 0) -> Iterator[None]:
    """Image libraries raise all sorts of exceptions for a bad file."""
    try:
        yield
    except Error:
        raise
    except Image.DecompressionBombError as error:
        raise Error(
            f"{path}: it is over the limit of {MAX_PIXELS // 10**6} million pixels; "
            "scale it down first"
        ) from error
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        if pages_read:
            raise DamagedError(
                f"{path}: it is damaged ({cause}), and could be read for only "
                f"{count_text(pages_read, 'frame')}"
            ) from error
        raise Error(f"{path}: the image cannot be read ({cause}); save or copy it again") from error


def still_picture(
    samples: NDArray[Any], orientation: Orientation, underrange: UnderrangeCheck, origin: object
) -> Picture:
    """From gray or RGB samples, either of them with straight alpha as a last channel."""
    has_alpha = samples.ndim == 3 and samples.shape[2] in (2, 4)
    underrange.see(samples[..., :-1] if has_alpha else samples)
    if has_alpha:
        samples = without_alpha(as_codes(samples, origin))
    return orient(picture_from_array(samples, origin), orientation)


def pillow_samples(image: Image.Image) -> NDArray[Any]:
    """Values, never palette indices, with any kind of transparency as an alpha channel."""
    if image.mode.startswith(("I", "F")):
        samples = np.asarray(image)
        if image.format == "PPM" and image.mode == "I":  # Which Pillow has scaled to 16 bits.
            samples = samples.astype(np.uint16)
        if (clear := image.info.get("transparency")) is not None:
            samples = np.where(samples == clear, 0, samples)
        return samples
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    return np.asarray(image.convert(f"{mode}A" if image.has_transparency_data else mode))


def opencv_samples(path: Path, page: int = 0) -> NDArray[Any]:
    """For deep color, which Pillow would cut to 8 bits."""
    import cv2

    # Handed bytes, since OpenCV cannot open every path on Windows.
    data = np.memmap(path, np.uint8, "r")
    read, pages = cv2.imdecodemulti(data, cv2.IMREAD_UNCHANGED, range=(page, page + 1))
    if not read:
        raise ValueError("its data is damaged or cut short")
    samples: NDArray[Any] = pages[0]
    return samples if samples.ndim == 2 else samples[..., [2, 1, 0, 3][: samples.shape[2]]]


def open_image(path: Path, reading: Reading) -> "ImageSource | None":
    """None if it is not in a format that is read here."""
    with image_errors(path):
        try:
            with Image.open(path, formats=_FORMATS) as image:
                return ImageSource(path, reading, image)
        except UnidentifiedImageError:
            return None


class ImageSource(Source):
    def __init__(self, path: Path, reading: Reading, image: Image.Image) -> None:
        super().__init__(path, reading)
        check_size(*image.size, path)
        self._animated = image.format in _ANIMATED_FORMATS and getattr(image, "is_animated", False)
        # An APNG's default image is for viewers that cannot animate.
        first = int(self._animated and image.info.get("default_image", False))
        self._pages = range(first, getattr(image, "n_frames", 1) if self._animated else 1)
        each_s = _delay_s(image) if self._animated else reading.still_s()
        self.length = Length(len(self._pages), len(self._pages) * each_s)

    def spans(self, skip_s: Fraction = Fraction(0)) -> Iterator[Span[Picture]]:
        underrange, start_s = UnderrangeCheck(), Fraction(0)
        with image_errors(self.path):
            image = Image.open(self.path, formats=_FORMATS)
        with image:
            for count, page in enumerate(self._pages):
                with image_errors(self.path, count):
                    image.seek(page)
                    if self._animated:
                        image.load()  # Only then does a WebP frame have its duration.
                end_s = start_s + (_delay_s(image) if self._animated else self.reading.still_s())
                yield Span(partial(self._picture, image, underrange), start_s, end_s)
                start_s = end_s
        self.tell_if_underrange(underrange)

    def _picture(self, image: Image.Image, underrange: UnderrangeCheck) -> Picture:
        with image_errors(self.path):
            check_size(*image.size, self.path)
            deep = not self._animated and self._is_deep_color(image)
            samples = opencv_samples(self.path) if deep else pillow_samples(image)
            orientation = from_exif(image.getexif().get(ExifTags.Base.Orientation))
        picture = still_picture(samples, orientation, underrange, self.path)
        aspect = _pixel_aspect(image)
        form = replace(picture.format, pixel_aspect=1 / aspect if orientation.transpose else aspect)
        return Picture(form, picture.planes)

    def _is_deep_color(self, image: Any) -> bool:
        if image.mode not in ("RGB", "RGBA", "LA"):
            return False
        if image.format == "PPM":
            return bool(image.tile[0].args[-1:] == (65535,))
        with self.path.open("rb") as file:
            return image.format == "PNG" and file.read(_PNG_DEPTH_OFFSET + 1)[-1] == 16


def _delay_s(image: Image.Image) -> Fraction:
    delay_ms = Fraction(image.info.get("duration") or 0).limit_denominator(65535)
    return _DEFAULT_DELAY_S if delay_ms <= 10 else delay_ms / 1000


def _pixel_aspect(image: Image.Image) -> Fraction:
    """Only where a PNG states a bare aspect. Unequal print resolutions are often mere noise."""
    across, down = image.info.get("aspect", (1, 1))
    return Fraction(down, across) if across and down else Fraction(1)
