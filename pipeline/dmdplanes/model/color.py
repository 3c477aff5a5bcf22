"""Primaries, white points and the matrices between them. Every color figure is here."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:  # NumPy is loaded on first use, since --help imports this module.
    from numpy.typing import NDArray

Chromaticity = tuple[float, float]
"""CIE 1931 x and y."""

D65: Chromaticity = (0.3127, 0.3290)


class Primaries(NamedTuple):
    red: Chromaticity
    green: Chromaticity
    blue: Chromaticity
    white: Chromaticity = D65


BT709 = Primaries((0.64, 0.33), (0.30, 0.60), (0.15, 0.06))
"""sRGB has these too."""
P3 = Primaries((0.680, 0.320), (0.265, 0.690), (0.150, 0.060))
BT2020 = Primaries((0.708, 0.292), (0.170, 0.797), (0.131, 0.046))

PRIMARIES_BY_TAG = {  # The tags of ITU-T H.273.
    1: BT709,
    5: BT709._replace(green=(0.29, 0.60)),
    **dict.fromkeys((6, 7), Primaries((0.630, 0.340), (0.310, 0.595), (0.155, 0.070))),
    9: BT2020,
    11: P3._replace(white=(0.314, 0.351)),
    12: P3,
}

LUMA_WEIGHTS = {  # Of each YUV matrix: red and blue. Green is the rest.
    "bt601": (0.299, 0.114),
    "bt709": (0.2126, 0.0722),
    "bt2020": (0.2627, 0.0593),
    "fcc": (0.30, 0.11),
    "smpte240m": (0.212, 0.087),
}

_XYZ_TO_BRADFORD_CONES = (
    (0.8951, 0.2664, -0.1614),
    (-0.7502, 1.7135, 0.0367),
    (0.0389, -0.0685, 1.0296),
)


def to_xyz(primaries: Primaries) -> "NDArray[Any]":
    """The matrix from linear RGB to CIE XYZ, in which white has a luminance of 1."""
    import numpy as np

    x, y = np.transpose(primaries)
    xyz = np.stack([x, y, 1 - x - y])
    return np.asarray(xyz[:, :3] * np.linalg.solve(xyz[:, :3], xyz[:, 3] / y[3]))


def luminance_weights(primaries: Primaries = BT709) -> Sequence[float]:
    """Of linear red, green and blue, to the four places that the standards give."""
    return [round(float(weight), 4) for weight in to_xyz(primaries)[1]]


def conversion_matrix(source: Primaries, target: Primaries) -> "NDArray[Any]":
    """From one linear RGB to another. White stays white, by Bradford's model of adaptation."""
    import numpy as np

    def to_cones(primaries: Primaries) -> "NDArray[Any]":
        cones = np.array(_XYZ_TO_BRADFORD_CONES) @ to_xyz(primaries)
        return np.asarray(cones / cones.sum(axis=1, keepdims=True))

    return np.linalg.solve(to_cones(target), to_cones(source))
