"""The stages on a picture's codes, before gamma: HDR tone mapping, alpha and gain maps."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.color import BT709, BT2020, conversion_matrix, luminance_weights
from dmdplanes.render.picture import Adjustment, Alpha, Gains, Hdr, PictureFormat

from .resample import Floats
from .stage import Stage

REFERENCE_WHITE_NITS = 203
SDR_WHITE = 2**24
KNEE = SDR_WHITE * 3 // 4  # Light below this is kept as it is; the rest rolls off toward white.
LIGHT_GRADE_BITS, PEAK_GRADE_BITS, PEAK_SHIFT = 5, 3, 10
ALPHA_SCALE_BITS = 48

_HLG_PEAK_NITS, _HLG_SYSTEM_GAMMA = 1000, 1.2
_SDR_GAMMA = 2.2


@dataclass(frozen=True, eq=False)
class ToneMap(Stage):
    """PQ or HLG to SDR with BT.709 primaries. Light is in SDR_WHITE, and factors are Q16."""

    light: NDArray[np.int32]
    """By code."""
    hlg_gains: NDArray[np.int32]
    """By the graded index of luminance. Empty for PQ."""
    roll_offs: NDArray[np.int32]
    """By the graded index of the brightest color's excess over KNEE, less PEAK_SHIFT bits."""
    signal: NDArray[np.uint16]
    """By the graded index of light: the 16-bit code that gamma 2.2 turns back into it."""
    luminance: tuple[int, ...]
    gamut: tuple[tuple[int, ...], ...]
    """(3, 2): what each color gains of red - green and of green - blue. So gray stays exact."""


@dataclass(frozen=True, eq=False)
class OverBlack(Stage):
    """Multiplies the codes by straight alpha."""

    scales: NDArray[np.uint64]
    """By alpha: what turns a code into a 16-bit one over black.

    They are float32 values, held exactly with ALPHA_SCALE_BITS fraction bits, since float32
    rounding defines the planes that have been released.
    """
    plane: int
    """Which of the picture's `all_planes` is the alpha."""
    alpha_depth: int


@dataclass(frozen=True, eq=False)
class ApplyGains(Stage):
    """Multiplies the codes by a gain map, and clips at white."""

    plane: int
    gain_rows: int
    depth: int
    """Of the codes that come in."""


def code_stages(picture: PictureFormat, adjustments: tuple[Adjustment, ...]) -> tuple[Stage, ...]:
    stages: list[Stage] = []
    planes = count(len(picture.plane_shapes))
    for adjustment in adjustments:
        depth = 16 if stages else picture.depth
        match adjustment:
            case Hdr():
                stages.append(_tone_map(adjustment, depth))
            case Alpha(alpha_depth):
                scales = _alpha_scales(depth, alpha_depth)
                stages.append(OverBlack(scales, next(planes), alpha_depth))
            case Gains(rows):
                stages.append(ApplyGains(next(planes), rows, depth))
    return tuple(stages)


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


@lru_cache(4)
def _tone_map(hdr: Hdr, depth: int) -> ToneMap:
    def fixed(values: Any, one: int) -> NDArray[np.int32]:
        return np.asarray(np.rint(values * one), np.int32)

    light = np.minimum(_graded_values(SDR_WHITE, LIGHT_GRADE_BITS) / SDR_WHITE, 1)
    steps = _graded_values((2**31 - 1 - KNEE) >> PEAK_SHIFT, PEAK_GRADE_BITS)
    knee, excess = KNEE / SDR_WHITE, steps * 2**PEAK_SHIFT / SDR_WHITE
    # One factor for all three colors keeps the hue.
    roll_offs = (knee + excess / (1 + excess / (1 - knee))) / (knee + excess)
    # The rounding is part of the released planes. BT.2407 gives BT.2020's to four places.
    to_bt709 = conversion_matrix(hdr.primaries, BT709).round(4 if hdr.primaries == BT2020 else 5)
    gamut = fixed((to_bt709 - np.eye(3)).cumsum(axis=1)[:, :2], 2**16)
    luminance = np.array(luminance_weights(hdr.primaries)) * REFERENCE_WHITE_NITS / _HLG_PEAK_NITS
    return ToneMap(
        light=fixed(_nits(hdr.transfer, depth) / REFERENCE_WHITE_NITS, SDR_WHITE),
        hlg_gains=fixed(
            light ** (_HLG_SYSTEM_GAMMA - 1) if hdr.transfer == "HLG" else light[:0], 2**16
        ),
        roll_offs=fixed(roll_offs, 2**16),
        signal=fixed(light ** (1 / _SDR_GAMMA), 65535).astype(np.uint16),
        luminance=tuple(fixed(luminance, 2**16).tolist()),
        gamut=tuple(map(tuple, gamut.tolist())),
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


def _alpha_scales(depth: int, alpha_depth: int) -> NDArray[np.uint64]:
    largest, opaque = 2**depth - 1, 2**alpha_depth - 1
    scales = np.arange(opaque + 1, dtype=np.float32) * np.float32(65535 / largest / opaque)
    return np.asarray(np.ldexp(scales, ALPHA_SCALE_BITS), np.uint64)
