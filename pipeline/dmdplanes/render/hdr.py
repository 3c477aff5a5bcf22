"""PQ and HLG to SDR, with BT.709 primaries."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .picture import Picture
from .rgb import rgb16_picture, rgb_of

REFERENCE_WHITE_NITS = 203
_HLG_PEAK_NITS, _HLG_SYSTEM_GAMMA = 1000, 1.2
_KNEE = 0.75  # Light below this share of white is kept as it is; the rest rolls off toward white.
_SDR_GAMMA = 2.2
_BT2020_LUMINANCE = np.array([[0.2627, 0.6780, 0.0593]], np.float32)
_BT2020_TO_BT709 = np.array(
    [[1.6605, -0.5876, -0.0729], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1188]], np.float32
)


def tone_mapped(picture: Picture, transfer: str, wide_gamut: bool) -> Picture:
    """`transfer` is PQ or HLG. Gamma 2.2 turns the result back into light."""
    rgb, depth = rgb_of(picture), picture.format.depth
    table = _light_table(transfer, depth)
    sdr = np.empty(rgb.shape, np.uint16)
    band_rows = max(1, 2**16 // rgb.shape[2])  # Keeps the float temporaries in cache.
    for top in range(0, rgb.shape[1], band_rows):
        light = table.take(rgb[:, top : top + band_rows], mode="clip")
        if transfer == "HLG":
            luminance = _mixed(_BT2020_LUMINANCE, light)[0]
            light *= luminance ** np.float32(_HLG_SYSTEM_GAMMA - 1)
            light *= _HLG_PEAK_NITS / REFERENCE_WHITE_NITS
        if wide_gamut:
            light = np.maximum(_mixed(_BT2020_TO_BT709, light), 0)
        # One factor for all three colors keeps the hue.
        peak = np.maximum(light.max(axis=0), _KNEE)
        excess = peak - _KNEE
        light *= (_KNEE + excess / (1 + excess / (1 - _KNEE))) / peak
        sdr[:, top : top + band_rows] = light ** np.float32(1 / _SDR_GAMMA) * 65535 + 0.5
    return rgb16_picture(picture.format, sdr)


def _mixed(matrix: NDArray[Any], light: NDArray[Any]) -> NDArray[Any]:
    return np.stack(
        [red * light[0] + green * light[1] + blue * light[2] for red, green, blue in matrix]
    )


@cache
def _light_table(transfer: str, depth: int) -> NDArray[np.float32]:
    """By BT.2100. PQ gives display light over reference white; HLG gives scene light in 0..1."""
    signal = np.arange(2**depth) / (2**depth - 1)
    if transfer == "PQ":
        root = signal ** (32 / 2523)
        ratio = np.maximum(root - 3424 / 4096, 0) / (2413 / 128 - 2392 / 128 * root)
        light = 10000 * ratio ** (16384 / 2610) / REFERENCE_WHITE_NITS
    else:
        a, b, c = 0.17883277, 0.28466892, 0.55991073
        light = np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - c) / a) + b) / 12)
    return np.asarray(light, np.float32)
