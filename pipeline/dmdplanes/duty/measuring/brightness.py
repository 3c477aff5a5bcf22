"""Models of CAIC and LABB, from TI's descriptions of behavior. They are not TI's algorithms."""

from collections import deque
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
        signal = rgb_of(picture, step).astype(np.float32) / (2**picture.code_depth - 1)
        gains: NDArray[Any] = np.ones((3, 1, form.width), np.float32)
        if self._request.duty.labb_strength:
            rows = cv2.resize(self._labb_gains(signal), (form.width, _LABB_GRID[1]))
            gains = gains * rows
            thinned = np.ascontiguousarray(rows[:, ::step])
            signal *= cv2.resize(thinned, (thinned.shape[1], form.height))[::step]
        if self._request.duty.caic:
            gains *= self._caic_gains(signal)[:, None, None]
        return picture.with_gains(gains)

    def _labb_gains(self, signal: NDArray[Any]) -> NDArray[Any]:
        """At full strength, a dark region rises to the frame's mean light, by at most 8 times."""
        red, green, blue = map(np.multiply, signal**self._gamma, luminance_weights())
        luminance = red + green + blue
        cells = cv2.resize(luminance, _LABB_GRID, interpolation=cv2.INTER_AREA)
        local = cv2.GaussianBlur(cells, (0, 0), _LABB_BLUR_CELLS)
        shortfall = np.clip(cells.mean() / np.maximum(local, 1e-9), 1, _LABB_MAX_LIGHT_GAIN)
        return np.asarray(shortfall ** (self._request.duty.labb_strength / 255 / self._gamma))

    def _caic_gains(self, signal: NDArray[Any]) -> NDArray[Any]:
        peaks = np.quantile(signal, 1 - _CAIC_CLIPPED_SHARE, axis=(1, 2))
        target = 1 / np.clip(peaks, _CAIC_MAX_LIGHT_GAIN ** (-1 / self._gamma), 1)
        targets = self._caic_targets
        targets.extend([target] * (1 if targets else _CAIC_SETTLING_FRAMES))
        return np.asarray(np.mean(targets, axis=0), np.float32)
