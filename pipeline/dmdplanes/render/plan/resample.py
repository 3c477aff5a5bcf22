"""Filter taps along one axis. Positions are in input samples: sample i covers i to i + 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

TAP_BITS = 14
Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Taps:
    """Output j is the sum over t of weights[j, t] x input[starts[j] + t], shifted by TAP_BITS."""

    inputs: int
    starts: NDArray[np.int32]
    weights: NDArray[np.int16]

    @property
    def outputs(self) -> int:
        return len(self.starts)

    def reversed(self) -> "Taps":
        return Taps(self.inputs, self.starts[::-1].copy(), self.weights[::-1].copy())

    def applied(self, values: NDArray[Any]) -> NDArray[Any]:
        """Along the first axis of floats, without rounding."""
        weights = self.weights.T[..., None] / np.float32(2**TAP_BITS)
        return np.asarray(sum(values[self.starts + tap] * own for tap, own in enumerate(weights)))


@dataclass(frozen=True, eq=False)
class Filter:
    """Vertical first. Each pass rounds and clamps."""

    vertical: Taps
    horizontal: Taps
    fill: int = 0
    """The light that makes up for weights that sum to less than one, as in a bar."""


@dataclass(frozen=True, eq=False)
class Mix:
    """Taps still in floating point. Both arrays are (outputs, terms); an input may repeat."""

    inputs: int
    sources: NDArray[np.int64]
    weights: Floats

    def after(self, inner: "Mix") -> "Mix":
        """One filter that does `inner` and then this."""
        outputs = len(self.sources)
        weights = self.weights[..., None] * inner.weights[self.sources]
        sources = inner.sources[self.sources].reshape(outputs, -1)
        return Mix(inner.inputs, sources, weights.reshape(outputs, -1))

    def scaled(self, gains: NDArray[Any]) -> "Mix":
        return Mix(self.inputs, self.sources, self.weights * gains[:, None])

    def rounded(self) -> Taps:
        starts = self.sources.min(axis=1)
        offsets = self.sources - starts[:, None]
        weights = np.zeros((len(starts), offsets.max() + 1))
        np.add.at(weights, (np.arange(len(starts))[:, None], offsets), self.weights)
        assert np.maximum(weights, 0).sum(axis=1).max() < 1.99, "taps would overflow 32-bit sums"
        # Rounding the running sum keeps each output's total exact. The odd threshold keeps ties
        # away from simple fractions, where floating-point noise would decide them.
        running = np.floor(np.cumsum(weights, axis=1) * 2**TAP_BITS + 0.500001)
        return _trimmed(self.inputs, starts, np.diff(running, axis=1, prepend=0).astype(np.int16))


def _trimmed(inputs: int, starts: NDArray[Any], weights: NDArray[np.int16]) -> Taps:
    """In the narrowest window that holds every output's taps and stays within the input."""
    used = weights != 0
    lit = used.any(axis=1)
    first = used.argmax(axis=1)
    spans = weights.shape[1] - used[:, ::-1].argmax(axis=1) - first
    taps = int(spans[lit].max(initial=1))
    new_starts = np.minimum(starts + first, inputs - taps)
    new_weights = np.zeros((len(starts), taps), np.int16)
    output, tap = np.nonzero(used)
    new_weights[output, starts[output] + tap - new_starts[output]] = weights[output, tap]
    return Taps(inputs, new_starts.astype(np.int32), new_weights)


def area(inputs: int, edges: Floats, ramp: float = 0) -> Mix:
    """Each output is the mean of the input between two neighboring edges.

    Steps between input samples are eased over a width of `ramp`, up to 1. Either way every input
    sample hands out the same total weight, which is what keeps mean light.
    """
    low, high = edges[:-1, None], edges[1:, None]
    first = np.floor(low - ramp / 2)
    samples = first + np.arange(int(np.ceil((high - low).max() + ramp)) + 1)

    def eased_step_integral(x: Floats) -> Floats:
        if ramp == 0:
            return np.maximum(x, 0)
        integral: Floats = np.where(x > ramp / 2, x, np.maximum(x + ramp / 2, 0) ** 2 / (2 * ramp))
        return integral

    def sample_integral(x: Floats) -> Floats:
        return eased_step_integral(x - samples) - eased_step_integral(x - samples - 1)

    weights = (sample_integral(high) - sample_integral(low)) / np.maximum(high - low, 1e-12)
    return Mix(inputs, np.clip(samples, 0, inputs - 1).astype(np.int64), weights)


def nearest(inputs: int, centers: Floats) -> Mix:
    samples = np.clip(np.floor(centers + 1e-9), 0, inputs - 1).astype(np.int64)
    return Mix(inputs, samples[:, None], np.ones((len(centers), 1)))


def convolution(inputs: int, kernel: Floats, seams: tuple[int, ...] = ()) -> Mix:
    """Edge samples repeat: at both ends, and on either side of each seam."""
    own, ends = np.arange(inputs)[:, None], np.array([0, *seams, inputs])
    piece = np.searchsorted(ends, own, side="right")
    samples = own + np.arange(len(kernel)) - len(kernel) // 2
    samples = np.clip(samples, ends[piece - 1], ends[piece] - 1)
    return Mix(inputs, samples, np.tile(kernel, (inputs, 1)))
