"""Sorts the mirrors that are out of range into regions: wedges, bars, overlays and areas."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.model.screen import Overlay
from dmdplanes.model.thermal.checks import SLACK

from .bars import find_bars, keystone_wedges, screen_corners, wedges_around
from .blame import Blame
from .records import Culprit, Region
from .remedies import distance_of_concern, worse_of

Mask = NDArray[Any]
OVERLAY, WEDGE = "static overlay", "keystone wedge"
_UNLIT = 0.004  # Compression leaves a trace of light in black.
_SMALLEST_SCREEN = 0.3  # Of the array.
_TIER = 0.08  # Overlays are looked for at duties this far apart.
_SHARP_STEP = 0.15  # Within two mirrors. Whatever moves blurs more than that over time.
_LARGEST_OVERLAY = 0.1  # Of the array.
_SMALLEST_OVERLAY = 1 / 8000
_MOSTLY = 0.8
_FRINGE = 0.1  # Of the mirrors that are out of range on its side, as is the next.
_SMALLEST_AREA = 0.02
_MOST_PATCHES = 32  # From one search. Any more count as one.
_MOST_OF_A_KIND = 4


@dataclass(frozen=True)
class Regions:
    """Worst first. Each mirror that is out of range is in just one."""

    described: list[Region]
    numbers: NDArray[np.uint8]
    """For each mirror: its region's number from 1, or 0."""
    are_from_files: list[bool]
    """For each region. False where --keystone or --overlay decides what the mirrors show."""


@dataclass(frozen=True)
class _Patch:
    """Mirrors that lie together."""

    kind: str
    side: int
    """1 above 50/50, and -1 below."""
    mirrors: int
    is_from_files: bool
    """False where --keystone or --overlay decides what the mirrors show."""


def find_regions(duty: LibraryDuty) -> Regions:
    patch_numbers, patches = np.zeros(duty.on.shape, np.uint16), {}
    for number, (kind, side, mask, is_from_files) in enumerate(_patches(duty), 1):
        patch_numbers[mask] = number
        patches[number] = _Patch(kind, side, int(np.count_nonzero(mask)), is_from_files)
    blame, found = Blame(duty, patch_numbers), []
    for group in _alike(patches, blame):
        first, is_member = patches[group[0]], np.isin(np.arange(len(patches) + 1), group)
        files = blame.culprits(group, first.side) if first.is_from_files else []
        found.append((_describe(first.kind, duty, is_member[patch_numbers], files), group))
    found.sort(key=lambda own: (-round(abs(own[0].worst_on - 0.5), 2), -own[0].mirrors))
    region_of_patch = np.zeros(len(patches) + 1, np.uint8)
    for number, (_, group) in enumerate(found, 1):
        region_of_patch[group] = number
    are_from_files = [patches[group[0]].is_from_files for _, group in found]
    return Regions([own for own, _ in found], region_of_patch[patch_numbers], are_from_files)


def _describe(kind: str, duty: LibraryDuty, mask: Mask, files: list[Culprit]) -> Region:
    values = duty.on[mask]
    left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
    return Region(
        kind="whole array" if values.size == mask.size else kind,
        left=left,
        top=top,
        right=left + width - 1,
        bottom=top + height - 1,
        mirrors=values.size,
        mean_on=float(values.mean()),
        worst_on=worse_of(float(values.min()), float(values.max())),
        files=files,
    )


def _patches(duty: LibraryDuty) -> Iterator[tuple[str, int, Mask, bool]]:
    """Each one's kind, side, mirrors and `is_from_files`. None is empty, and none overlap."""
    distance = distance_of_concern(duty) + SLACK
    for side in (-1, 1):
        unclaimed = duty.on < 0.5 - distance if side < 0 else duty.on > 0.5 + distance
        for kind, place, is_from_files in _known_places(duty, side) if unclaimed.any() else ():
            mask = np.zeros_like(unclaimed)
            mask[place] = unclaimed[place]
            unclaimed[place] = False
            if mask.any():
                yield kind, side, mask, is_from_files
        if unclaimed.any():
            for kind, mask in _shapes(duty, side, unclaimed, distance):
                yield kind, side, mask, True


def _known_places(duty: LibraryDuty, side: int) -> Iterator[tuple[str, Any, bool]]:
    """The --overlay, the wedges and the bars, each with an index for its mirrors."""
    if overlay := duty.context.header.overlay:
        yield OVERLAY, _covered_by(overlay, duty), False
    if side > 0:
        return
    given = keystone_wedges(duty)
    wedges = _wedges_in_the_files(duty) if given is None else given
    if wedges is not None:
        yield from ((WEDGE, wedges == number, given is None) for number in range(1, 5))
    yield from ((bar.kind, bar.place, True) for bar in find_bars(duty, wedges))


def _covered_by(overlay: Overlay, duty: LibraryDuty) -> Mask:
    """The mirrors that show more of the overlay than of the picture under it."""
    alpha = overlay.pixels()[..., 3]
    is_opaque, (height, width) = alpha > np.iinfo(alpha.dtype).max // 2, alpha.shape
    corners = np.array([(0, 0), (width, 0), (width, height), (0, height)]) - 0.5
    to_mirrors = cv2.getPerspectiveTransform(
        corners.astype(np.float32), screen_corners(duty).astype(np.float32)
    )
    size = duty.on.shape[1], duty.on.shape[0]
    covered = cv2.warpPerspective(is_opaque.view(np.uint8) * np.uint8(255), to_mirrors, size)
    return np.asarray(covered > 0)


