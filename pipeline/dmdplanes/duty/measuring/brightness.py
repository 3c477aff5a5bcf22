"""Models of CAIC and LABB, from TI's descriptions of behavior. They are not TI's algorithms."""

from collections import deque
from functools import lru_cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.color import luminance_weights
from dmdplanes.render.picture import Picture
from dmdplanes.render.rgb import rgb_of

from .measurement import Request

_CAIC_CLIPPED_SHARE = 0.01
_CAIC_MAX_LIGHT_GAIN = 4
_CAIC_SETTLING_FRAMES = 6
_LABB_MAX_LIGHT_GAIN = 8
_LABB_GRID = (32, 18)
_LABB_BLUR_CELLS = 1.5
_SAMPLES_A_SIDE = 256
_SAMPLE_STEP = 37  # A prime, so that it does not keep to a few columns.


class AdaptiveBrightness:
    """Takes one file's pictures in order: LABB first, then CAIC."""

    def __init__(self, request: Request, settles_at_once: bool) -> None:
        self._request, self._gamma = request, request.settings.gamma_exponent
        self._caic_targets: deque[NDArray[Any]] = deque(
            maxlen=1 if settles_at_once else _CAIC_SETTLING_FRAMES
        )

    def adjust(self, picture: Picture) -> Picture:
        """The gains come from a thinned picture. The kernels apply them to every pixel."""
        form = picture.format
        step = max(1, min(form.width, form.height) // _SAMPLES_A_SIDE)
        codes, depth = np.ascontiguousarray(rgb_of(picture, step)), picture.code_depth
        gains: NDArray[Any] = np.ones((1, form.width), np.float32)
        if self._request.duty.labb_strength:
            gains = cv2.resize(self._labb_gains(codes, depth), (form.width, _LABB_GRID[1]))
        if not self._request.duty.caic:
            return picture.with_gains(np.stack([gains] * 3))
        signal = np.divide(codes, 2**depth - 1, dtype=np.float32)
        if self._request.duty.labb_strength:
            thinned = np.ascontiguousarray(gains[:, ::step])
            signal *= cv2.resize(thinned, (thinned.shape[1], form.height))[::step]
        return picture.with_gains(gains * self._caic_gains(signal)[:, None, None])

    def _labb_gains(self, codes: NDArray[Any], depth: int) -> NDArray[Any]:
        """At full strength, a dark region rises to the frame's mean light, by at most 8 times."""
        look_up = cv2.LUT if depth == 8 else lambda indices, table: table.take(indices)
        luminance, green, blue = map(look_up, codes, _luminance_tables(depth, self._gamma))
        luminance += green
        luminance += blue
        cells = cv2.resize(luminance, _LABB_GRID, interpolation=cv2.INTER_AREA)
        local = cv2.GaussianBlur(cells, (0, 0), _LABB_BLUR_CELLS)
        shortfall = np.clip(cells.mean() / np.maximum(local, 1e-9), 1, _LABB_MAX_LIGHT_GAIN)
        return np.asarray(shortfall ** (self._request.duty.labb_strength / 255 / self._gamma))

    def _caic_gains(self, signal: NDArray[Any]) -> NDArray[Any]:
        peaks = _quantiles(signal.reshape(3, -1), 1 - _CAIC_CLIPPED_SHARE)
        target = 1 / np.clip(peaks, _CAIC_MAX_LIGHT_GAIN ** (-1 / self._gamma), 1)
        targets = self._caic_targets
        targets.extend([target] * (1 if targets else _CAIC_SETTLING_FRAMES))
        return np.asarray(np.mean(targets, axis=0), np.float32)


@lru_cache(4)
def _luminance_tables(depth: int, gamma: float) -> list[NDArray[np.float32]]:
    """What each code of red, green and blue adds."""
    light = (np.arange(2**depth, dtype=np.float32) / (2**depth - 1)) ** gamma
    return [light * weight for weight in luminance_weights()]


def _quantiles(rows: NDArray[Any], share: float) -> NDArray[Any]:
    """`np.quantile` of each row, for a share near 1, from the row's highest values alone."""
    below, rest = divmod(share * (rows.shape[1] - 1), 1)
    count = rows.shape[1] - int(below)
    neighbors = [np.sort(_highest(row, count))[-count:][[0, min(1, count - 1)]] for row in rows]
    lower, upper = np.transpose(neighbors)
    # From the nearer of the two, as NumPy does, which would take ten times as long over it.
    nearer, way = (lower, rest) if rest < 0.5 else (upper, rest - 1)
    return np.asarray(nearer + (upper - lower) * way)


def _highest(values: NDArray[Any], count: int) -> NDArray[Any]:
    """At least that many. A sample shows where about twice as many begin."""
    sample = np.sort(values[::_SAMPLE_STEP])
    highest = values[values >= sample[-min(2 * count // _SAMPLE_STEP + 1, len(sample))]]
    return highest if len(highest) >= count else values
