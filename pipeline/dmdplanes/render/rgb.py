"""Any picture as planes of RGB codes and back, for the rare steps that work on those."""

from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.settings import Settings

from .backends.cpu import CpuBackend
from .picture import Layout, Picture, PictureFormat
from .plan import Plan, make_plan


def rgb_of(picture: Picture, step: int = 1) -> NDArray[Any]:
    """(3, H, W) codes of `format.code_depth`, or those of every `step`th row and column."""
    form = picture.format
    if form.is_yuv or form.is_adjusted:
        return _cpu().rgb_codes(_plan(form), picture, step)[..., ::step]
    planes = [plane[::step, ::step] for plane in picture.planes]
    if form.layout == Layout.RGB_PACKED:
        return np.moveaxis(planes[0], 2, 0)
    return np.stack(planes * (3 // len(planes)))


def rgb16_picture(like: PictureFormat, rgb: NDArray[Any]) -> Picture:
    form = PictureFormat(Layout.RGB_PLANAR, like.width, like.height, 16, 0, like.pixel_aspect)
    return Picture(form, tuple(rgb))


def flattened(picture: Picture) -> Picture:
    """With any tone mapping, alpha and gain map applied, so that another of them can follow."""
    return rgb16_picture(picture.format, rgb_of(picture)) if picture.format.is_adjusted else picture


def in_color(picture: Picture) -> Picture:
    """Gray as RGB whose three planes are one array."""
    if picture.format.layout != Layout.GRAY:
        return picture
    gray, *rest = picture.planes
    return Picture(replace(picture.format, layout=Layout.RGB_PLANAR), (gray, gray, gray, *rest))


@cache
def _cpu() -> CpuBackend:
    return CpuBackend(threads=1)


@lru_cache(4)
def _plan(form: PictureFormat) -> Plan:
    return make_plan(Settings.of({}), form)
