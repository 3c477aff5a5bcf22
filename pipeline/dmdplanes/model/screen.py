"""What a projector does to the whole screen: the values of --overlay, --keystone and --gamut."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dmdplanes.errors import Error, file_errors, notice, raise_if_out_of_resources
from dmdplanes.parsing.numbers import parse_share
from dmdplanes.parsing.options import Choice, parts_of

from .color import BT709, Primaries, conversion_matrix, to_xyz
from .lights import Lights

if TYPE_CHECKING:  # NumPy is loaded on first use, since --help imports this module.
    from numpy.typing import NDArray

Corners = tuple[tuple[float, float], ...]
"""Where the top left, top right, bottom right and bottom left land, as shares of the array."""

_OVERLAY_FORMATS = ["PNG", "TIFF", "WEBP", "AVIF", "GIF", "JPEG", "JPEG2000", "BMP", "ICO", "TGA"]
_MAX_OVERLAY_PIXELS = 2**25
_PNG_SIZE_BYTES, _PNG_DEPTH_BYTE = slice(16, 24), 24
_SMALLEST_TURN = 1e-4  # Twice the area between three corners, as a share of the array's.
_LARGEST_GAMUT_FACTOR = 100


@dataclass(frozen=True)
class Overlay:
    """A picture with alpha. Its pixels, and not its file, decide what equals it."""

    digest: str
    png: bytes = field(compare=False, repr=False)
    """RGBA of 8 or 16 bits, upright, and with nothing of the file that it came from."""

    @classmethod
    def of(cls, pixels: "NDArray[Any]") -> "Overlay":
        from imagecodecs import png_encode

        return cls(_digest_of(pixels), bytes(png_encode(pixels, level=3)))

    def pixels(self) -> "NDArray[Any]":
        """(height, width, 4)"""
        from imagecodecs import png_decode

        size = self.png[_PNG_SIZE_BYTES]
        try:
            if int.from_bytes(size[:4]) * int.from_bytes(size[4:]) <= _MAX_OVERLAY_PIXELS:
                pixels = png_decode(self.png)
                if _digest_of(pixels) == self.digest:
                    return pixels
        except (RuntimeError, ValueError):
            pass
        raise Error("the overlay in the dump's header is damaged; convert it again")

    def as_record(self) -> str:
        return self.digest


def _digest_of(pixels: "NDArray[Any]") -> str:
    from xxhash import xxh3_128

    digest = xxh3_128(repr((pixels.shape, pixels.itemsize)).encode())
    digest.update(pixels.tobytes())
    return digest.hexdigest()


def parse_overlay(value: object) -> Overlay:
    if isinstance(value, Overlay):
        return value
    if not isinstance(value, str | os.PathLike) or value == "":
        raise ValueError("expected the path of a picture with alpha")
    path = Path(value)
    with file_errors(path, "read"):
        data = path.read_bytes()
    try:
        pixels = _rgba_of(data, path)
    except Error:
        raise
    except Exception as error:  # Pillow raises all sorts for a bad file.
        raise_if_out_of_resources(error, path)
        raise Error(
            f"{path}: it cannot be read as an overlay; save it as a plain PNG with alpha"
        ) from error
    if pixels[..., 3].min() == 256**pixels.itemsize - 1:
        notice(f"{path}: no part of this overlay is transparent, so it hides the whole picture")
    return Overlay.of(pixels)


def _rgba_of(data: bytes, path: Path) -> "NDArray[Any]":
    import numpy as np
    from imagecodecs import png_decode
    from PIL import ExifTags, Image, ImageOps

    image = Image.open(BytesIO(data), formats=_OVERLAY_FORMATS)
    if image.width * image.height > _MAX_OVERLAY_PIXELS:
        raise Error(f"{path}: {image.width}x{image.height} is too large an overlay; scale it down")
    if getattr(image, "n_frames", 1) > 1:
        raise Error(f"{path}: it has several frames, but an overlay stands still; save one")
    profile = image.info.get("icc_profile") or b"sRGB"
    if image.mode[0] not in "1LI" and b"sRGB" not in profile.replace(b"\0", b""):
        notice(f"{path}: an overlay's color profile is not applied; save it as sRGB")
    if image.format == "PNG" and data[_PNG_DEPTH_BYTE] == 16:  # Pillow would keep only 8 bits.
        samples = np.atleast_3d(png_decode(data))
        if samples.shape[2] % 2:
            samples = np.dstack([samples, np.full_like(samples[..., 0], 65535)])
        rgba = samples if samples.shape[2] == 4 else samples[..., [0, 0, 0, 1]]
        channels = [Image.fromarray(np.ascontiguousarray(rgba[..., at])) for at in range(4)]
        for channel in channels:
            channel.info["exif"] = image.getexif().tobytes()
        return np.dstack([np.asarray(ImageOps.exif_transpose(channel)) for channel in channels])
    if image.mode[0] in "IF":
        raise ValueError("converting would clip its deep grays")
    if np.max(image.getexif().get(ExifTags.Base.BitsPerSample, 8)) > 8 and image.format == "TIFF":
        notice(f"{path}: only 8 bits of a TIFF overlay are read; save it as a PNG to keep them all")
    return np.asarray(ImageOps.exif_transpose(image).convert("RGBA"))


def parse_corners(value: object) -> Corners:
    parts = [number for part in parts_of(value) for number in _numbers_in(part)]
    if len(parts) != 8:
        raise ValueError(
            "expected X,Y of the top left, top right, bottom right and bottom left corners, as in "
            f"0.1,0,0.9,0,1,1,0,1; not {len(parts)} numbers"
        )
    shares = [float(parse_share(part)) for part in parts]
    if not all(-1 <= share <= 2 for share in shares):
        raise ValueError("corners are shares of the array, as in 0.1 or 10%, and not mirrors")
    corners = tuple(zip(shares[::2], shares[1::2], strict=True))
    turns = [_turn(*(corners[at - back] for back in (2, 1, 0))) for at in range(4)]
    if min(map(abs, turns)) < _SMALLEST_TURN:
        raise ValueError("three of the corners lie on one line; move one")
    if min(turns) < 0 < max(turns):
        raise ValueError(
            "the corners cross, or one lies inside the other three; give them in the order top "
            "left, top right, bottom right, bottom left"
        )
    return corners


def _numbers_in(part: object) -> list[Any]:
    """A corner may come as a pair of its own, as in 0,0;1,0;1,1;0,1."""
    return parts_of(part) or [part]


def _turn(*corners: tuple[float, float]) -> float:
    (ax, ay), (bx, by), (cx, cy) = corners
    return (bx - ax) * (cy - by) - (by - ay) * (cx - bx)


@dataclass(frozen=True)
class Gamut:
    """Its repr holds the matrix, so that the duty cache is keyed by the lights and the cycle."""

    name: str
    matrix: tuple[tuple[float, ...], ...] = ()
    """From the picture's linear RGB to each source's share of its time. Empty if native."""

    def as_record(self) -> str:
        return self.name


def parse_gamut(value: object) -> Gamut:
    return Gamut(Choice("native", "srgb")(value.name if isinstance(value, Gamut) else value))


def srgb_gamut(lights: Lights, cycle: Sequence[Fraction]) -> Gamut:
    """sRGB's primaries keep their chromaticity, and sum to the white that the cycle gives."""
    x, y, _ = lights.mix(cycle)
    wanted = BT709._replace(white=(x, y))
    if min(cycle) > 0 and to_xyz(wanted)[1].min() > 0:
        red, green, blue = ((source.x, source.y) for source in lights.sources)
        matrix = conversion_matrix(wanted, Primaries(red, green, blue, wanted.white))
        if abs(matrix).max() < _LARGEST_GAMUT_FACTOR:
            return Gamut("srgb", tuple(map(tuple, matrix.round(9).tolist())))
    raise Error(
        f"--gamut srgb: with this cycle, --lights give a white of {x:.3f},{y:.3f}, around which "
        "they cannot make sRGB's colors; add --white d65"
    )
