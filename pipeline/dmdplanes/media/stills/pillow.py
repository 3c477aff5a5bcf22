"""PNG, JPEG, GIF, WebP, AVIF and every other format that Pillow or a plugin of its own reads."""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

import numpy as np
from imageio.core.request import InitializationError
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageFile, UnidentifiedImageError

from dmdplanes.errors import Error
from dmdplanes.render.picture import MAX_PIXELS, check_size

from ..geometry import Crop, from_exif
from ..source import ReadContext
from .color import ColorSpace
from .heif import AvifHeader
from .pages import ImageReader, Page, open_plugin
from .writing import ContainedPillowPlugin

USUAL_FORMATS = ("PNG", "JPEG", "GIF", "BMP", "WEBP", "PPM", "AVIF")
# Stubs with no decoder; what would start Ghostscript; what FFmpeg reads with its depth or time.
_NEVER_FORMATS = ("BUFR", "GRIB", "HDF5", "MPEG", "WMF", "EPS", "JPEG2000", "SGI", "FITS", "FLI")
_ANIMATED_FORMATS = ("PNG", "GIF", "WEBP", "AVIF")
_ONE_PICTURE_FORMATS = ("MPO", "PSD")  # Their further frames are previews, gain maps and layers.
_DEFAULT_DELAY_S = Fraction(1, 10)


def further_formats(suffix: str) -> list[str]:
    """Pillow's rarer formats have weak signatures, so they need their suffix too."""
    by_suffix = Image.registered_extensions().get(suffix)
    added = [name for name, (opener, _) in Image.OPEN.items() if opener.__module__[:4] != "PIL."]
    own = [by_suffix] if by_suffix in Image.OPEN and by_suffix not in _NEVER_FORMATS else []
    return [name for name in (*own, *added) if name and name not in USUAL_FORMATS]


class _Plugin(ContainedPillowPlugin):
    """Tries only some formats, and gives the image, for what imageio does not tell of it."""

    def __init__(self, request: Any, formats: list[str]) -> None:
        super().__init__(request)
        try:
            self.image = self._image = Image.open(request.get_file(), formats=formats)
        except UnidentifiedImageError:
            raise InitializationError("it is in no format that Pillow reads") from None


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
        super().__init__(file, name, context)
        watched: Any = _WatchedFile(file)
        self._watched = watched
        with pillow_size_errors(name):
            self._plugin = open_plugin(self._watched, _Plugin, formats=formats)
            self._image = image = self._plugin.image
            check_size(image.width, image.height, name)
            self._watched.ran_out = False
            frames = 1 if image.format in _ONE_PICTURE_FORMATS else getattr(image, "n_frames", 1)
        self._is_animated = frames > 1 and image.format in _ANIMATED_FORMATS
        # An APNG's default image is for viewers that cannot animate.
        self._first = image.tell() + int(frames > 1 and image.info.get("default_image", False))
        self.count = frames - (self._first - image.tell())
        if image.format == "GIF" and self._watched.ran_out:
            self._rule_on_missing_end()

    def _rule_on_missing_end(self) -> None:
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
        if image.format == "PNG":
            chunks = _png_chunks(self.file, up_to=b"IDAT")
            if len(cicp := chunks.get(b"cICP", b"")) == 4:
                icc, tags = None, (cicp[0], cicp[1])  # By PNG's rules, it overrules a profile.
            if chunks[b"IHDR"][8] == 16 and image.mode[0] != "I" and not self._is_animated:
                deep = _opencv_samples(self._all_bytes())
                image.info["exif"] = _png_chunks(self.file, up_to=b"IEND").get(b"eXIf", b"")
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
        image = self._image
        if image.format == "GIF":  # Of which imageio's read() would change a setting of Pillow's.
            return pillow_samples(image)
        mode = _value_mode(image)
        samples = self._plugin.read(index=image.tell(), mode=mode, writeable_output=False)
        return _deep_gray(samples, image) if image.mode[0] in "IF" else samples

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


def _png_chunks(file: IO[bytes], up_to: bytes) -> dict[bytes, bytes]:
    """Pillow tells neither depth nor color tags, and decodes the image to find a late EXIF."""
    chunks = {}
    with _position_kept(file):
        file.seek(8)
        while len(head := file.read(8)) == 8 and head[4:] != up_to:
            size, name = struct.unpack(">I4s", head)
            end = file.tell() + size + 4
            if name in (b"IHDR", b"cICP", b"eXIf"):
                chunks[name] = file.read(min(size, 2**20))
            file.seek(end)
    return chunks


@contextmanager
def _position_kept(file: IO[bytes]) -> Iterator[None]:
    position = file.tell()
    yield
    file.seek(position)
