"""Where the picture lands, and the filters that take it to the mirrors.

The picture is fitted to a canvas: the screen under pixel shift, and otherwise the array itself.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import UsageError
from dmdplanes.model.settings import Settings
from dmdplanes.render.picture import PictureFormat
from dmdplanes.render.uneven_scale import notice_uneven_scale

from .light import light_of_signals
from .resample import Filter, Floats, Mix, Taps, area, convolution, nearest

FILL_TOLERANCE = 0.005
LIGHT_MIDDLE = 32768  # The solver's errors are signed, and stored about this.
_BEST_STEPS = 12  # From the fast result, within 0.1 dB of the optimum on photographs.
# A long step reaches the fine detail, and overshoots in the coarse, which the later ones take back.
# These were fitted to photographs on the DLP3310.
_GOOD_STEP_SIZES = 6, 2, 1.15


class SolverStep(NamedTuple):
    """As kernels/common/pixel_math.h has it. The fraction and the momentum are in Q15."""

    whole_size: int
    fraction_size: int
    largest_gradient: int
    momentum: int

    @classmethod
    def of(cls, size: float, momentum: float) -> "SolverStep":
        largest = 2**15 // math.ceil(size) - 1
        return cls(int(size), int(size % 1 * 2**15), largest, round(momentum * 2**15))


@dataclass(frozen=True)
class ShiftSolver:
    target: Filter
    to_screen: tuple[Filter, ...]
    to_mirrors: tuple[Filter, ...]
    steps: tuple[SolverStep, ...]


@dataclass(frozen=True)
class _Axis:
    """`source` pixels cover `extent` canvas pixels from `offset`, which is negative if cropped."""

    source: int
    extent: int
    canvas: int
    mirrors: int
    offset: int = 0
    is_flipped: bool = False
    seams: tuple[int, int] | None = None
    """Where bars meet the picture, if the source is the canvas itself."""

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

    def oriented(self, taps_at: Callable[["_Axis", float], Taps], shift: float) -> Taps:
        """A flipped picture is the mirror image of what the opposite shift would show."""
        return taps_at(self, -shift).reversed() if self.is_flipped else taps_at(self, shift)

    def from_canvas(self, has_seams: bool) -> "_Axis":
        seams = self.lit if has_seams else None
        return replace(self, source=self.canvas, extent=self.canvas, offset=0, seams=seams)

    def onto_canvas(self) -> "_Axis":
        return replace(self, mirrors=self.canvas, is_flipped=False)

    def lit_share(self, edges: Floats) -> Floats:
        """How much of each mirror's part of the screen is picture."""
        return np.diff(np.clip(edges, *self.lit)) / np.diff(np.clip(edges, 0, self.canvas))

    def smooth(self, shift: float = 0) -> Taps:
        """To the canvas, which has no shift."""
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
        sharp = convolution(
            end - first, _sharpening_kernel(self.canvas / self.mirrors), self.seams or ()
        )
        sampled = area(end - first, np.clip(edges, first, end) - first)
        return sampled.after(sharp).after(picture).scaled(self.lit_share(edges)).rounded()

    def to_screen(self, shift: float) -> Taps:
        edges = np.arange(self.canvas + 1) * self.mirrors / self.canvas - shift
        return area(self.mirrors, edges).rounded()

    def to_mirrors(self, shift: float) -> Taps:
        """Mirrors wholly in a bar get no weight, which holds them as they are."""
        edges = self.mirror_edges(shift)
        sampled = area(self.canvas, np.clip(edges, 0, self.canvas))
        unflipped = self.mirror_edges(-shift if self.is_flipped else shift)
        is_lit = np.diff(np.clip(unflipped, *(self.seams or self.lit))) > 0
        return sampled.scaled(is_lit[:: -1 if self.is_flipped else 1] * 1.0).rounded()


def _sharpening_kernel(mirror_width_px: float) -> Floats:
    """Two terms of the blur's inverse, with factors fitted to photographs on the DLP3310."""
    # Any stronger, and a mirror cut short at the edge would overflow the kernels' 32-bit sums.
    half_variance = (min(mirror_width_px, 1.45) ** 2 + 1) / 12
    second_difference = np.array([0, -1, 2, -1, 0])
    fourth_difference = np.array([1, -4, 6, -4, 1])
    kernel = 1.17 * half_variance * second_difference + 1.47 * half_variance**2 * fourth_difference
    kernel[2] += 1
    return np.asarray(kernel, np.float64)


def canvas_shape(settings: Settings) -> tuple[int, int]:
    """Rows and columns."""
    device = settings.device
    if settings.subframes > 1:
        return device.screen_rows, device.screen_columns
    return device.rows, device.columns


def subframe_shifts(settings: Settings) -> tuple[tuple[float, float], ...]:
    """Right and down, in mirrors."""
    return settings.device.subframe_shifts if settings.subframes > 1 else ((0, 0),)


