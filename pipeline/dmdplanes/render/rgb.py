"""Any picture as planes of RGB codes and back, for the rare steps that work on those."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.settings import Settings

from .backends.cpu import CpuBackend
from .picture import Layout, Picture, PictureFormat
from .plan import Plan, make_plan


def rgb_of(picture: Picture) -> NDArray[Any]:
    """(3, H, W) codes of the picture's depth."""
    if picture.format.is_yuv:
        return _cpu().rgb_codes(_yuv_plan(picture.format), picture)
    if picture.format.layout == Layout.RGB_PACKED:
        return np.moveaxis(picture.planes[0], 2, 0)
    return np.stack(picture.planes * (3 // len(picture.planes)))


def rgb16_picture(like: PictureFormat, rgb: NDArray[Any]) -> Picture:
    form = PictureFormat(Layout.RGB_PLANAR, like.width, like.height, 16, 0, like.pixel_aspect)
    return Picture(form, tuple(rgb))


@cache
def _cpu() -> CpuBackend:
    return CpuBackend(threads=1)


@lru_cache(4)
def _yuv_plan(form: PictureFormat) -> Plan:
    return make_plan(Settings.of({}), form)
