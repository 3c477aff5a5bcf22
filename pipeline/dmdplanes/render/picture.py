"""A decoded picture, in the layouts that the kernels take."""

from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from functools import cached_property
from typing import Any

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
