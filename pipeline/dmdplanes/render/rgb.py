"""Any picture as planes of RGB codes, for the rare steps that look at those."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.settings import Settings

from .backends.cpu import CpuBackend
from .picture import Layout, Picture
from .planner import Planner


def rgb_of(picture: Picture, step: int = 1) -> NDArray[Any]:
    """(3, H, W) codes of `picture.code_depth`, or those of every `step`th row and column."""
    if picture.format.is_yuv or picture.adjustments:
        backend, planner = _reader()
        return backend.rgb_codes(planner.job(picture), step)
    planes = [plane[::step, ::step] for plane in picture.planes]
    if picture.format.layout == Layout.RGB_PACKED:
        return np.moveaxis(planes[0], 2, 0)
    return np.stack(planes * (3 // len(planes)))


@cache
def _reader() -> tuple[CpuBackend, Planner]:
    return CpuBackend(threads=1), Planner(Settings.of({}))
