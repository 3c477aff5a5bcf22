"""What every backend offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.frame import Planes
from dmdplanes.render.picture import Picture
from dmdplanes.render.plan import Plan

MAX_WEIGHT = 2**32 - 1
Finish = Callable[[], Sequence[int]]
"""Waits until the planes are there, and returns the sum of all levels for each color."""


class Job(NamedTuple):
    """One picture to render. Its number moves the dither."""

    plan: Plan
    picture: Picture
    frame_index: int
    as_residuals: bool = False
    """Asks for the planes of prediction residuals, which compress better than those of levels."""


class ExtremesCallback(NamedTuple):
    """Is called for each picture, in order, with its extremes and its weight.

    Extremes are (subframes, 2) planes: the mirrors that are fully off, then fully on, in every
    color whose bit is set in `lit_colors`. Padding counts as off.
    """

    lit_colors: int
    call: Callable[[Planes, int], object]


class Accumulator(ABC):
    """Sums weight x level for each color and mirror, over pictures and subframes."""

    max_weight = MAX_WEIGHT

    @abstractmethod
    def add(self, job: Job, weight: int) -> None:
        """`weight` is at most `max_weight`. The picture must stay unchanged until `take`."""

    @abstractmethod
    def take(self) -> NDArray[np.uint64]:
        """The (colors, rows, columns) sums so far. It then starts again from zero."""


class Backend(ABC):
    name: str
    detail: str = ""
    """The instruction set or GPU."""

    note: str = ""
    """Why `auto` did not take a GPU."""

    gpu: Any = None
    """The GPU that it works on, where video may be decoded too."""

    def __str__(self) -> str:
        return f"{self.name} ({self.detail})" if self.detail else self.name

    def new_planes(self, shape: tuple[int, ...]) -> Planes:
        """An output buffer in the kind of memory that this backend fills fastest."""
        return np.empty(shape, np.uint8)

    def copier(self, planes: Planes) -> Callable[[], None]:
        """A function that copies this much data within the backend's memory, to time against."""
        target = np.empty_like(planes)
        return lambda: np.copyto(target, planes)

    @abstractmethod
    def start(self, job: Job, out: Planes) -> Finish:
        """Begins to render into `out`, a C-ordered array of the plan's `planes_shape`."""

    @abstractmethod
    def accumulator(self, plan: Plan, callback: ExtremesCallback) -> Accumulator:
        """For jobs of this plan, or of another with the same settings."""
