"""Sorts the mirrors that are out of range into regions: bars, static overlays and areas."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.model.thermal.checks import SLACK

from .bars import find_bars
from .blame import Blame
from .remedies import distance_of_concern, worse_of

Mask = NDArray[Any]
_OVERLAY = "static overlay"
_TIER = 0.08  # Overlays are looked for at duties this far apart.
_SHARP_STEP = 0.15  # Within two mirrors. Whatever moves blurs more than that over time.
_LARGEST_OVERLAY = 0.1  # Of the array.
_SMALLEST_OVERLAY = 1 / 8000
_MOSTLY = 0.8
_FRINGE = 0.1  # Of the mirrors that are out of range on its side, as is the next.
_SMALLEST_AREA = 0.02
_MOST_PATCHES = 32  # From one search. Any more count as one.
_MOST_OF_A_KIND = 3


@dataclass(frozen=True)
class Regions:
    """Worst first. Each mirror that is out of range is in just one."""

    described: list[dict[str, Any]]
    """As in the summary."""
    numbers: NDArray[np.uint8]
    """For each mirror: its region's number from 1, or 0."""


@dataclass(frozen=True)
class _Patch:
    """Mirrors that lie together."""

    kind: str
    side: int
    """1 above 50/50, and -1 below."""
    mirrors: int


def find_regions(duty: LibraryDuty) -> Regions:
    patch_numbers, patches = np.zeros(duty.on.shape, np.uint16), {}
    for number, (kind, side, mask) in enumerate(_patches(duty), 1):
        patch_numbers[mask] = number
        patches[number] = _Patch(kind, side, int(np.count_nonzero(mask)))
    blame, found = Blame(duty, patch_numbers), []
    for group in _alike(patches, blame):
        first, is_member = patches[group[0]], np.isin(np.arange(len(patches) + 1), group)
        described = _describe(first.kind, duty, is_member[patch_numbers])
        described["files"] = blame.culprits(group, first.side)
        found.append((described, group))
    found.sort(key=lambda own: (-round(abs(own[0]["worst_on"] - 0.5), 2), -own[0]["mirrors"]))
    region_of_patch = np.zeros(len(patches) + 1, np.uint8)
    for number, (_, group) in enumerate(found, 1):
        region_of_patch[group] = number
    return Regions([described for described, _ in found], region_of_patch[patch_numbers])


def _describe(kind: str, duty: LibraryDuty, mask: Mask) -> dict[str, Any]:
    values = duty.on[mask]
    left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
    return {
        "kind": "whole array" if values.size == mask.size else kind,
        "left": left,
        "top": top,
        "right": left + width - 1,
        "bottom": top + height - 1,
        "mirrors": values.size,
        "mean_on": float(values.mean()),
        "worst_on": worse_of(float(values.min()), float(values.max())),
    }


def _patches(duty: LibraryDuty) -> Iterator[tuple[str, int, Mask]]:
    """Each one's kind, side and mirrors. None is empty, and none overlaps another."""
    distance = distance_of_concern(duty) + SLACK
    for area, side in (("dark area", -1), ("bright area", 1)):
        unclaimed = duty.on < 0.5 - distance if side < 0 else duty.on > 0.5 + distance
        for bar in find_bars(duty, 0.5 - distance) if side < 0 else ():
            mask = np.zeros_like(unclaimed)
            mask[bar.place] = unclaimed[bar.place]
            unclaimed[bar.place] = False
            if mask.any():
                yield bar.kind, side, mask
        if not unclaimed.any():
            continue
        excess = (duty.on.astype(np.float32) - 0.5) * side
        is_sharp = excess - cv2.erode(excess, np.ones((5, 5), np.uint8)) > _SHARP_STEP
        in_all = np.count_nonzero(unclaimed)
        for mask in _overlays(excess, is_sharp, unclaimed, distance):
            unclaimed &= ~mask
            yield _OVERLAY, side, mask
        if not (rest := np.count_nonzero(unclaimed)):
            continue
        if rest < _FRINGE * in_all or np.count_nonzero(unclaimed & is_sharp) > _MOSTLY * rest:
            yield _OVERLAY, side, unclaimed  # The overlays' soft edges, and fine print.
            continue
        labels, sizes = _clusters(unclaimed)
        # All that is small goes with the largest cluster.
        for label in _largest(sizes, _SMALLEST_AREA * rest)[1:]:
            mask = unclaimed & (labels == label)
            unclaimed &= ~mask
            yield area, side, mask
        yield area, side, unclaimed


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
    """Groups the patches of one kind that the same file is most to blame for."""
    kinds: dict[tuple[str, int], dict[str | None, list[int]]] = defaultdict(dict)
    for number, patch in patches.items():
        culprit = next((file["path"] for file in blame.culprits([number], patch.side)), None)
        kinds[patch.kind, patch.side].setdefault(culprit, []).append(number)

    def mirrors(group: list[int]) -> int:
        return sum(patches[number].mirrors for number in group)

    for by_culprit in kinds.values():
        too_fine = by_culprit.pop(None, [])
        groups = sorted(by_culprit.values(), key=mirrors, reverse=True) or [[]]
        groups[0] += too_fine
        yield from groups[: _MOST_OF_A_KIND - 1]
        if rest := [number for group in groups[_MOST_OF_A_KIND - 1 :] for number in group]:
            yield rest
