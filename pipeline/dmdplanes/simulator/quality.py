"""How close a simulated picture comes to the one that was meant."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dmdplanes.model.color import BT709, to_xyz

from .screen import Light, bands, in_color, power

_BLUR_SIGMA_PX = 1
_BLUR_SIDE_PX = 9
_LAB_KNEE = (6 / 29) ** 3  # Below this share of white, CIELAB is a straight line.
_LAB_FROM_CURVED_XYZ = np.array([[0, 116, 0], [500, -500, 0], [0, 200, -200]], np.float32)
_SRGB_TO_SHARES_OF_WHITE = to_xyz(BT709) / to_xyz(BT709).sum(axis=1, keepdims=True)


class Ideal(NamedTuple):
    """The picture that was meant."""

    light: Light
    """What each of the projector's colors should give."""
    colors: Light
    """What the eye should see, in linear sRGB."""


class Score:
    """Means over all the pictures that were added."""

    def __init__(self) -> None:
        self._pictures = 0
        self._squared_error = self._color_difference = 0.0

    def add(
        self,
        light: Light,
        seen: Light,
        ideal: Ideal,
        on_progress: Callable[[], object] = lambda: None,
    ) -> None:
        """`seen` is `light` in linear sRGB: the same, unless the light sources are known."""
        import cv2

        ours, theirs = in_color(light), in_color(ideal.light)
        for band in bands(ours):  # In OpenCV 4.10, a norm's last bit depends on the alignment.
            squares = np.square(ours[band] - theirs[band], dtype=float)
            self._squared_error += float(squares.sum()) / ours.size
        ours, theirs = _blurred(seen), _blurred(ideal.colors)
        for band in bands(ours):
            on_progress()
            apart = cv2.transform(_curved(ours[band]) - _curved(theirs[band]), _LAB_FROM_CURVED_XYZ)
            distances = np.sqrt(cv2.transform(apart * apart, np.ones((1, 3))))
            self._color_difference += float(distances.sum(dtype=float)) / ours[..., 0].size
        self._pictures += 1

    @property
    def psnr_db(self) -> float:
        """In linear light, where a color that is fully on is the peak."""
        mean = self._squared_error / self._pictures
        return -10 * math.log10(mean) if mean else math.inf

    @property
    def delta_e(self) -> float:
        """CIE 1976, after a blur that mixes neighboring pixels' light as an eye does."""
        return self._color_difference / self._pictures


def _blurred(light: Light) -> Light:
    import cv2

    side = _BLUR_SIDE_PX, _BLUR_SIDE_PX
    blurred = cv2.GaussianBlur(light, side, _BLUR_SIGMA_PX, borderType=cv2.BORDER_REFLECT)
    return in_color(blurred.reshape(light.shape))


def _curved(rgb: Light) -> Light:
    """X, Y and Z over white's, through CIELAB's curve. OpenCV's own Lab clips, and is coarse."""
    import cv2

    xyz: Light = cv2.transform(rgb, _SRGB_TO_SHARES_OF_WHITE)
    below = np.minimum(xyz - np.float32(_LAB_KNEE), 0) * np.float32(_LAB_KNEE ** (-2 / 3) / 3)
    return np.asarray(power(np.maximum(xyz, np.float32(_LAB_KNEE)), 1 / 3) + below)
