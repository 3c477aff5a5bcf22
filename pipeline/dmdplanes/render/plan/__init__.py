"""A plan: every table that rendering needs, made once in floating point and then frozen."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.settings import Settings
from dmdplanes.render.picture import Layout, PictureFormat

from .adjustments import ToneMap, alpha_scales, tone_map_for
from .color import YuvMatrix, yuv_matrix
from .dither import frame_phase, threshold_tiles
from .geometry import ShiftSolver, shift_solver, subframe_filters
from .light import light_tables, white_light
from .resample import Filter

_PLANS_KEPT = 8


@dataclass(frozen=True, eq=False)
class Plan:
    """Light is a level with 16 - bits fraction bits, from 0 to `white`."""

    format: PictureFormat
    bits: int
    colors: int
    white: int
    yuv: YuvMatrix
    tone_map: ToneMap | None
    alpha_scales: NDArray[np.uint64]
    light: NDArray[np.uint16]
    """(1, codes); or (3, codes), the terms of luminance, where color is mixed to mono."""
    subframes: tuple[Filter, ...]
    solver: ShiftSolver | None
    dithers: bool
    thresholds: NDArray[np.uint16]
    """(subframes, colors, 64, 64)"""

    @property
    def rows(self) -> int:
        return self.subframes[0].vertical.outputs

    @property
    def columns(self) -> int:
        return self.subframes[0].horizontal.outputs

    @property
    def planes_shape(self) -> tuple[int, int, int, int, int]:
        return len(self.subframes), self.colors, self.bits, self.rows, (self.columns + 7) // 8

    @property
    def extremes_shape(self) -> tuple[int, int, int, int]:
        return len(self.subframes), 2, *self.planes_shape[3:]

    def dither_phase(self, frame_index: int) -> int:
        return frame_phase(frame_index) if self.dithers else 0


def make_plan(settings: Settings, picture: PictureFormat) -> Plan:
    dithers = settings.dither == "blue"
    mixes_to_mono = settings.mono and picture.layout != Layout.GRAY
    return Plan(
        format=picture,
        bits=settings.bits,
        colors=settings.colors,
        white=white_light(settings.bits),
        yuv=yuv_matrix(picture),
        tone_map=tone_map_for(picture),
        alpha_scales=alpha_scales(picture),
        light=light_tables(settings, picture.code_depth, mixes_to_mono),
        subframes=subframe_filters(settings, picture),
        solver=shift_solver(settings, picture),
        dithers=dithers,
        thresholds=threshold_tiles(settings.subframes, settings.colors, dithers),
    )


class PlanCache:
    """Makes a plan for each picture format that it is asked for, and keeps the recent ones."""

    def __init__(self, settings: Settings) -> None:
        self.plan_for = lru_cache(_PLANS_KEPT)(partial(make_plan, settings))
