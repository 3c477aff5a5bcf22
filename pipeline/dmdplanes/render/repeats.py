"""Tells a repeated frame from a new one, at almost no cost for a new one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .picture import Picture

_SAMPLE_STEP = 37


def same_array(first: NDArray[Any], second: NDArray[Any]) -> bool:
    if first is second or not isinstance(first, np.ndarray) or not isinstance(second, np.ndarray):
        return first is second  # Those on a GPU are quicker to render than to compare.
    sample = (slice(None, None, _SAMPLE_STEP),) * 2
    return np.array_equal(first[sample], second[sample]) and np.array_equal(first, second)


def same_picture(first: Picture, second: Picture) -> bool:
    is_alike = (first.format, first.adjustments) == (second.format, second.adjustments)
    return is_alike and all(map(same_array, first.all_planes, second.all_planes))
