"""Alpha goes over black, on the signal."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def over_black(codes: NDArray[Any], largest: int, alpha: NDArray[Any], opaque: int) -> NDArray[Any]:
    """As 16-bit codes. An opaque 8-bit code c becomes 257 c, which is the very same signal."""
    scale = alpha.astype(np.float32) * np.float32(65535 / largest / opaque)
    composed: NDArray[Any] = np.rint(codes * scale).astype(np.uint16)
    return composed
