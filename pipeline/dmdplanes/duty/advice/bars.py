"""What lies dark along the array's edges: black bars, and the wedges of keystone correction.

Bars are found file by file, since other content may cover them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.duty.library.file_maps import thinned
from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.duty.measuring.sums import Floats
from dmdplanes.model.thermal.checks import SLACK

from .records import Bars
from .remedies import distance_of_concern

_KINDS = ("top bar", "bottom bar"), ("left bar", "right bar")
_LEAST_SCREEN_SHARE = 0.1  # Bars that show for less are not what makes a strip dark.
_BLACK_SHARE = 0.6  # Of a line in a bar, which may also hold a logo or subtitles.
_WEDGE_RIM = 0.9  # Mirrors this near to the screen's edge are only partly lit.
_PICTURE_LEVEL = 3  # In 255ths. A picture that fades into black has no bar.


@dataclass(frozen=True)
class Bar:
    kind: str
    place: tuple[slice, slice]
    """Its rows and columns."""


def screen_corners(duty: LibraryDuty) -> Floats:
    """The column and row on which each of the screen's corners lands, from its top left on."""
    settings = duty.context.header.settings
    corners = np.reshape(settings.get("keystone") or (0, 0, 1, 0, 1, 1, 0, 1), (4, 2))
    is_flipped = [bool(settings.get("flip_x")), bool(settings.get("flip_y"))]
    return np.asarray(np.where(is_flipped, 1 - corners, corners) * duty.on.shape[::-1] - 0.5)


def keystone_wedges(duty: LibraryDuty) -> NDArray[np.uint8] | None:
    """The wedges that --keystone leaves, as `wedges_around` numbers them."""
    if not duty.context.header.settings.get("keystone"):
        return None
    return wedges_around(screen_corners(duty), duty.on.shape)


def wedges_around(corners: NDArray[Any], shape: tuple[int, ...]) -> NDArray[np.uint8]:
    """For each mirror: the number, from 1, of the screen's side that it lies beyond or on, or 0.

    `corners` go around the screen, each as a column and a row.
    """
    rows, columns = (own.astype(np.float32) for own in np.ogrid[: shape[0], : shape[1]])
    numbers, furthest = np.zeros(shape, np.uint8), np.full(shape, -_WEDGE_RIM, np.float32)
    for number, (corner, following) in enumerate(
        zip(corners, np.roll(corners, -1, 0), strict=True)
    ):
        normal = (following - corner)[::-1] * (1, -1) / np.hypot(*(following - corner))
        normal *= np.sign(normal @ (corner - corners.mean(axis=0)))
        offset, across, down = map(float, (normal @ corner, *normal))
        beyond = (columns * across - offset) + rows * down
        if beyond.max() > 0:  # Else this side lies along the array's own.
            numbers[beyond > furthest] = number + 1
            np.maximum(furthest, beyond, out=furthest)
    return numbers


def describe_bars(duty: LibraryDuty, with_gray_bars: Floats | None) -> Bars | None:
    """`with_gray_bars` is the map with --bars at half light, if that changes anything."""
    wedges = keystone_wedges(duty)
    if not (bars := find_bars(duty, wedges)):
        return None
    covered = np.zeros(duty.on.shape, bool)
    for bar in bars:
        covered[bar.place] = True
    if wedges is not None:
        covered &= wedges == 0
    screen_share, lifts = _lifts_by_gray_bars(duty)
    if_gray = float((thinned(duty.on) + lifts)[thinned(covered)].min(initial=1))
    if with_gray_bars is not None:
        # That trial is the better figure, unless it missed bars that are part of some picture.
        missed = (lifts - thinned(with_gray_bars - duty.on))[thinned(covered)]
        if np.count_nonzero(missed > 0.02) < 0.1 * missed.size:
            if_gray = float(with_gray_bars[covered].min())
    return Bars(
        kinds=[bar.kind for bar in bars],
        mirror_share=int(np.count_nonzero(covered)) / covered.size,
        screen_share=screen_share,
        min_on=float(duty.on[covered].min()),
        min_on_if_gray=if_gray,
    )


def find_bars(duty: LibraryDuty, wedges: NDArray[np.uint8] | None) -> list[Bar]:
    """The bars that are the main reason why many mirrors in them are too dark."""
    dark_on = 0.5 - distance_of_concern(duty) - SLACK
    if duty.min_on >= dark_on:
        return []
    is_dark = duty.on < dark_on if wedges is None else (duty.on < dark_on) & (wedges == 0)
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
                place = (slice(None), strip) if axis else (strip, slice(None))
                if is_dark[place].mean() <= 0.25:
                    continue
                on = float(np.median(duty.on[place][is_dark[place]]))
                lift = at_least[coarse_depth] * float(duty.context.duty.content_share) / 2
                if on + lift >= min(dark_on, (on + 0.5) / 2):  # Gray bars would mend most of it.
                    bars.append(Bar(kind, place))
                    break
    return bars


def _lifts_by_gray_bars(duty: LibraryDuty) -> tuple[float, Floats]:
    """The share of the content's time with any bar; and a coarse map of the duty to gain, if all
    that is dark in each file's bars were at half light."""
    in_all, by_mirror = 0.0, np.zeros(thinned(duty.on).shape)
    for file, coarse in zip(duty.files, duty.context.file_maps, strict=True):
        if not coarse.size:
            continue
        levels, in_bar = coarse.reshape(by_mirror.shape), np.zeros(by_mirror.shape, bool)
        for lines, marks in zip(_both_ways(levels), _both_ways(in_bar), strict=True):
            if depth := _bar_depth(lines):  # A bar's edge may be blurred, or further in at one end.
                marks[: depth + 2] = marks[-depth - 2 :] = True
        share = file.screen_s / duty.duration_s
        in_all += share * in_bar.any()
        by_mirror += share * in_bar * np.maximum(0, 0.5 - levels / 255)
    return min(1, float(in_all)), by_mirror * float(duty.context.duty.content_share)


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
