"""From mirrors to screen pixels."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.frame import Header

Light = NDArray[Any]


def screen_shape(header: Header) -> tuple[int, int, int]:
    return header.device.screen_rows, header.device.screen_columns, header.colors


def project(mirrors: Light, header: Header, subframe: int) -> Light:
    """A screen pixel is the area mean of the mirrors that cover it."""
    device = header.device
    right, down = device.subframe_shifts[subframe] if header.subframes > 1 else (0.0, 0.0)
    light = _spread(mirrors, 0, device.screen_rows, down)
    return _spread(light, 1, device.screen_columns, right)


def _spread(light: Light, axis: int, pixels: int, shift: float) -> Light:
    if light.shape[axis] == pixels and not shift:
        return light
    first, second, second_share = _cover(light.shape[axis], pixels, shift)
    near, far = light.take(first, axis), light.take(second, axis)
    far -= near
    far *= second_share if axis else second_share[:, None]
    near += far
    return near


@lru_cache(8)
def _cover(mirrors: int, pixels: int, shift: float) -> tuple[Light, Light, Light]:
    """A pixel is no wider than a mirror, so it lies under at most two."""
    width = mirrors / pixels
    left = np.arange(pixels) * width - shift
    first = np.floor(left).astype(np.intp)
    second_share = np.maximum(left + width - (first + 1), 0) / width
    last = mirrors - 1
    return first.clip(0, last), (first + 1).clip(0, last), second_share.astype(np.float32)


def slide(light: Light, right_px: float, down_px: float) -> Light:
    """Moves a picture by any fraction of a pixel. What comes in from outside is dark."""
    import cv2

    move = np.array([[1, 0, right_px], [0, 1, down_px]])
    return cv2.warpAffine(light, move, light.shape[::-1], flags=cv2.INTER_LINEAR)
