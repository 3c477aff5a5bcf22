"""Letterbox and pillarbox bars. They are found file by file, since other content may cover them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.duty.library.file_maps import thinned
from dmdplanes.duty.library.result import LibraryDuty

_KINDS = ("top bar", "bottom bar"), ("left bar", "right bar")
_LEAST_SCREEN_SHARE = 0.1  # Bars that show for less are not what makes a strip dark.
_BLACK_SHARE = 0.6  # Of a line in a bar, which may also hold a logo or subtitles.
_PICTURE_LEVEL = 3  # In 255ths. A picture that fades into black has no bar.


@dataclass(frozen=True)
class Bar:
    kind: str
    place: tuple[slice, slice]
    """Its rows and columns."""


def find_bars(duty: LibraryDuty, dark_on: float) -> list[Bar]:
    """The bars in which many mirrors are darker than `dark_on`."""
    if duty.min_on >= dark_on:
        return []
    shape = thinned(duty.on).shape
    shares_by_depth = [np.zeros(side + 1) for side in shape]
    for file, coarse in zip(duty.files, duty.context.file_maps, strict=True):
        if coarse.size:
            for shares, lines in zip(
                shares_by_depth, _both_ways(coarse.reshape(shape)), strict=True
            ):
                shares[_bar_depth(lines)] += file.screen_s / duty.duration_s
    bars = []
    for axis, (shares, lines) in enumerate(zip(shares_by_depth, _both_ways(duty.on), strict=True)):
        at_least = np.cumsum(shares[::-1])[::-1]
        often = np.flatnonzero((at_least >= _LEAST_SCREEN_SHARE) & (shares > 0))
        step = -(-len(lines) // shape[axis])
        for kind, is_far in zip(_KINDS[axis], (False, True), strict=True):
            for coarse_depth in map(int, often[often > 0][::-1]):  # The deepest that is dark.
                depth = _edge_near(lines[::-1] if is_far else lines, coarse_depth * step, 2 * step)
                strip = slice(-depth, None) if is_far else slice(depth)
                if np.mean(lines[strip] < dark_on) > 0.25:
                    bars.append(Bar(kind, (slice(None), strip) if axis else (strip, slice(None))))
                    break
    return bars


def bar_shares(duty: LibraryDuty) -> tuple[float, NDArray[np.float64]]:
    """The share of the content's time with any bar, and that for each mirror of a coarse map."""
    in_all, by_mirror = 0.0, np.zeros(thinned(duty.on).shape)
    for file, coarse in zip(duty.files, duty.context.file_maps, strict=True):
        if not coarse.size:
            continue
        levels, in_bar = coarse.reshape(by_mirror.shape), np.zeros(by_mirror.shape, bool)
        for lines, marks in zip(_both_ways(levels), _both_ways(in_bar), strict=True):
            if depth := _bar_depth(lines):  # The bar at one end may hold one coarse line more.
                marks[: depth + 1] = marks[-depth - 1 :] = True
        share = file.screen_s / duty.duration_s
        in_all += share * in_bar.any()
        by_mirror += share * (in_bar & (levels == 0))
    return min(1, float(in_all)), by_mirror


def _both_ways(mirrors: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    return mirrors, mirrors.T


def _bar_depth(lines: NDArray[np.uint8]) -> int:
    """How many lines at both ends are black, up to a sharp edge."""
    if np.count_nonzero(lines[[0, -1]]) > 2 * (1 - _BLACK_SHARE) * lines.shape[1]:
        return 0
    is_black = (lines == 0).mean(axis=1) >= _BLACK_SHARE
    depth, ordered = min(
        ((int(is_black[::way].argmin()), lines[::way]) for way in (1, -1)), key=lambda end: end[0]
    )
    is_sharp = depth and np.median(ordered[depth : depth + 2].max(axis=0)) >= _PICTURE_LEVEL
    return depth if is_sharp else 0


def _edge_near(lines: NDArray[Any], depth: int, reach: int) -> int:
    """The line near `depth` at which the duty rises most."""
    first = max(0, depth - reach - 1)
    return first + 1 + int(np.diff(lines[first : depth + reach].mean(axis=1)).argmax())
