"""Gains on the signal that vary over a picture."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .picture import MAX_GAIN_Q16, Picture
from .rgb import flattened, in_color


def with_gains(picture: Picture, gains: NDArray[Any]) -> Picture:
    """Attaches (3, rows, width) gains, for the kernels to apply and then clip at white.

    The rows are spread evenly over the picture's height, and interpolated between.
    """
    picture = in_color(flattened(picture) if picture.format.gain_rows else picture)
    # Rounded up, since the kernels' interpolation rounds down, and a gain may aim exactly at white.
    fixed = np.ceil(np.clip(gains * np.float64(2**16), 0, MAX_GAIN_Q16)).astype(np.int32)
    form = replace(picture.format, gain_rows=gains.shape[1])
    return Picture(form, (*picture.planes, fixed.reshape(-1, form.width)))
