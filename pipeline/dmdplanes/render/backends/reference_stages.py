"""The definition of each stage, in plain NumPy.

Codes are (channels, height, width), and light is (subframes, channels, rows, columns).
"""

from collections.abc import Iterable
from functools import singledispatch
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.render.picture import Picture
from dmdplanes.render.plan.adjustments import (
    ALPHA_SCALE_BITS,
    KNEE,
    LIGHT_GRADE_BITS,
    PEAK_GRADE_BITS,
    PEAK_SHIFT,
    SDR_WHITE,
    ApplyGains,
    OverBlack,
    ToneMap,
    graded_index,
)
from dmdplanes.render.plan.canvas import KEEP_BITS, Blend, ColorMatrix, DiffuseErrors
from dmdplanes.render.plan.keystone import POSITION_BITS, Warp
from dmdplanes.render.plan.resample import TAP_BITS
from dmdplanes.render.plan.stage import Stage

Ints = NDArray[Any]


def through_stages(stages: Iterable[Stage], values: Ints, picture: Picture) -> Ints:
    for stage in stages:
        values = apply(stage, values.astype(np.int64), picture)
    return values


@singledispatch
def apply(stage: Stage, values: Ints, picture: Picture) -> Ints:
    raise NotImplementedError(stage.kind)


def _rounded_shift(values: Ints, bits: int) -> Ints:
    return np.asarray((values + 2 ** (bits - 1)) >> bits)


@apply.register
def tone_map(stage: ToneMap, codes: Ints, _: Picture) -> Ints:
    def light_index(light: Ints) -> Any:
        return graded_index(np.minimum(light, SDR_WHITE), LIGHT_GRADE_BITS)

    light = stage.light[codes].astype(np.int64)
    if len(stage.hlg_gains):
        luminance = (light * np.reshape(stage.luminance, (3, 1, 1)) >> 16).sum(axis=0)
        light = light * stage.hlg_gains[light_index(luminance)] >> 16
    differences = light[:2] - light[1:]
    light += (np.reshape(stage.gamut, (3, 2, 1, 1)) * differences >> 16).sum(axis=1)
    light = np.maximum(light, 0)
    excess = np.maximum(light.max(axis=0) - KNEE, 0) >> PEAK_SHIFT
    light = light * stage.roll_offs[graded_index(excess, PEAK_GRADE_BITS)] >> 16
    signal: Ints = stage.signal[light_index(light)]
    return signal


@apply.register
def over_black(stage: OverBlack, codes: Ints, picture: Picture) -> Ints:
    """In float32, whose rounding the kernels reproduce in integers."""
    alpha = picture.all_planes[stage.plane] & (2**stage.alpha_depth - 1)
    factors = np.ldexp(stage.scales[alpha].astype(np.float32), -ALPHA_SCALE_BITS)
    return np.asarray(np.rint(codes.astype(np.float32) * factors), np.int32)


@apply.register
def apply_gains(stage: ApplyGains, codes: Ints, picture: Picture) -> Ints:
    """The map's rows are spread evenly over the picture's, and interpolated between."""
    height, rows, largest = codes.shape[1], stage.gain_rows, 2**stage.depth - 1
    centers = ((2 * np.arange(height, dtype=np.int64) + 1) * rows << 15) // height - 2**15
    first, weights = divmod(np.clip(centers, 0, (rows - 1) << 16), 2**16)
    by_color = picture.all_planes[stage.plane].reshape(3, rows, -1).astype(np.int64)
    upper, lower = (by_color.take(first + step, axis=1, mode="clip") for step in (0, 1))
    gains = upper + ((lower - upper) * weights[:, None] >> 16)
    wide = _rounded_shift(codes * (((65535 << 15) + largest // 2) // largest), 15)
    return np.asarray(np.minimum(_rounded_shift(wide * gains, 16), 65535))


@apply.register
def blend(stage: Blend, light: Ints, _: Picture) -> Ints:
    subframes, channels, rows, columns = light.shape
    tiles = np.moveaxis(stage.tiles[stage.tile_numbers], 3, 1)
    tables = tiles.reshape(subframes, 1 + channels, rows, -1)[..., :columns]
    keep, add = tables[:, :1], tables[:, 1:]
    return np.asarray(np.minimum(_rounded_shift(light * keep, KEEP_BITS) + add, stage.white))


@apply.register
def color_matrix(stage: ColorMatrix, light: Ints, _: Picture) -> Ints:
    change = np.einsum("cd,sdyx->scyx", stage.gains, light[:, :2] - light[:, 1:])
    return np.asarray(np.clip(light + _rounded_shift(change, stage.fraction_bits), 0, stage.white))


@apply.register
def warp(stage: Warp, light: Ints, _: Picture) -> Ints:
    """Across first, then down. Each pass rounds."""
    rows, columns = light.shape[2:]
    boxes = stage.octets.repeat(8, axis=1)[:, :columns]
    y, x = np.nonzero(boxes[..., 4])
    left, top, step_x, step_y, width, height = boxes[y, x].T

    def taps(start: Ints, size: Ints, pixels: int) -> list[tuple[Ints, Ints]]:
        """The pixels that the boxes may touch, each with its weight."""
        start = np.clip(start, 0, (pixels << POSITION_BITS) - size) & stage.position_mask
        first, inverse = start >> POSITION_BITS, (2**28 + size - 1) // size
        edges = first + np.arange((size.max(initial=0) >> POSITION_BITS) + 3)[:, None]
        covered = np.clip((edges << POSITION_BITS) - start, 0, size) * inverse >> 28 - TAP_BITS
        weights = np.diff(np.minimum(covered, 2**TAP_BITS), axis=0)
        return list(zip(np.minimum(edges[:-1], pixels - 1), weights, strict=True))

    across, total = taps(left + x % 8 * step_x, width, columns), np.zeros(1, np.int64)
    for row, row_weight in taps(top + x % 8 * step_y, height, rows):
        along = np.sum([light[..., row, column] * weight for column, weight in across], axis=0)
        total = total + _rounded_shift(along, TAP_BITS) * row_weight
    warped = np.zeros_like(light)
    warped[..., y, x] = _rounded_shift(total, TAP_BITS)
    return warped


@apply.register
def diffuse_errors(stage: DiffuseErrors, light: Ints, _: Picture) -> Ints:
    """A mirror waits for its left and upper right neighbors, so a slanting front goes at once."""
    (rows, columns), bits = light.shape[2:], stage.fraction_bits
    padded = np.pad(light, [(0, 0), (0, 0), (0, 1), (1, 1)])
    for front in range(columns + 2 * rows):
        y = np.arange(max(0, (front - columns) // 2 + 1), min(rows, front // 2 + 1))
        x = front - 2 * y + 1
        wanted = padded[..., y, x]
        padded[..., y, x] = _rounded_shift(wanted, bits) << bits
        error = wanted - padded[..., y, x]
        right = error * 7 >> 4
        below_left = (error - right) * 7 >> 4
        padded[..., y, x + 1] += right
        padded[..., y + 1, x - 1] += below_left
        padded[..., y + 1, x] += error - right - below_left
    return padded[..., :-1, 1:-1]
