"""From mirrors to screen pixels, and from there into a moving eye."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.frame import Header

Light = NDArray[Any]

_BAND_VALUES = 2**16


def screen_shape(header: Header) -> tuple[int, int, int]:
    return header.device.screen_rows, header.device.screen_columns, header.colors


def project(mirrors: Light, header: Header, subframe: int) -> Light:
    """A screen pixel is the area mean of the mirrors that cover it."""
    import cv2

    device = header.device
    right, down = device.subframe_shifts[subframe] if header.subframes > 1 else (0.0, 0.0)
    light = mirrors
    if right or device.columns != device.screen_columns:
        across = _cover(device.columns, device.screen_columns, right)
        light = cv2.transpose(across @ cv2.transpose(light))
    if down or device.rows != device.screen_rows:
        light = _cover(device.rows, device.screen_rows, down) @ light
    return light


@lru_cache(8)
def _cover(mirrors: int, pixels: int, shift: float) -> Any:
    """A sparse (pixels, mirrors) matrix. A pixel is no wider than a mirror, so two cover it."""
    from scipy.sparse import csr_array

    width = mirrors / pixels
    left = np.arange(pixels) * width - shift
    first = np.floor(left).astype(np.intp)
    second_share = (np.maximum(left + width - (first + 1), 0) / width).astype(np.float32)
    shares = np.concatenate([1 - second_share, second_share])
    places = np.tile(np.arange(pixels), 2), np.concatenate([first, first + 1]).clip(0, mirrors - 1)
    return csr_array((shares, places), shape=(pixels, mirrors))


def whole_moves(right_px: float, down_px: float) -> Iterator[tuple[tuple[int, int], float]]:
    """A move by fractions of a pixel, as the moves by whole pixels around it and their shares."""
    for right in {math.floor(right_px), math.ceil(right_px)}:
        for down in {math.floor(down_px), math.ceil(down_px)}:
            yield (right, down), (1 - abs(right_px - right)) * (1 - abs(down_px - down))


def add_moved(total: Light | None, light: Light, right_px: int, down_px: int) -> Light:
    """Adds in place. With no total yet, the result may be `light` itself."""
    if total is None and not (right_px or down_px):
        return light
    total = np.zeros_like(light) if total is None else total

    def kept(right: int, down: int) -> tuple[slice, slice]:
        rows, columns = light.shape[:2]
        return np.s_[max(0, down) : max(0, rows + down), max(0, right) : max(0, columns + right)]

    total[kept(right_px, down_px)] += light[kept(-right_px, -down_px)]
    return total


def moved(light: Light, right_px: float, down_px: float) -> Light:
    """By any fraction of a pixel. What comes in from outside is dark."""
    total = None
    for move, share in whole_moves(right_px, down_px):
        total = add_moved(total, light if share == 1 else light * np.float32(share), *move)
    return np.asarray(total)


def interleaved(colors: Sequence[Light]) -> Light:
    """As `np.dstack`, in a tenth of its time."""
    import cv2

    return np.asarray(cv2.merge(colors)).reshape(*colors[0].shape, len(colors))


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
