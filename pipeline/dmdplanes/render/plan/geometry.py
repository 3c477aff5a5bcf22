"""Where the picture lands, and the filters that take it to the mirrors.

The picture is fitted to a canvas: the screen under pixel shift, and otherwise the array itself.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dmdplanes.model.settings import Settings
from dmdplanes.render.picture import PictureFormat
from dmdplanes.render.uneven_scale import notice_uneven_scale

from .resample import Filter, Floats, Mix, Taps, area, convolution, nearest

FILL_TOLERANCE = 0.005
SOLVER_STEPS = 12  # From the fast result, within 0.1 dB of the optimum on photographs.


@dataclass(frozen=True)
class ShiftSolver:
    target: Filter
    to_screen: tuple[Filter, ...]
    to_mirrors: tuple[Filter, ...]
    momentums: tuple[int, ...]
    """Q15, one for each step."""


@dataclass(frozen=True)
class _Axis:
    """`source` pixels cover `extent` canvas pixels from `offset`, which is negative if cropped."""

    source: int
    extent: int
    canvas: int
    mirrors: int

    @property
    def offset(self) -> int:
        return (self.canvas - self.extent) // 2

    @property
    def lit(self) -> tuple[int, int]:
        return max(0, self.offset), min(self.canvas, self.offset + self.extent)

    def source_position(self, canvas_position: Floats) -> Floats:
        return (canvas_position - self.offset) * self.source / self.extent

    def mirror_edges(self, shift: float) -> Floats:
        return (np.arange(self.mirrors + 1) + shift) * self.canvas / self.mirrors

    def source_to(self, edges: Floats) -> Mix:
        """Smooth filter: the area mean when shrinking, easing toward linear when enlarging."""
        ramp = max(0.0, 1 - self.source / self.extent)
        return area(self.source, self.source_position(np.clip(edges, *self.lit)), ramp)

    def lit_share(self, edges: Floats) -> Floats:
        """How much of each mirror's part of the screen is picture."""
        return np.diff(np.clip(edges, *self.lit)) / np.diff(np.clip(edges, 0, self.canvas))

    def smooth(self) -> Taps:
        return self.source_to(np.arange(self.canvas + 1.0)).rounded()

    def nearest(self, shift: float) -> Taps:
        centers = self.mirror_edges(shift + 0.5)[:-1].clip(0, self.canvas - 1e-6)
        lit = (centers >= self.lit[0]) & (centers < self.lit[1])
        return nearest(self.source, self.source_position(centers)).scaled(lit * 1.0).rounded()

    def sharpened(self, shift: float) -> Taps:
        """`--shift fast`: undo most of the blur of sampling and overlap ahead of time."""
        first, end = self.lit
        edges = self.mirror_edges(shift)
        picture = self.source_to(np.arange(first, end + 1.0))
        # Sharpening stops at the picture's edge, so that no halo wears a line along a bar.
        sharp = convolution(end - first, _sharpening_kernel(self.canvas / self.mirrors))
        sampled = area(end - first, np.clip(edges, first, end) - first)
        return sampled.after(sharp).after(picture).scaled(self.lit_share(edges)).rounded()

    def to_screen(self, shift: float) -> Taps:
        edges = np.arange(self.canvas + 1) * self.mirrors / self.canvas - shift
        return area(self.mirrors, edges).rounded()

    def to_mirrors(self, shift: float) -> Taps:
        """Mirrors wholly in a bar get no weight, which holds them off."""
        edges = self.mirror_edges(shift)
        sampled = area(self.canvas, np.clip(edges, 0, self.canvas))
        return sampled.scaled((self.lit_share(edges) > 0) * 1.0).rounded()


def _sharpening_kernel(mirror_width_px: float) -> Floats:
    """Two terms of the blur's inverse, with factors fitted to photographs on the DLP3310."""
    # Any stronger, and a mirror cut short at the edge would overflow the kernels' 32-bit sums.
    half_variance = (min(mirror_width_px, 1.45) ** 2 + 1) / 12
    second_difference = np.array([0, -1, 2, -1, 0])
    fourth_difference = np.array([1, -4, 6, -4, 1])
    kernel = 1.17 * half_variance * second_difference + 1.47 * half_variance**2 * fourth_difference
    kernel[2] += 1
    return np.asarray(kernel, np.float64)


def _axes(settings: Settings, picture: PictureFormat) -> tuple[_Axis, _Axis]:
    """Vertical, then horizontal."""
    device = settings.device
    shifted = settings.subframes > 1
    columns = device.screen_columns if shifted else device.columns
    rows = device.screen_rows if shifted else device.rows
    # Above 1, the picture is wider in shape than the screen.
    excess = Fraction(picture.width * device.screen_rows, picture.height * device.screen_columns)
    excess *= picture.pixel_aspect
    width, height = Fraction(columns), Fraction(rows)
    if settings.fit == "none":
        width, height = picture.width * picture.pixel_aspect, Fraction(picture.height)
    elif settings.fit != "stretch" and abs(excess - 1) > FILL_TOLERANCE:
        if (excess > 1) == (settings.fit == "contain"):
            height /= excess
        else:
            width *= excess
    return (
        _Axis(picture.height, max(1, round(height)), rows, device.rows),
        _Axis(picture.width, max(1, round(width)), columns, device.columns),
    )


def subframe_filters(settings: Settings, picture: PictureFormat) -> tuple[Filter, ...]:
    down, across = _axes(settings, picture)
    shifts = settings.device.subframe_shifts if settings.subframes > 1 else ((0, 0),)
    notice_uneven_scale(settings, (across.source, down.source), (across.extent, down.extent))
    if settings.filter == "nearest":
        return tuple(Filter(down.nearest(y), across.nearest(x)) for x, y in shifts)
    if settings.subframes > 1:
        return tuple(Filter(down.sharpened(y), across.sharpened(x)) for x, y in shifts)
    return (Filter(down.smooth(), across.smooth()),)


def shift_solver(settings: Settings, picture: PictureFormat) -> ShiftSolver | None:
    if settings.shift != "best" or settings.filter == "nearest":
        return None
    down, across = _axes(settings, picture)
    shifts = settings.device.subframe_shifts
    momentums, pace = [], 1.0
    for _ in range(SOLVER_STEPS):  # The schedule of FISTA (Beck and Teboulle).
        next_pace = (1 + math.sqrt(1 + 4 * pace**2)) / 2
        momentums.append(round((pace - 1) / next_pace * 2**15))
        pace = next_pace
    return ShiftSolver(
        target=Filter(down.smooth(), across.smooth()),
        to_screen=tuple(Filter(down.to_screen(y), across.to_screen(x)) for x, y in shifts),
        to_mirrors=tuple(Filter(down.to_mirrors(y), across.to_mirrors(x)) for x, y in shifts),
        momentums=tuple(momentums),
    )