def stretched_to_canvas(values: NDArray[Any], settings: Settings) -> NDArray[Any]:
    """(rows, columns) floats, by the filter that a picture would get."""
    for size in canvas_shape(settings):
        if len(values) != size:
            axis = _Axis(len(values), size, size, size)
            values = _unshifted_taps(settings)(axis, 0).applied(values)
        values = values.T
    return values


def _unshifted_taps(settings: Settings) -> Callable[[_Axis, float], Taps]:
    return _Axis.nearest if settings.filter == "nearest" else _Axis.smooth


def _fitted_size(settings: Settings, picture: PictureFormat) -> tuple[int, int]:
    """Height and width on the canvas."""
    if settings.scale:
        return picture.height * settings.scale, picture.width * settings.scale
    device = settings.device
    # Above 1, the picture is wider in shape than the screen.
    excess = Fraction(picture.width * device.screen_rows, picture.height * device.screen_columns)
    excess *= picture.pixel_aspect
    height, width = map(Fraction, canvas_shape(settings))
    if settings.fit == "none":
        width, height = picture.width * picture.pixel_aspect, Fraction(picture.height)
    elif settings.fit != "stretch" and abs(excess - 1) > FILL_TOLERANCE:
        if (excess > 1) == (settings.fit == "contain"):
            height /= excess
        else:
            width *= excess
    return max(1, round(height)), max(1, round(width))


def offset_in_pixels(settings: Settings, rows: int, columns: int) -> tuple[int, int]:
    """`--offset` to the nearest pixel of a grid that covers the array: right and down."""
    (right, down), device = settings.offset, settings.device
    return round(right * columns / device.columns), round(down * rows / device.rows)


def _axes(settings: Settings, picture: PictureFormat) -> tuple[_Axis, _Axis]:
    """Vertical, then horizontal."""
    device, (rows, columns) = settings.device, canvas_shape(settings)
    height, width = _fitted_size(settings, picture)
    right, down = offset_in_pixels(settings, rows, columns)
    top, left = (rows - height) // 2 + down, (columns - width) // 2 + right
    axes = (
        _Axis(picture.height, height, rows, device.rows, top, settings.flip_y),
        _Axis(picture.width, width, columns, device.columns, left, settings.flip_x),
    )
    lit_sizes = [end - first for first, end in (axis.lit for axis in axes)]
    if min(lit_sizes) <= 0:
        raise UsageError(
            f"--offset {','.join(map(str, settings.offset))} moves a {picture.width}x"
            f"{picture.height} picture off the array; it counts from the center"
        )
    crops = lit_sizes != [height, width]
    notice_uneven_scale(settings, (picture.width, picture.height), (width, height), crops)
    return axes


def filters_for(
    settings: Settings, picture: PictureFormat, through_canvas: bool
) -> tuple[Filter | None, tuple[Filter, ...], ShiftSolver | None]:
    """The plan's `fit`, `subframes` and `solver`."""
    down, across = _axes(settings, picture)
    bars = 0 if settings.bars is None else int(light_of_signals(np.array(settings.bars), settings))
    fit, taps_at = None, _unshifted_taps(settings)
    if through_canvas:
        fit = Filter(taps_at(down.onto_canvas(), 0), taps_at(across.onto_canvas(), 0), bars)
        down, across = (axis.from_canvas(not settings.keystone) for axis in (down, across))

    def to_mirrors(taps_at: Callable[[_Axis, float], Taps], x: float, y: float) -> Filter:
        return Filter(down.oriented(taps_at, y), across.oriented(taps_at, x), bars)

    shifts = subframe_shifts(settings)
    if len(shifts) == 1 or settings.filter == "nearest":
        return fit, tuple(to_mirrors(taps_at, x, y) for x, y in shifts), None
    subframes = tuple(to_mirrors(_Axis.sharpened, x, y) for x, y in shifts)
    if settings.shift == "fast":
        return fit, subframes, None
    solver = ShiftSolver(
        target=to_mirrors(_Axis.smooth, 0, 0),
        to_screen=tuple(Filter(down.to_screen(y), across.to_screen(x)) for x, y in shifts),
        to_mirrors=tuple(
            Filter(down.to_mirrors(y), across.to_mirrors(x), LIGHT_MIDDLE) for x, y in shifts
        ),
        steps=tuple(_solver_steps(settings.shift)),
    )
    return fit, subframes, solver


def _solver_steps(shift: str) -> Iterator[SolverStep]:
    if shift == "good":
        yield from (SolverStep.of(size, 0) for size in _GOOD_STEP_SIZES)
        return
    pace = 1.0
    for _ in range(_BEST_STEPS):  # The schedule of FISTA (Beck and Teboulle).
        next_pace = (1 + math.sqrt(1 + 4 * pace**2)) / 2
        yield SolverStep.of(1, (pace - 1) / next_pace)
        pace = next_pace
