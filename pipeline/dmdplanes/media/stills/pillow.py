"""PNG, JPEG, GIF, WebP, AVIF and every other format that Pillow or a plugin of its own reads."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageFile, UnidentifiedImageError

from dmdplanes.errors import Error
from dmdplanes.render.picture import MAX_PIXELS, check_size

from ..geometry import Crop, from_exif
from ..source import ReadContext
from .color import ColorSpace
from .heif import AvifHeader
from .pages import ImageReader, Page, WrongReaderError
from .png import PNG_START, PngHeader

USUAL_FORMATS = ("PNG", "JPEG", "GIF", "WEBP", "PPM", "AVIF")
# Stubs with no decoder; what would start Ghostscript; what FFmpeg reads with its depth or time.
_NEVER_FORMATS = ("BUFR", "GRIB", "HDF5", "MPEG", "WMF", "EPS", "JPEG2000", "SGI", "FITS", "FLI")
_ANIMATED_FORMATS = ("PNG", "GIF", "WEBP", "AVIF")
_ONE_PICTURE_FORMATS = ("MPO", "PSD")  # Their further frames are previews, gain maps and layers.
_TGA_GRAY, _TGA_ALPHA_KIND_AT, _TGA_STRAIGHT_ALPHA = 3, 494, b"\3"
_DEFAULT_DELAY_S = Fraction(1, 10)


def further_formats(suffix: str) -> list[str]:
    """Pillow's rarer formats have weak signatures, so they need their suffix too."""
    by_suffix = Image.registered_extensions().get(suffix)
    added = [name for name, (opener, _) in Image.OPEN.items() if opener.__module__[:4] != "PIL."]
    own = [by_suffix] if by_suffix in Image.OPEN and by_suffix not in _NEVER_FORMATS else []
    return [name for name in (*own, *added) if name and name not in USUAL_FORMATS]


class _WatchedFile:
    """Notes a read at the end of the file, which is where a cut image runs out of data."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.ran_out = file, False
        self.seek, self.tell, self.readline = file.seek, file.tell, file.readline

    def read(self, size: int = -1) -> bytes:
        data = self._file.read(size)
        self.ran_out = self.ran_out or (size > 0 and not data)
        return data

    def close(self) -> None:
        """Left to the file's owner."""


@contextmanager
def pillow_size_errors(name: Path) -> Iterator[None]:
    try:
        yield
    except (Image.DecompressionBombError, Image.DecompressionBombWarning) as error:
        limit = Image.MAX_IMAGE_PIXELS or 0
        if isinstance(error, Warning) or 2 * limit < MAX_PIXELS:
            raise Error(
                f"{name}: it is over the limit that PIL.Image.MAX_IMAGE_PIXELS sets; raise that"
            ) from error
        raise Error(
            f"{name}: it is over the limit of {MAX_PIXELS // 10**6} million pixels; "
            "scale it down first"
        ) from error


