"""A decoded picture, in the layouts that the kernels take."""

from dataclasses import dataclass, replace
from enum import IntEnum
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import Error
from dmdplanes.model.color import Primaries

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
    """How a picture's colors are stored."""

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


@dataclass(frozen=True)
class Hdr:
    transfer: str
    """PQ or HLG."""
    primaries: Primaries


@dataclass(frozen=True)
class Alpha:
    """Its plane is straight alpha, of the picture's size."""

    depth: int


@dataclass(frozen=True)
class Gains:
    """Its plane has this many rows of Q16 int32 for each color, of the picture's width."""

    rows: int


Adjustment = Hdr | Alpha | Gains
"""What is still to be done to a picture's codes, before gamma. The plan makes a stage of each."""


@dataclass(frozen=True, eq=False)
class Picture:
    format: PictureFormat
    planes: tuple[NDArray[Any], ...]
    """Of `format.plane_shapes`, with any strides. Samples are uint8 at depth 8, else uint16."""
    adjustments: tuple[Adjustment, ...] = ()
    """In the order in which they apply. Rotate and crop a picture before it has any."""
    adjustment_planes: tuple[NDArray[Any], ...] = ()
    """Of those adjustments that have one."""

    @property
    def code_depth(self) -> int:
        """Of the codes that gamma is applied to."""
        return 16 if self.adjustments else self.format.depth

    @property
    def all_planes(self) -> tuple[NDArray[Any], ...]:
        return *self.planes, *self.adjustment_planes

    def tone_mapped(self, transfer: str, primaries: Primaries) -> "Picture":
        """From PQ or HLG to SDR with BT.709's primaries."""
        return _adjusted(self.in_color(), Hdr(transfer, primaries))

    def over_black(self, alpha: NDArray[Any], depth: int) -> "Picture":
        """With straight alpha, of shape (height, width), applied to the signal."""
        return self if int(alpha.min()) == 2**depth - 1 else _adjusted(self, Alpha(depth), alpha)

    def with_gains(self, gains: NDArray[Any]) -> "Picture":
        """With (3, rows, width) gains on the signal, which then clips at white.

        The rows are spread evenly over the picture's height, and interpolated between.
        """
        # Rounded up, since the kernels' interpolation rounds down, and a gain may aim at white.
        # Float32 cannot hold the largest gain, so the last of the clipping is in integers.
        scaled = np.ceil(np.clip(gains * np.float32(2**16), 0, MAX_GAIN_Q16 + 1)).astype(np.int32)
        fixed = np.minimum(scaled, MAX_GAIN_Q16)
        return _adjusted(self.in_color(), Gains(gains.shape[1]), fixed.reshape(-1, gains.shape[2]))

    def in_color(self) -> "Picture":
        """Gray as RGB whose three planes are one array."""
        if self.format.layout != Layout.GRAY:
            return self
        form = replace(self.format, layout=Layout.RGB_PLANAR)
        return replace(self, format=form, planes=self.planes * 3)


def _adjusted(picture: Picture, adjustment: Adjustment, *plane: NDArray[Any]) -> Picture:
    planes = *picture.adjustment_planes, *plane
    return Picture(picture.format, picture.planes, (*picture.adjustments, adjustment), planes)


def check_size(width: int, height: int, origin: object) -> None:
    if min(width, height) < 1:
        raise Error(f"{origin}: the picture is empty ({width}x{height})")
    if max(width, height) > MAX_SIDE_PIXELS or width * height > MAX_PIXELS:
        raise Error(
            f"{origin}: {width}x{height} is over the limit of {MAX_SIDE_PIXELS} pixels a side and "
            f"{MAX_PIXELS // 10**6} million in all; scale it down first"
        )
