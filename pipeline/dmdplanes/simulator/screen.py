"""From mirrors to screen pixels, and from there into a moving eye."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes import _native
from dmdplanes.model.frame import Header, Planes

Light = NDArray[Any]
Pair = tuple[float, float]
Move = tuple[int, int]
"""Whole screen pixels, right and down."""

_BAND_VALUES = 2**16


def dark_screen(header: Header) -> Light:
    device = header.device
    return np.zeros((device.screen_rows, device.screen_columns, header.colors), np.float32)


def add_light(
    screen: Light,
    planes: Planes,
    columns: int,
    weights: NDArray[Any],
    shift: Pair = (0, 0),
    move: Move = (0, 0),
) -> None:
    """Adds the sum of weight x plane for one subframe, whose mirrors fill the screen.

    `weights` is (colors, bits), and `shift` is in mirrors. A screen pixel is the area mean of the
    mirrors that cover it.
    """
    across = _cover(columns, screen.shape[1], shift[0])
    down = _cover(planes.shape[2], screen.shape[0], shift[1])
    _native.add_light(planes, columns, weights, across, down, *move, screen)


def level_weights(colors: int, bits: int) -> NDArray[Any]:
    """The weights with which planes give their levels, as shares of the highest."""
    return np.tile(2.0 ** np.arange(bits) / (2**bits - 1), (colors, 1))


@lru_cache(8)
def _cover(mirrors: int, pixels: int, shift: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each pixel's first mirror and the next one's share. No pixel is wider than a mirror."""
    width = mirrors / pixels
    left = np.arange(pixels) * width - shift
    first = np.floor(left)
    second_share = np.maximum(left + width - (first + 1), 0) / width
    return first.astype(np.int32), second_share.astype(np.float32)


def whole_moves(right_px: float, down_px: float) -> Iterator[tuple[Move, float]]:
    """A move by fractions of a pixel, as the moves by whole pixels around it and their shares."""
    for right in {math.floor(right_px), math.ceil(right_px)}:
        for down in {math.floor(down_px), math.ceil(down_px)}:
            yield (right, down), (1 - abs(right_px - right)) * (1 - abs(down_px - down))


def in_color(picture: Light) -> Light:
    """With three channels, which for one color are the same."""
    import cv2

    return cv2.merge([picture] * 3) if picture.shape[2] == 1 else picture


def bands(light: Light) -> Iterator[slice]:
    """Rows, few enough at a time that several steps of work on them stay in the cache."""
    rows = max(1, _BAND_VALUES // light[0].size)
    return (slice(top, top + rows) for top in range(0, len(light), rows))


def power(values: Light, exponent: float) -> Light:
    """Of positive float32 values, within a few parts in a million, and much faster than NumPy."""
    import cv2

    logarithms: Light = cv2.log(values.reshape(len(values), -1))
    logarithms *= np.float32(exponent)
    return np.asarray(cv2.exp(logarithms, logarithms)).reshape(values.shape)
