"""`--quick`: how far a mean from key frames alone may be off."""

import numpy as np

from dmdplanes.media.source import Source
from dmdplanes.model.frame import NS_PER_S, Planes
from dmdplanes.render.backends.base import Backend, Job

_FEWEST_KEY_FRAMES = 10
_CODING_ERROR = 0.001  # Key frames are coded more finely than the frames that they stand for.


def is_worth_sampling(source: Source) -> bool:
    """A few samples would say little, and a file with so few is read in full."""
    return source.has_key_frames(_FEWEST_KEY_FRAMES)


class KeySamples:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._planes: Planes | None = None
        self._means: list[list[float]] = []
        self._seconds: list[float] = []

    def add(self, job: Job, duration_ns: int) -> None:
        plan = job.plan
        if self._planes is None:
            self._planes = self._backend.new_planes(plan.planes_shape)
        full = len(plan.subframes) * plan.rows * plan.columns * (2**plan.bits - 1)
        self._means.append([total / full for total in self._backend.start(job, self._planes)()])
        self._seconds.append(duration_ns / NS_PER_S)

    def errors(self) -> list[float]:
        """For each color: a steady drift that sampling early misses, and three standard errors.

        A stretch's true mean is taken to differ from its key frame by as much as two neighboring
        key frames scatter about their midpoint.
        """
        if len(self._means) < 2:
            return [1.0] * len(self._means[0])
        weights = np.array(self._seconds)[:, None] / sum(self._seconds)
        steps = np.diff(self._means, axis=0)
        steps = np.vstack([steps, steps[-1:]])
        drift = np.abs((weights * steps).sum(axis=0)) / 2
        scatter = np.sqrt(((weights * steps) ** 2).sum(axis=0) / 2)
        errors: list[float] = np.minimum(drift + 3 * scatter + _CODING_ERROR, 1).tolist()
        return errors
