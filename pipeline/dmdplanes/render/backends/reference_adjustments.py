"""The definition of what happens to a pixel before gamma. Each step gives 16-bit codes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.render.picture import Picture
from dmdplanes.render.plan import Plan
from dmdplanes.render.plan.adjustments import (
    ALPHA_SCALE_BITS,
    KNEE,
    LIGHT_GRADE_BITS,
    PEAK_GRADE_BITS,
    PEAK_SHIFT,
    SDR_WHITE,
    ToneMap,
    graded_index,
)

Ints = NDArray[Any]


def adjusted(codes: Ints, picture: Picture, plan: Plan) -> Ints:
    """`codes` are (channels, height, width)."""
    form, depth = picture.format, picture.format.depth
    if plan.tone_map:
        codes, depth = tone_mapped(codes, plan.tone_map), 16
    if form.alpha_depth:
        alpha = picture.planes[form.color_planes] & (2**form.alpha_depth - 1)
        codes, depth = over_black(codes, plan.alpha_scales[alpha]), 16
    if form.gain_rows:
        codes = times_gains(codes, depth, picture.planes[-1])
    return codes


def tone_mapped(codes: Ints, tables: ToneMap) -> Ints:
    def light_index(light: Ints) -> Any:
        return graded_index(np.minimum(light, SDR_WHITE), LIGHT_GRADE_BITS)

    light = tables.light[codes].astype(np.int64)
    if len(tables.hlg_gains):
        luminance = (light * tables.luminance[:, None, None] >> 16).sum(axis=0)
        light = light * tables.hlg_gains[light_index(luminance)] >> 16
    differences = light[:2] - light[1:]
    light += (tables.gamut[..., None, None] * differences >> 16).sum(axis=1)
    light = np.maximum(light, 0)
    excess = np.maximum(light.max(axis=0) - KNEE, 0) >> PEAK_SHIFT
    light = light * tables.roll_offs[graded_index(excess, PEAK_GRADE_BITS)] >> 16
    signal: Ints = tables.signal[light_index(light)]
    return signal


def over_black(codes: Ints, scales: Ints) -> Ints:
    """In float32, whose rounding the kernels reproduce in integers."""
    factors = np.ldexp(scales.astype(np.float32), -ALPHA_SCALE_BITS)
    return np.asarray(np.rint(codes.astype(np.float32) * factors), np.int32)


def times_gains(codes: Ints, depth: int, gain_map: Ints) -> Ints:
    """The map's rows are spread evenly over the picture's, and interpolated between."""
    height, rows, largest = codes.shape[1], len(gain_map) // 3, 2**depth - 1
    centers = ((2 * np.arange(height, dtype=np.int64) + 1) * rows << 15) // height - 2**15
    first, weights = divmod(np.clip(centers, 0, (rows - 1) << 16), 2**16)
    by_color = gain_map.reshape(3, rows, -1).astype(np.int64)
    upper, lower = (by_color.take(first + step, axis=1, mode="clip") for step in (0, 1))
    gains = upper + ((lower - upper) * weights[:, None] >> 16)
    widening = ((65535 << 15) + largest // 2) // largest
    wide = (codes.astype(np.int64) * widening + 2**14) >> 15
    return np.asarray(np.minimum((wide * gains + 2**15) >> 16, 65535))
