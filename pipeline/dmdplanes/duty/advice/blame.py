"""Which files hold a part of the array away from 50/50, and what changing each would do."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.duty.library.file_maps import thinned
from dmdplanes.duty.library.result import LibraryDuty

from .records import Culprit
from .remedies import distance_of_concern

_MOST_CULPRITS = 3


class Blame:
    """From the files' coarse maps, read once. `patch_numbers` gives each mirror's patch, or 0."""

    def __init__(self, duty: LibraryDuty, patch_numbers: NDArray[Any]) -> None:
        numbers = thinned(patch_numbers).ravel().astype(np.intp)
        count = int(patch_numbers.max()) + 1
        self._settings, self._samples = duty.context.duty, np.bincount(numbers, minlength=count)
        self._distance = distance_of_concern(duty)
        totals: dict[str, NDArray[Any]] = {}  # A file may be listed more than once.
        for file, coarse in zip(duty.files, duty.context.file_maps, strict=True):
            if file.screen_s and count > 1:
                on_s = np.bincount(numbers, coarse, count) * (file.screen_s / 255)
                totals[file.path] = totals.get(file.path, 0) + np.append(on_s, file.screen_s)
        table = np.reshape(list(totals.values()), (len(totals), count + 1))
        self._paths, self._on_s, self._screen_s = list(totals), table[:, :-1], table[:, -1]

    def culprits(self, patches: list[int], side: int) -> list[Culprit]:
        """`side` is 1 above 50/50, and else -1. A line that the coarse maps miss has none.

        Files that could bring the mirrors into range by a change of their own come first, the
        furthest from 50/50 ahead. The rest go by how much changing them could gain.
        """
        if not (samples := self._samples[patches].sum()):
            return []
        on_s, screen_s = self._on_s[:, patches].sum(axis=1) / samples, self._screen_s
        pulls = np.maximum(0, side * (on_s - screen_s / 2))
        others_s = screen_s.sum() - screen_s
        if_even = self._of_powered_time((on_s.sum() - side * pulls) / screen_s.sum())
        without = self._of_powered_time((on_s.sum() - on_s) / np.where(others_s > 0, others_s, 1))
        is_enough = side * (if_even - 0.5) <= self._distance
        ranked = np.lexsort((-pulls, -np.round(pulls / screen_s * is_enough, 2)))
        return [
            Culprit(
                path=self._paths[index],
                share=float(pulls[index] / pulls.sum()),
                mean_on=float(on_s[index] / screen_s[index]),
                screen_share=float(screen_s[index] / screen_s.sum()),
                mean_on_if_even=float(if_even[index]),
                mean_on_without=float(without[index]) if others_s[index] > 0 else None,
            )
            for index in ranked[pulls[ranked] > 0][:_MOST_CULPRITS]
        ]

    def _of_powered_time(self, on: NDArray[Any]) -> NDArray[Any]:
        shown, idle = float(self._settings.content_share), float(self._settings.idle)
        return np.asarray(np.clip(on * shown + idle / 2, 0, 1))
