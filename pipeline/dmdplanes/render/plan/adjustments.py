"""Tables for what happens to a pixel before gamma: HDR tone mapping, and alpha."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.render.picture import PictureFormat

from .resample import Floats

REFERENCE_WHITE_NITS = 203
SDR_WHITE = 2**24
KNEE = SDR_WHITE * 3 // 4  # Light below this is kept as it is; the rest rolls off toward white.
LIGHT_GRADE_BITS, PEAK_GRADE_BITS, PEAK_SHIFT = 5, 3, 10
ALPHA_SCALE_BITS = 48

_HLG_PEAK_NITS, _HLG_SYSTEM_GAMMA = 1000, 1.2
_SDR_GAMMA = 2.2
_LUMINANCE = {
    "BT.709": np.array([0.2126, 0.7152, 0.0722]),
    "P3": np.array([0.2290, 0.6917, 0.0793]),
    "BT.2020": np.array([0.2627, 0.6780, 0.0593]),
}
_TO_BT709 = {
    "BT.709": np.eye(3),
    "P3": np.array([[1.22494, -0.22494, 0], [-0.04206, 1.04206, 0], [-0.01964, -0.07864, 1.09828]]),
    "BT.2020": np.array(
        [[1.6605, -0.5876, -0.0729], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1188]]
    ),
}


@dataclass(frozen=True, eq=False)
class ToneMap:
    """PQ or HLG to SDR with BT.709 primaries. Light is in SDR_WHITE, and factors are Q16."""

    light: NDArray[np.int32]
    """By code."""
    hlg_gains: NDArray[np.int32]
    """By the graded index of luminance. Empty for PQ."""
    roll_offs: NDArray[np.int32]
    """By the graded index of the brightest color's excess over KNEE, less PEAK_SHIFT bits."""
    signal: NDArray[np.uint16]
    """By the graded index of light: the 16-bit code that gamma 2.2 turns back into it."""
    luminance: NDArray[np.int32]
    gamut: NDArray[np.int32]
    """(3, 2): what each color gains of red - green and of green - blue. So gray stays exact."""


def graded_index(values: Any, bits: int) -> Any:
    """Steps grow 2^bits times at 4096 and again at 4096 << bits, which keeps tables short."""
    offset = 4096 - (4096 >> bits)
    coarse = np.minimum((values >> bits) + offset, (values >> 2 * bits) + 2 * offset)
    return np.minimum(values, coarse)


def _graded_values(largest: int, bits: int) -> Floats:
    """For each graded index, the middle of the values that have it."""
    indices, offset = np.arange(graded_index(largest, bits) + 2), 4096 - (4096 >> bits)
    firsts = np.max([(indices - grade * offset) << grade * bits for grade in range(3)], axis=0)
    return np.asarray((firsts[:-1] + firsts[1:] - 1) / 2)


def tone_map_for(picture: PictureFormat) -> ToneMap | None:
    return _tone_map(picture.transfer, picture.gamut, picture.depth) if picture.transfer else None


@lru_cache(4)
def _tone_map(transfer: str, gamut: str, depth: int) -> ToneMap:
    def fixed(values: Any, one: int) -> NDArray[np.int32]:
        return np.asarray(np.rint(values * one), np.int32)

    light = np.minimum(_graded_values(SDR_WHITE, LIGHT_GRADE_BITS) / SDR_WHITE, 1)
    steps = _graded_values((2**31 - 1 - KNEE) >> PEAK_SHIFT, PEAK_GRADE_BITS)
    knee, excess = KNEE / SDR_WHITE, steps * 2**PEAK_SHIFT / SDR_WHITE
    # One factor for all three colors keeps the hue.
    roll_offs = (knee + excess / (1 + excess / (1 - knee))) / (knee + excess)
    change = _TO_BT709[gamut] - np.eye(3)
    return ToneMap(
        light=fixed(_nits(transfer, depth) / REFERENCE_WHITE_NITS, SDR_WHITE),
        hlg_gains=fixed(
            light ** (_HLG_SYSTEM_GAMMA - 1) if transfer == "HLG" else light[:0], 2**16
        ),
        roll_offs=fixed(roll_offs, 2**16),
        signal=fixed(light ** (1 / _SDR_GAMMA), 65535).astype(np.uint16),
        luminance=fixed(_LUMINANCE[gamut] * REFERENCE_WHITE_NITS / _HLG_PEAK_NITS, 2**16),
        gamut=fixed(change.cumsum(axis=1)[:, :2], 2**16),
    )


def _nits(transfer: str, depth: int) -> Floats:
    """For each code, by BT.2100. HLG's are scene light, before its system gamma."""
    signal = np.arange(2**depth) / (2**depth - 1)
    if transfer == "PQ":
        root = signal ** (32 / 2523)
        ratio = np.maximum(root - 3424 / 4096, 0) / (2413 / 128 - 2392 / 128 * root)
        return np.asarray(10000 * ratio ** (16384 / 2610))
    a, b, c = 0.17883277, 0.28466892, 0.55991073
    scene = np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - c) / a) + b) / 12)
    return np.asarray(_HLG_PEAK_NITS * scene)


def alpha_scales(picture: PictureFormat) -> NDArray[np.uint64]:
    """By alpha: what turns a code into a 16-bit one over black. Empty without alpha.

    They are float32 values, held exactly with ALPHA_SCALE_BITS fraction bits, since float32
    rounding defines the planes that have been released.
    """
    if not picture.alpha_depth:
        return np.empty(0, np.uint64)
    largest = 65535 if picture.transfer else 2**picture.depth - 1
    opaque = 2**picture.alpha_depth - 1
    scales = np.arange(opaque + 1, dtype=np.float32) * np.float32(65535 / largest / opaque)
    return np.asarray(np.ldexp(scales, ALPHA_SCALE_BITS), np.uint64)
