"""A plan: every table that rendering needs, made once in floating point and then frozen."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.settings import Settings
from dmdplanes.render.picture import Adjustment, Layout, PictureFormat

from .adjustments import code_stages
from .canvas import light_stages
from .dither import frame_phase, threshold_tiles
from .geometry import ShiftSolver, filters_for
from .light import light_tables, white_light
from .resample import Filter
from .stage import Stage
from .yuv import YuvMatrix, yuv_matrix


@dataclass(frozen=True, eq=False)
class Plan:
    """Its fields from `yuv` on are a frame's way to the mirrors, in order.

    Light is a level with 16 - bits fraction bits, from 0 to `white`.
    """

    format: PictureFormat
    bits: int
    colors: int
    white: int
    yuv: YuvMatrix
    code_stages: tuple[Stage, ...]
    """On the picture's RGB codes. Each gives 16-bit ones."""
    light: NDArray[np.uint16]
    """(1, codes); or (3, codes), the terms of luminance, where color is mixed to mono."""
    fit: Filter | None
    """From the picture to the canvas. Without canvas stages, `subframes` does this too."""
    canvas_stages: tuple[Stage, ...]
    subframes: tuple[Filter, ...]
    """To each subframe's mirrors."""
    solver: ShiftSolver | None
    mirror_stages: tuple[Stage, ...]
    dithers: bool
    """Whether the thresholds are blue noise, which moves from frame to frame."""
    thresholds: NDArray[np.uint16]
    """(subframes, colors, 64, 64)"""

    @property
    def channels(self) -> int:
        """Of light. Gray needs only one for all colors."""
        return 1 if self.format.layout == Layout.GRAY else self.colors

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


def make_plan(
    settings: Settings, picture: PictureFormat, adjustments: tuple[Adjustment, ...] = ()
) -> Plan:
    dithers = settings.dither == "blue"
    mixes_to_mono = settings.mono and picture.layout != Layout.GRAY
    on_canvas, on_mirrors = light_stages(settings)
    fit, subframes, solver = filters_for(settings, picture, through_canvas=bool(on_canvas))
    return Plan(
        format=picture,
        bits=settings.bits,
        colors=settings.colors,
        white=white_light(settings.bits),
        yuv=yuv_matrix(picture),
        code_stages=code_stages(picture, adjustments),
        light=light_tables(settings, 16 if adjustments else picture.depth, mixes_to_mono),
        fit=fit,
        canvas_stages=on_canvas,
        subframes=subframes,
        solver=solver,
        mirror_stages=on_mirrors,
        dithers=dithers,
        thresholds=threshold_tiles(settings.subframes, settings.colors, dithers),
    )
