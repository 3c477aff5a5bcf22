"""Alpha goes over black, on the signal."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .picture import Picture
from .rgb import rgb16_picture, rgb_of


def over_black(picture: Picture, alpha: NDArray[Any], alpha_depth: int) -> Picture:
    """`alpha` is straight, of shape (height, width)."""
    opaque = 2**alpha_depth - 1
    if alpha.min() == opaque:
        return picture
    # As 16-bit codes. An opaque 8-bit code c becomes 257 c, which is the very same signal.
    scale = alpha.astype(np.float32) * np.float32(65535 / (2**picture.format.depth - 1) / opaque)
    return rgb16_picture(picture.format, np.rint(rgb_of(picture) * scale).astype(np.uint16))
