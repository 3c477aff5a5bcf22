"""The definition of a frame's way to the mirrors, in plain NumPy. Other backends give its bits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.frame import Planes
from dmdplanes.model.settings import Settings
from dmdplanes.render.dwell import DwellTimes, DwellTracker
from dmdplanes.render.picture import ChromaAxis, Layout, Picture
from dmdplanes.render.plan import Plan
from dmdplanes.render.plan.geometry import LIGHT_MIDDLE, ShiftSolver
from dmdplanes.render.plan.resample import TAP_BITS, Filter, Taps
from dmdplanes.render.plan.yuv import NARROW_DEPTH, WIDE_BITS, YuvMatrix

from .base import Accumulator, Backend, Finish, Job
from .reference_stages import through_stages

Ints = NDArray[Any]
_LIGHT_MAX = 65535


def rgb_codes(picture: Picture, yuv: YuvMatrix) -> Ints:
    """(3, height, width), or (1, height, width) for gray."""
    form = picture.format
    components = [
        (component.astype(np.int32) >> form.sample_shift) & (2**form.depth - 1)
        for plane in picture.planes
        for component in (np.moveaxis(plane, 2, 0) if plane.ndim == 3 else [plane])
    ]
    if form.layout not in (Layout.YUV_PLANAR, Layout.YUV_SEMIPLANAR):
        return np.stack(components)
    luma, *chroma = components
    u, v = (
        _interpolate(_interpolate(plane, form.chroma_y, form.height).T, form.chroma_x, form.width).T
        - 16 * 2 ** (form.depth - 1)
        for plane in chroma
    )
    return yuv_to_rgb(luma, u, v, yuv, form.depth)


def _interpolate(chroma: Ints, axis: ChromaAxis, count: int) -> Ints:
    """Linearly, along the first axis. The result is four times the value."""
    position = np.arange(count, dtype=np.int32)
    first, quarters = divmod(2 * position - axis.phase if axis.halved else 4 * position, 4)
    near, far = (chroma.take(first + step, axis=0, mode="clip") for step in (0, 1))
    mixed: Ints = near * (4 - quarters[:, None]) + far * quarters[:, None]
    return mixed


def yuv_to_rgb(y: Ints, u16ths: Ints, v16ths: Ints, yuv: YuvMatrix, depth: int) -> Ints:
    narrow = depth <= NARROW_DEPTH

    def term(chroma: Ints, gain: int) -> Ints:
        if narrow:
            return _multiply_q15(chroma << (12 - depth), gain)
        return chroma.astype(np.int64) * gain

    luma = (y.astype(np.int64) * yuv.luma_gain >> (depth if narrow else 0)) + yuv.luma_offset
    rgb = np.stack(
        [
            luma + term(v16ths, yuv.red_v),
            luma + term(u16ths, yuv.green_u) + term(v16ths, yuv.green_v),
            luma + term(u16ths, yuv.blue_u),
        ]
    )
    codes: Ints = np.clip(rgb >> (14 - depth if narrow else WIDE_BITS), 0, 2**depth - 1)
    return codes


def _multiply_q15(values: Ints, factor: int) -> Ints:
    return np.asarray((values * factor + 2**14) >> 15)


def linear_light(codes: Ints, plan: Plan) -> Ints:
    tables = plan.light.astype(np.int32)
    if len(tables) == 1:
        light: Ints = tables[0][codes]
        return light
    luminance = sum(table[color] for table, color in zip(tables, codes, strict=True))
    return np.asarray(np.minimum(luminance, plan.white))[None]


def resample(light: Ints, taps: Filter, ceiling: int) -> Ints:
    def along(values: Ints, axis_taps: Taps, axis: int) -> Ints:
        weights = axis_taps.weights.T[..., None] if axis == 1 else axis_taps.weights.T
        total = sum(
            values.take(axis_taps.starts + tap, axis) * weight for tap, weight in enumerate(weights)
        )
        total += (2**TAP_BITS - weights.sum(axis=0, dtype=np.int32)) * taps.fill
        return np.asarray(np.clip((total + 2 ** (TAP_BITS - 1)) >> TAP_BITS, 0, ceiling))

    return along(along(light, taps.vertical, 1), taps.horizontal, 2)


def solve_shift(source: Ints, start: Ints, solver: ShiftSolver, white: int) -> Ints:
    """Projected gradient descent on the squared error of the screen."""
    target = resample(source, solver.target, white)
    light = lookahead = start
    for step in solver.steps:
        first, second = (
            resample(subframe, taps, _LIGHT_MAX)
            for subframe, taps in zip(lookahead, solver.to_screen, strict=True)
        )
        error = np.clip(target - ((first + second + 1) >> 1) + LIGHT_MIDDLE, 0, _LIGHT_MAX)
        gradient = np.stack([resample(error, taps, _LIGHT_MAX) for taps in solver.to_mirrors])
        gradient = (gradient - LIGHT_MIDDLE).clip(-step.largest_gradient - 1, step.largest_gradient)
        change = gradient * step.whole_size + _multiply_q15(gradient, step.fraction_size)
        before, light = light, np.clip(lookahead + change, 0, white)
        push = _multiply_q15(np.clip(light - before, -32768, 32767), step.momentum)
        lookahead = np.clip(light + push, 0, white)
    return light


def quantize(light: Ints, plan: Plan, frame_index: int) -> Ints:
    tile = (plan.thresholds.astype(np.int32) + plan.dither_phase(frame_index)) % 65536
    thresholds = tile.take(range(plan.rows), 2, mode="wrap").take(
        range(plan.columns), 3, mode="wrap"
    )
    return np.asarray((light + (thresholds >> plan.bits)) >> (16 - plan.bits))


def levels_of(job: Job) -> Ints:
    """(subframes, colors, rows, columns)"""
    plan, picture, _, _ = job
    codes = through_stages(plan.code_stages, rgb_codes(picture, plan.yuv), picture)
    source = linear_light(codes, plan)
    if plan.fit:
        canvas = resample(source, plan.fit, plan.white)
        [source] = through_stages(plan.canvas_stages, canvas[None], picture)
    light = np.stack([resample(source, taps, plan.white) for taps in plan.subframes])
    if plan.solver:
        light = solve_shift(source, light, plan.solver, plan.white)
    return quantize(through_stages(plan.mirror_stages, light, picture), plan, job.frame_index)


def residuals_of(levels: Ints, bits: int) -> Ints:
    """As docs/dump-format.md gives them."""
    differences = levels.copy()
    if levels.shape[1] == 3:
        differences[:, ::2] -= levels[:, 1:2]
    steps = np.diff(np.diff(differences, axis=2, prepend=0), axis=3, prepend=0)
    signed = (steps + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return np.asarray(np.where(signed < 0, -2 * signed - 1, 2 * signed))


def slice_levels(levels: Ints, bits: int) -> Planes:
    return np.stack([np.packbits(levels & (1 << bit) != 0, axis=-1) for bit in range(bits)], axis=2)


def extremes_of(levels: Ints, bits: int, lit_colors: int) -> Planes:
    lit = levels[:, [color for color in range(levels.shape[1]) if lit_colors >> color & 1]]
    off = ~np.packbits(lit.any(axis=1), axis=-1)
    on = np.packbits(lit.min(axis=1) == 2**bits - 1, axis=-1)
    return np.stack([off, on], axis=1)


class ReferenceAccumulator(Accumulator):
    def __init__(self, plan: Plan, lit_colors: int) -> None:
        self._sums = np.zeros((plan.colors, plan.rows, plan.columns), np.uint64)
        self._lit_colors, self._dwell = lit_colors, DwellTracker(plan.rows, plan.columns)

    def add(self, job: Job, duration_ns: int) -> None:
        levels = levels_of(job)
        self._sums += levels.sum(axis=0).astype(np.uint64) * np.uint64(duration_ns)
        self._dwell.add(extremes_of(levels, job.plan.bits, self._lit_colors), duration_ns)

    def take(self) -> NDArray[np.uint64]:
        sums, self._sums = self._sums, np.zeros_like(self._sums)
        return sums

    def finish(self) -> tuple[NDArray[np.uint64], DwellTimes]:
        return self.take(), self._dwell.finish()


class ReferenceBackend(Backend):
    name = "reference"

    def start(self, job: Job, out: Planes) -> Finish:
        levels, bits = levels_of(job), job.plan.bits
        out[...] = slice_levels(residuals_of(levels, bits) if job.as_residuals else levels, bits)
        totals: list[int] = levels.sum(axis=(0, 2, 3), dtype=np.int64).tolist()
        return lambda: totals

    def accumulator(self, plan: Plan, lit_colors: int) -> Accumulator:
        return ReferenceAccumulator(plan, lit_colors)


def open_backend(settings: Settings) -> Backend:
    return ReferenceBackend()


def all_variants(settings: Settings) -> list[Backend]:
    return [ReferenceBackend()]