class PillowReader(ImageReader):
    def __init__(
        self, file: IO[bytes], name: Path, context: ReadContext, formats: Any = USUAL_FORMATS
    ) -> None:
        file.seek(0)
        self._png = PngHeader(file) if file.read(4) == PNG_START else None
        super().__init__(self._png.for_pillow(file) if self._png else file, name, context)
        watched: Any = _WatchedFile(self.file)
        self._watched = watched
        with pillow_size_errors(name):
            try:
                image: Any = Image.open(watched, formats=formats)
            except UnidentifiedImageError as error:
                raise WrongReaderError from error
            self._image = image
            check_size(image.width, image.height, name)
            self._watched.ran_out = False
            frames = 1 if image.format in _ONE_PICTURE_FORMATS else getattr(image, "n_frames", 1)
        self._is_animated = frames > 1 and image.format in _ANIMATED_FORMATS
        # An APNG's default image is for viewers that cannot animate.
        self._first = image.tell() + int(frames > 1 and image.info.get("default_image", False))
        self.count = frames - (self._first - image.tell())
        if image.format == "GIF" and self._watched.ran_out:
            self._judge_missing_end()

    def _judge_missing_end(self) -> None:
        with _position_kept(self.file):
            self.file.seek(-1, os.SEEK_END)
            ends_with_a_block = self.file.read(1) == b"\0"
        if ends_with_a_block:  # Some writers leave the mark out.
            self.warn("end", "it has no end mark, so later frames may have been cut off")
        else:
            self.damage = "it is cut short"

    def usual_delay_s(self) -> Fraction | None:
        if not self._is_animated:
            return None
        delay_ms = Fraction(self._image.info.get("duration") or 0).limit_denominator(65535)
        return _DEFAULT_DELAY_S if delay_ms <= 10 else delay_ms / 1000

    def seek(self, index: int) -> Fraction | None:
        with pillow_size_errors(self.name):
            self._image.seek(self._first + index)
        check_size(self._image.width, self._image.height, self.name)
        if self._is_animated:
            self._load()  # Only then does a WebP frame have its duration.
        return self.usual_delay_s()

    def page(self, index: int) -> Page:
        image, tags, crop = self._image, None, Crop()
        icc, deep = image.info.get("icc_profile"), None
        if self._png:
            chunks, icc = self._png.chunks, icc or self._png.profile
            if len(cicp := chunks.get(b"cICP", b"")) == 4:
                icc, tags = None, (cicp[0], cicp[1])  # By PNG's rules, it overrules a profile.
            if chunks[b"IHDR"][8] == 16 and image.mode[0] != "I" and not self._is_animated:
                deep = _opencv_samples(self._all_bytes())
                image.info["exif"] = chunks.get(b"eXIf", b"")
        elif image.format == "PPM" and image.mode == "RGB":
            if image.tile and image.tile[0].args[-1:] == (65535,):
                deep = _opencv_samples(self._all_bytes())
        elif image.format == "AVIF":
            with _position_kept(self.file):
                header = AvifHeader(self.file)
            tags, crop = header.tags, header.crop(*image.size)
            if header.depth > 8 and not self._is_animated:
                deep = header.deep_samples(self._all_bytes())
        samples = self._samples() if deep is None else deep
        orientation = from_exif(image.getexif().get(ExifTags.Base.Orientation))
        # Only where a PNG states a bare aspect. Unequal print resolutions are often mere noise.
        across, down = image.info.get("aspect", (1, 1))
        aspect = Fraction(down, across) if across and down else Fraction(1)
        return Page(samples, orientation, ColorSpace.of(icc, tags), crop, aspect)

    def _samples(self) -> NDArray[Any]:
        self._load()
        samples = pillow_samples(self._image)
        if self._image.format == "TGA" and samples.shape[2:] in ((2,), (4,)):
            return _as_tga_means(samples, self.file)
        return samples

    def _load(self) -> None:
        """Pillow keeps quiet about cut and damaged data if our caller has told it to."""
        self._watched.ran_out = False
        self._image.load()
        if not ImageFile.LOAD_TRUNCATED_IMAGES:
            return
        if self._watched.ran_out:
            raise ValueError("it is cut short")
        if self._image.format == "PNG" and self._image.tell() <= self._first:
            with _position_kept(self.file):
                Image.open(self._watched, formats=["PNG"]).verify()

    def _all_bytes(self) -> bytes:
        with _position_kept(self.file):
            self.file.seek(0)
            return self.file.read()


def pillow_samples(image: Image.Image) -> NDArray[Any]:
    """Values, never palette indices, with any kind of transparency as an alpha channel."""
    samples = np.asarray(image.convert(mode) if (mode := _value_mode(image)) else image)
    return _deep_gray(samples, image) if image.mode[0] in "IF" else samples


def _value_mode(image: Image.Image) -> str | None:
    """None where no conversion, and so no copy, is needed."""
    if image.mode[0] in "IF":
        return None
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    mode += "A" * image.has_transparency_data
    return None if mode == image.mode else mode


def _deep_gray(samples: NDArray[Any], image: Image.Image) -> NDArray[Any]:
    if image.format == "PPM" and image.mode == "I":  # Which Pillow has scaled to 16 bits.
        samples = samples.astype(np.uint16)
    clear = image.info.get("transparency")
    return samples if clear is None else np.where(samples == clear, 0, samples)


def _opencv_samples(data: bytes) -> NDArray[Any]:
    """For 16-bit color, which Pillow would cut to 8 bits."""
    import cv2

    samples = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if samples is None:
        raise ValueError("its data is damaged or cut short")
    if samples.ndim == 2:
        return samples
    return cv2.cvtColor(
        samples, cv2.COLOR_BGR2RGB if samples.shape[2] == 3 else cv2.COLOR_BGRA2RGBA
    )


def _as_tga_means(samples: NDArray[Any], file: IO[bytes]) -> NDArray[Any]:
    """Pillow takes any spare bits for alpha, though the header or footer may say otherwise."""
    with _position_kept(file):
        file.seek(0)
        header = file.read(18)
        is_16_bit_color = header[2] % 8 != _TGA_GRAY and 16 in (header[16], header[7])
        file.seek(max(0, file.seek(0, os.SEEK_END) - 26))
        footer = file.read()
        extension = int.from_bytes(footer[:4], "little") * footer.endswith(b"TRUEVISION-XFILE.\0")
        file.seek(extension + _TGA_ALPHA_KIND_AT)
        kind = file.read(1) if extension else b""
    colors, alpha = samples[..., :-1], samples[..., -1]
    if not (kind == _TGA_STRAIGHT_ALPHA if kind else header[17] % 16):
        return colors  # If they are premultiplied, they are over black already.
    if is_16_bit_color:  # Whose one bit Pillow inverts, and many writers leave at 0 throughout.
        return colors if alpha.all() else np.dstack([colors, ~alpha])
    return samples


@contextmanager
def _position_kept(file: IO[bytes]) -> Iterator[None]:
    position = file.tell()
    yield
    file.seek(position)
