"""Alpha goes over black, on the signal."""

from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from .picture import Picture
from .rgb import flattened


def over_black(picture: Picture, alpha: NDArray[Any], alpha_depth: int) -> Picture:
    """Attaches straight alpha, of shape (height, width), for the kernels to apply."""
    if int(alpha.min()) == 2**alpha_depth - 1:
        return picture
    if picture.format.alpha_depth or picture.format.gain_rows:
        picture = flattened(picture)
    return Picture(replace(picture.format, alpha_depth=alpha_depth), (*picture.planes, alpha))
