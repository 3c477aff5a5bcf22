"""`--keystone`: the homography that takes the screen's corners to those given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.screen import Corners
from dmdplanes.model.settings import Settings

from .geometry import canvas_shape, subframe_shifts
from .resample import Floats
from .stage import Stage

POSITION_BITS = 12
_UNIT_SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))
_WIDEST_BOX_PX = 64
_MARGIN_PX = 12  # The picture runs on this far past its edges, beyond the reach of any filter.


@dataclass(frozen=True, eq=False)
class Warp(Stage):
    """Each pixel is the mean of a box of the input: the part of it that lands on that pixel.

    A box is never under a pixel wide, where its mean is plain linear interpolation. One that would
    pass the input's edge is slid back inside.
    """

    octets: NDArray[np.int32]
    """(rows, columns / 8, 6), with POSITION_BITS fraction bits. For each eight pixels: the first
    box's left and top, the step in x and y to the next, and their width and height. Where the
    width is 0, the pixels are off."""
    position_mask: int
    """Clears the fraction of a box's position under `--filter nearest`."""


def warp_for(corners: Corners, settings: Settings) -> Warp:
    rows, columns = canvas_shape(settings)
    size = np.array([columns, rows])[:, None, None]
    to_picture = _homography(corners, _UNIT_SQUARE)
    x, y = np.arange(0, columns, 8) + 4.0, np.arange(rows)[:, None] + 0.5  # Each octet's middle.
    # Just outside a steep shape lies its horizon, where the map has no value.
    least_depth = (np.c_[corners, np.ones(4)] @ to_picture[2]).min() / 2

    def position(x: Any, y: Any) -> Any:
        across, down, depth = (a * x / columns + b * y / rows + c for a, b, c in to_picture)
        return np.stack([across, down]) / np.maximum(depth, least_depth) * size

    first, last = position(x - 3.5, y), position(x + 3.5, y)
    step, step_down = (last - first) / 7, position(x, y + 0.5) - position(x, y - 0.5)
    is_nearest = settings.filter == "nearest"
    box = np.hypot(step, step_down).clip(1, 1 if is_nearest else np.minimum(size, _WIDEST_BOX_PX))
    # The true positions lie on a slight curve. This line passes midway between its ends and middle.
    first += (position(x, y) - (first + last) / 2) / 2
    corner = first if is_nearest else first - box / 2
    reach = (_MARGIN_PX + 4) / columns, _MARGIN_PX / rows
    is_lit = _coverage(corners, x / columns, y / rows, *reach) > 0
    tables = (
        np.concatenate([corner.clip(-(2**17), 2**17), step.clip(-(2**14), 2**14), box]) * is_lit
    )
    octets = np.rint(np.moveaxis(tables, 0, 2) * 2**POSITION_BITS).astype(np.int32, order="C")
    return Warp(octets, -(2**POSITION_BITS) if is_nearest else -1)


def mirror_coverage(corners: Corners, settings: Settings) -> NDArray[Any]:
    """(subframes, rows, columns): how much of each mirror lies within the corners, once flipped."""
    device = settings.device

    def centers_and_reaches(mirrors: int, shift: float, is_flipped: bool) -> NDArray[Any]:
        edges = ((np.arange(mirrors + 1) + shift) / mirrors).clip(0, 1)
        centers = (edges[:-1] + edges[1:]) / 2
        return np.stack([1 - centers if is_flipped else centers, np.diff(edges) / 2])

    subframes = []
    for right, down in subframe_shifts(settings):
        x, reach_x = centers_and_reaches(device.columns, right, settings.flip_x)
        y, reach_y = centers_and_reaches(device.rows, down, settings.flip_y)[..., None]
        subframes.append(_coverage(corners, x, y, reach_x, reach_y))
    coverage = np.stack(subframes)
    return coverage.round() if settings.filter == "nearest" else coverage


def _coverage(corners: Corners, x: Any, y: Any, reach_x: Any, reach_y: Any) -> NDArray[Any]:
    """About how much of each box lies inside. It is exact for a box that no edge passes through.

    The boxes reach this far to each side of x, y.
    """
    middle_x, middle_y = np.mean(corners, axis=0)
    coverage: Any = 1
    for (ax, ay), (bx, by) in zip(corners, (*corners[1:], corners[0]), strict=True):
        normal_x, normal_y = ay - by, bx - ax
        inward = np.sign(normal_x * (middle_x - ax) + normal_y * (middle_y - ay))
        inside = inward * normal_x * (x - ax) + inward * normal_y * (y - ay)
        inside /= 2 * abs(normal_x) * reach_x + 2 * abs(normal_y) * reach_y
        coverage = coverage * (inside + 0.5).clip(0, 1)
    return np.asarray(coverage)


def _homography(sources: Corners, targets: Corners) -> Floats:
    """The 3x3 matrix that takes four points to four others, at a positive depth."""

    def from_basis(points: Corners) -> Floats:
        columns = np.c_[points, np.ones(4)].T
        return np.asarray(columns[:, :3] * np.linalg.solve(columns[:, :3], columns[:, 3]))

    return np.asarray(from_basis(targets) @ np.linalg.inv(from_basis(sources)))
