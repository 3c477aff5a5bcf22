"""From the light of a projector's own sources to the sRGB that a monitor shows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import notice
from dmdplanes.model.color import BT709, to_xyz
from dmdplanes.model.frame import Header
from dmdplanes.model.lights import parse_lights
from dmdplanes.parsing.options import parse_option

from .screen import Light


def tint_matrix(lights: object, header: Header) -> NDArray[np.float32] | None:
    """Takes each color's light to linear sRGB, where the strongest channel of white is 1.

    The eye is not taken to adapt, so a white other than D65 shows as a tint.
    """
    if lights is None:
        return None
    sources = parse_option("lights", lights, parse_lights).sources
    if header.colors == 1:
        notice("--lights has no effect on planes of one color")
        return None
    lights_to_xyz = np.transpose([source.xyz for source in sources]) * np.array(
        header.shares, float
    )
    matrix = np.linalg.solve(to_xyz(BT709), lights_to_xyz)
    return np.asarray(matrix / matrix.sum(axis=1).max(), np.float32)


def tinted(light: Light, matrix: NDArray[Any] | None) -> Light:
    """A color that sRGB cannot show has a channel under 0 or over 1."""
    import cv2

    return light if matrix is None else cv2.transform(light, matrix)
