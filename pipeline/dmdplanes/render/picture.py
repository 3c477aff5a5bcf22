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
MAX_GAIN_Q16 = 2**30 - 1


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

    # Adjustments, which the kernels apply in this order before gamma.
    transfer: str = ""
    """PQ or HLG, if the picture is to be tone-mapped."""
    gamut: str = "BT.709"
    """Of HDR: BT.709, P3 or BT.2020."""
    alpha_depth: int = 0
    """If not 0, a plane of straight alpha follows the colors."""
    gain_rows: int = 0
    """If not 0, the last plane is a gain map: this many rows of Q16 int32 for each color."""

    @property
    def is_adjusted(self) -> bool:
        return bool(self.transfer or self.alpha_depth or self.gain_rows)

    @property
    def code_depth(self) -> int:
        """Of the codes that gamma is applied to."""
        return 16 if self.is_adjusted else self.depth

    @property
    def color_planes(self) -> int:
        return len(self.plane_shapes) - bool(self.alpha_depth) - bool(self.gain_rows)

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
        alpha = [full] if self.alpha_depth else []
        gain_map = [(3 * self.gain_rows, self.width)] if self.gain_rows else []
        return [*shapes[self.layout], *alpha, *gain_map]


@dataclass(frozen=True, eq=False)
class Picture:
    format: PictureFormat
    planes: tuple[NDArray[Any], ...]
    """Of `format.plane_shapes`, with any strides. Samples are uint8 at depth 8, else uint16."""


def check_size(width: int, height: int, origin: object) -> None:
    if min(width, height) < 1:
        raise Error(f"{origin}: the picture is empty ({width}x{height})")
    if max(width, height) > MAX_SIDE_PIXELS or width * height > MAX_PIXELS:
        raise Error(
            f"{origin}: {width}x{height} is over the limit of {MAX_SIDE_PIXELS} pixels a side and "
            f"{MAX_PIXELS // 10**6} million in all; scale it down first"
        )
