"""A decoded picture, in the layouts that the kernels take."""

from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import Error

MAX_SIDE_PIXELS = 32768
MAX_PIXELS = 2**27


class Layout(IntEnum):
    """In the order of kernels/common/pixel_math.h."""

    GRAY = 0
    RGB_PACKED = 1
    RGB_PLANAR = 2
    YUV_PLANAR = 3
    YUV_SEMIPLANAR = 4


@dataclass(frozen=True)
class ChromaAxis:
    """If halved, chroma sample i sits at luma position 2 i + phase / 2, with phase in -2..2."""

    halved: bool = False
    phase: int = 0

    def samples(self, luma_samples: int) -> int:
        return (luma_samples + 1) // 2 if self.halved else luma_samples


@dataclass(frozen=True)
class PictureFormat:
    """All that a plan needs to know of a picture."""

    layout: Layout
    width: int
    height: int
    depth: int = 8
    sample_shift: int = 0
    """Unused bits below a deep code, as in P010."""
    pixel_aspect: Fraction = Fraction(1)
    matrix: str = "bt709"
    full_range: bool = True
    chroma_x: ChromaAxis = ChromaAxis()
    chroma_y: ChromaAxis = ChromaAxis()

    @property
    def is_yuv(self) -> bool:
        return self.layout in (Layout.YUV_PLANAR, Layout.YUV_SEMIPLANAR)

    @cached_property
    def plane_shapes(self) -> list[tuple[int, ...]]:
        full = (self.height, self.width)
        chroma = (self.chroma_y.samples(self.height), self.chroma_x.samples(self.width))
        shapes: dict[Layout, list[tuple[int, ...]]] = {
            Layout.GRAY: [full],
            Layout.RGB_PACKED: [(*full, 3)],
            Layout.RGB_PLANAR: [full, full, full],
            Layout.YUV_PLANAR: [full, chroma, chroma],
            Layout.YUV_SEMIPLANAR: [full, (*chroma, 2)],
        }
        return shapes[self.layout]


@dataclass(frozen=True, eq=False)
class Picture:
    format: PictureFormat
    planes: tuple[NDArray[Any], ...]
    """Of `format.plane_shapes`: uint8 at depth 8, else uint16. Any strides."""


def check_size(width: int, height: int, origin: object) -> None:
    if min(width, height) < 1:
        raise Error(f"{origin}: the picture is empty ({width}x{height})")
    if max(width, height) > MAX_SIDE_PIXELS or width * height > MAX_PIXELS:
        raise Error(
            f"{origin}: {width}x{height} is over the limit of {MAX_SIDE_PIXELS} pixels a side and "
            f"{MAX_PIXELS // 10**6} million in all; scale it down first"
        )


def picture_from_array(array: Any, origin: object = "the image") -> Picture:
    """From (H, W, 3) or (H, W) of uint8, uint16, bool, or float in 0..1, on the host or a GPU."""
    if array.ndim == 3 and array.shape[2] == 1:
        array = array[..., 0]
    if array.ndim != 2 and array.shape[2:] != (3,):
        raise Error(f"{origin}: its shape is {array.shape}; expected (H, W, 3) or (H, W)")
    height, width = array.shape[:2]
    check_size(width, height, origin)
    codes = as_codes(array, origin)
    layout = Layout.GRAY if codes.ndim == 2 else Layout.RGB_PACKED
    return Picture(PictureFormat(layout, width, height, depth=8 * codes.itemsize), (codes,))


def as_codes(array: Any, origin: object) -> Any:
    """As uint8 or uint16 in this machine's byte order, with 1.0 and True at the largest code."""
    kind, size = array.dtype.kind, array.dtype.itemsize
    if kind == "b":
        return array.astype(np.uint8) * np.uint8(255)
    if kind == "u" and size <= 2:
        return array if array.dtype.isnative else array.astype(np.uint16)
    if kind != "f":
        raise Error(
            f"{origin}: its type is {array.dtype}, which has no agreed white; "
            "convert it to uint8, uint16, bool, or float in 0..1"
        )
    low, high = float(array.min()), float(array.max())
    if np.isnan(low):
        raise Error(f"{origin}: it holds NaN; replace those values")
    if low < 0 or high > 1:
        raise Error(f"{origin}: its floats run from {low:g} to {high:g}; scale or clip to 0..1")
    scaled = array.astype(np.float32 if size <= 4 else np.float64) * 65535
    return scaled.round().astype(np.uint16)
