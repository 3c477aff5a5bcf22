"""YUV to RGB in fixed point."""

from typing import NamedTuple

from dmdplanes.model.color import LUMA_WEIGHTS
from dmdplanes.render.picture import PictureFormat

NARROW_DEPTH = 10
WIDE_BITS = 24


class YuvMatrix(NamedTuple):
    """Up to NARROW_DEPTH, sums are 16-bit with 14 - depth fraction bits: the luma gain is Q14 and
    the chroma gains Q13. Deeper, sums have WIDE_BITS fraction bits, and chroma is in sixteenths.
    The offset includes the half code that rounds.
    """

    luma_gain: int
    luma_offset: int
    red_v: int
    green_u: int
    green_v: int
    blue_u: int


def yuv_matrix(picture: PictureFormat) -> YuvMatrix:
    red, blue = LUMA_WEIGHTS[picture.matrix]
    green = 1 - red - blue
    largest, step = 2**picture.depth - 1, 2 ** (picture.depth - 8)
    black, luma_span, chroma_span = (
        (0, largest, largest) if picture.full_range else (16 * step, 219 * step, 224 * step)
    )
    chroma_gains = (
        2 * (1 - red),
        -2 * blue * (1 - blue) / green,
        -2 * red * (1 - red) / green,
        2 * (1 - blue),
    )
    luma_bits, sum_bits, chroma_bits = (
        (14, 14 - picture.depth, 13)
        if picture.depth <= NARROW_DEPTH
        else (WIDE_BITS, WIDE_BITS, WIDE_BITS - 4)
    )
    luma_gain = largest / luma_span
    return YuvMatrix(
        round(luma_gain * 2**luma_bits),
        round((0.5 - black * luma_gain) * 2**sum_bits),
        *(round(gain * largest / chroma_span * 2**chroma_bits) for gain in chroma_gains),
    )
