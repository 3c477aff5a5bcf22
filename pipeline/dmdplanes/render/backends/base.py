"""What every backend offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.frame import Planes
from dmdplanes.render.dwell import DwellTimes
from dmdplanes.render.picture import Picture
from dmdplanes.render.plan import Plan

Finish = Callable[[], Sequence[int]]
"""Waits until the planes are there, and returns the sum of all levels for each color."""


class Job(NamedTuple):
    """One picture to render. Its number moves the dither."""

    plan: Plan
    picture: Picture
    frame_index: int
    as_residuals: bool = False
    """Asks for the planes of prediction residuals, which compress better than those of levels."""


Start = Callable[[Job, Planes], Finish]


class Accumulator(ABC):
    """Adds up one file: nanoseconds x level for each color and mirror, and the dwell times."""

    @abstractmethod
    def add(self, job: Job, duration_ns: int) -> None:
        """The picture must stay unchanged until `take` or `finish`."""

    @abstractmethod
    def take(self) -> NDArray[np.uint64]:
        """The (colors, rows, columns) sums so far, before they overflow. They restart at zero."""

    @abstractmethod
    def finish(self) -> tuple[NDArray[np.uint64], DwellTimes]:
        """The sums since `take`, and the dwell times of all pictures. Nothing may follow."""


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

    def download(self, plane: Any) -> NDArray[Any]:
        """A plane of a picture that was decoded for this backend, as a NumPy array."""
        return np.asarray(plane)

    def copier(self, planes: Planes) -> Callable[[], None]:
        """A function that copies this much data within the backend's memory, to time against."""
        target = np.empty_like(planes)
        return lambda: np.copyto(target, planes)

    @abstractmethod
    def start(self, job: Job, out: Planes) -> Finish:
        """Begins to render into `out`, a C-ordered array of the plan's `planes_shape`."""

    @contextmanager
    def overlapping(self) -> Iterator[Start]:
        """`start` for a series of frames. It may take longer over each, and less over all."""
        yield self.start

    @abstractmethod
    def accumulator(self, plan: Plan, lit_colors: int) -> Accumulator:
        """For jobs of this plan, or of another with the same settings.

        `lit_colors` has a bit for each color that counts toward a mirror's being fully on or off.
        """