def _shapes(
    duty: LibraryDuty, side: int, unclaimed: Mask, distance: float
) -> Iterator[tuple[str, Mask]]:
    """Sorts what is left on one side into overlays and areas."""
    area = "bright area" if side > 0 else "dark area"
    excess = (duty.on.astype(np.float32) - 0.5) * side
    is_sharp = excess - cv2.erode(excess, np.ones((5, 5), np.uint8)) > _SHARP_STEP
    in_all = np.count_nonzero(unclaimed)
    for mask in _overlays(excess, is_sharp, unclaimed, distance):
        unclaimed &= ~mask
        yield OVERLAY, mask
    if not (rest := np.count_nonzero(unclaimed)):
        return
    if rest < _FRINGE * in_all or np.count_nonzero(unclaimed & is_sharp) > _MOSTLY * rest:
        yield OVERLAY, unclaimed  # The overlays' soft edges, and fine print.
        return
    labels, sizes = _clusters(unclaimed)
    # All that is small goes with the largest cluster.
    for label in _largest(sizes, _SMALLEST_AREA * rest)[1:]:
        mask = unclaimed & (labels == label)
        unclaimed &= ~mask
        yield area, mask
    yield area, unclaimed


def _wedges_in_the_files(duty: LibraryDuty) -> Mask | None:
    """Content that was corrected beforehand lights only a four-sided shape with a slanted side."""
    is_lit = duty.on > float(duty.context.duty.idle / 2) + _UNLIT
    if is_lit[[0, 0, -1, -1], [0, -1, 0, -1]].all() or is_lit.mean() < _SMALLEST_SCREEN:
        return None
    rings = cv2.findContours(is_lit.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    hull = cv2.convexHull(np.concatenate(rings))
    corners = cv2.approxPolyDP(hull, max(2, min(is_lit.shape) / 100), closed=True)[:, 0]
    if len(corners) != 4:
        return None
    slants = np.abs(corners - np.roll(corners, -1, 0)).min(axis=1)
    wedges = wedges_around(corners.astype(float), is_lit.shape)
    # What lies beyond a straight side is a bar.
    wedges[np.isin(wedges, 1 + np.flatnonzero(slants < 3))] = 0
    return wedges if wedges.any() else None


def _overlays(excess: Mask, is_sharp: Mask, unclaimed: Mask, distance: float) -> Iterator[Mask]:
    """Small shapes with sharp edges. The caller takes each out of `unclaimed` before the next."""
    for floor in np.arange(distance, 0.5, _TIER):
        inside = unclaimed & (excess > floor)
        if not (inside & is_sharp).any():
            return
        labels, sizes = _clusters(inside)
        # The rim is against milder mirrors only, not against a bar or an overlay already taken.
        rim = inside & (cv2.erode((excess > floor).view(np.uint8), np.ones((3, 3), np.uint8)) == 0)
        lengths = np.bincount(labels[rim], minlength=len(sizes))
        sharp_lengths = np.bincount(labels[rim & is_sharp], minlength=len(sizes))
        sizes[(sharp_lengths <= _MOSTLY * lengths) | (sizes > _LARGEST_OVERLAY * excess.size)] = 0
        for label in _largest(sizes, _SMALLEST_OVERLAY * excess.size):
            sizes[label] = 0
            yield inside & (labels == label)
        if (are_more := sizes > _SMALLEST_OVERLAY * excess.size).any():
            yield inside & are_more[labels]


def _clusters(inside: Mask) -> tuple[Mask, Mask]:
    """A label for each mirror, and how many of those inside have each label."""
    reach = max(1, inside.shape[1] // 100)  # Letters this close count as one logo.
    near = cv2.dilate(inside.view(np.uint8), np.ones((2 * reach + 1,) * 2, np.uint8))
    labels: Mask = cv2.connectedComponents(near)[1]
    return labels, np.bincount(labels[inside], minlength=1)


def _largest(sizes: Mask, least: float) -> list[int]:
    ranked = np.argsort(-sizes, kind="stable")[:_MOST_PATCHES]
    return [int(label) for label in ranked if sizes[label] > least]


def _alike(patches: dict[int, _Patch], blame: Blame) -> Iterator[list[int]]:
    """Groups the overlays that one file is most to blame for. Other patches stay apart."""
    kinds: dict[object, dict[object, list[int]]] = defaultdict(dict)
    for number, patch in patches.items():
        key: object = number
        if patch.kind == OVERLAY:
            key = next((file.path for file in blame.culprits([number], patch.side)), None)
        kinds[patch.kind, patch.side, patch.is_from_files].setdefault(key, []).append(number)

    def mirrors(group: list[int]) -> int:
        return sum(patches[number].mirrors for number in group)

    for by_culprit in kinds.values():
        too_fine = by_culprit.pop(None, [])
        groups = sorted(by_culprit.values(), key=mirrors, reverse=True) or [[]]
        groups[0] += too_fine
        yield from groups[: _MOST_OF_A_KIND - 1]
        if rest := [number for group in groups[_MOST_OF_A_KIND - 1 :] for number in group]:
            yield rest
