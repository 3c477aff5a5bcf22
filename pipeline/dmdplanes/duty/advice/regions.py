"""The worst regions of a duty map, and the files that made them so."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from dmdplanes.duty.library.file_maps import thinned
from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.duty.measuring.sums import Floats

Mask = NDArray[Any]
_TIER = 0.03  # Mirrors within this much of a region's worst belong to it.
_NOTABLE = 0.2  # Beyond 70/30 or 30/70.
_MOST_PER_SIDE = 3
_MOST_CULPRITS = 3


@dataclass
class Region:
    kind: str
    left: int
    top: int
    right: int
    """This and `bottom` are the last column and row inside it."""
    bottom: int
    mirrors: int
    mean_on: float
    worst_on: float
    files: list[dict[str, Any]] = field(default_factory=list)
    """Their `path`, their `mean_on` there, and their `share` of the pull away from 50/50."""


def worst_regions(duty: LibraryDuty) -> list[Region]:
    """Worst first."""
    on = duty.on
    found, taken = [], np.zeros(on.shape, bool)
    for kind, mask in _bars(on):
        found.append((_region(kind, on, mask), thinned(mask).ravel()))
        taken |= mask
    for kind, sign in (("bright area", 1), ("dark area", -1)):
        excess = np.where(taken, 0, sign * (on - 0.5))
        found += [(_region(kind, on, mask), thinned(mask).ravel()) for mask in _peaks(excess)]
    found.sort(key=lambda pair: (-round(abs(pair[0].worst_on - 0.5), 3), -pair[0].mirrors))
    _blame(found, duty)
    return [region for region, _ in found]


def _region(kind: str, on: Floats, mask: Mask) -> Region:
    values = on[mask]
    left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
    worst = float(values[np.abs(values - 0.5).argmax()])
    kind = "whole array" if mask.all() else kind
    box = left, top, left + width - 1, top + height - 1
    return Region(kind, *box, len(values), float(values.mean()), worst)


def _bars(on: Floats) -> Iterator[tuple[str, Mask]]:
    """Whole rows or columns of one dark value, from both of two opposite edges."""
    for names, lines in ((("top bar", "bottom bar"), on), (("left bar", "right bar"), on.T)):
        masks = []
        for step in (1, -1):
            ordered = lines[::step]
            plain = np.abs(ordered - ordered[0, 0]).max(axis=1) < 1e-6
            depth = int(plain.argmin()) if ordered[0, 0] < 0.5 - _NOTABLE else 0
            mask = np.zeros(on.shape, bool)
            (mask if lines is on else mask.T)[::step][:depth] = True
            masks.append(mask)
        if all(mask.any() for mask in masks):
            yield from zip(names, masks, strict=True)


def _peaks(excess: Floats) -> Iterator[Mask]:
    """Clusters of mirrors that stand out, leaving out the flanks of a worse cluster."""
    reach = max(1, excess.shape[1] // 100)  # Letters this close count as one logo.
    brush = np.ones((2 * reach + 1,) * 2, np.uint8)
    worse, count, floor = np.zeros(excess.shape, bool), 0, excess.max()
    while floor >= _NOTABLE and count < _MOST_PER_SIDE:
        floor -= _TIER
        inside = excess > floor
        labels: Mask = cv2.connectedComponents(cv2.dilate(inside.view(np.uint8), brush))[1]
        sizes = np.bincount(labels[inside])
        sizes[labels[worse]] = 0
        for label in np.argsort(-sizes, kind="stable")[: _MOST_PER_SIDE - count]:
            # The very worst is always shown; after it, only what is more than a speck.
            if sizes[label] > (excess.size / 20_000 if count else 0):
                count += 1
                yield inside & (labels == label)
        worse = inside


def _blame(found: list[tuple[Region, Mask]], duty: LibraryDuty) -> None:
    sampled = [(region, np.flatnonzero(mask)) for region, mask in found if mask.any()]
    pulls: list[dict[str, list[float]]] = [{} for _ in sampled]
    for file, samples in zip(duty.files, duty.context.file_maps, strict=True):
        if not file.screen_s:
            continue
        for (region, mirrors), own in zip(sampled, pulls, strict=True):
            mean_on = float(samples[mirrors].mean()) / 255
            pull = file.screen_s * (mean_on - 0.5) * np.sign(region.worst_on - 0.5)
            if pull > 0:
                own.setdefault(file.path, [0.0, mean_on])[0] += float(pull)
    for (region, _), own in zip(sampled, pulls, strict=True):
        total = sum(pull for pull, _ in own.values())
        ranked = sorted(own.items(), key=lambda item: -item[1][0])[:_MOST_CULPRITS]
        region.files = [
            {"path": path, "share": pull / total, "mean_on": mean_on}
            for path, (pull, mean_on) in ranked
        ]
