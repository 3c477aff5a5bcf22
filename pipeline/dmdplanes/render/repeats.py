"""Tells a repeated frame from a new one, at almost no cost for a new one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .picture import Picture

# Each sample misses the cache, so most new frames should be told by the first few.
_EVER_LARGER_PARTS = np.s_[::181, ::181], np.s_[::37, ::37], np.s_[:]


def same_array(first: NDArray[Any], second: NDArray[Any]) -> bool:
    if first is second or not isinstance(first, np.ndarray) or not isinstance(second, np.ndarray):
        return first is second  # Those on a GPU are quicker to render than to compare.
    return all(np.array_equal(first[part], second[part]) for part in _EVER_LARGER_PARTS)


def same_picture(first: Picture, second: Picture) -> bool:
    is_alike = (first.format, first.adjustments) == (second.format, second.adjustments)
    return is_alike and all(map(same_array, first.all_planes, second.all_planes))
