"""The stages in linear light: on the canvas, and then on each subframe's mirrors."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import UsageError
from dmdplanes.model.screen import Overlay
from dmdplanes.model.settings import Settings

from .geometry import stretched_to_canvas
from .keystone import mirror_coverage, warp_for
from .light import LIGHT_BITS, light_tables, white_light
from .stage import Stage

KEEP_BITS = 15
TILE_PIXELS = 64  # kBlock in kernels/cpu/rows.h
_FINEST_MATRIX_BITS = 14


@dataclass(frozen=True, eq=False)
class Blend(Stage):
    """light x keep + add, clipped at white.

    The tables come in tiles of a row, since most of an overlay or a mask changes nothing.
    """

    tiles: NDArray[np.uint16]
    """(tiles, 1 + colors, TILE_PIXELS): keep, with KEEP_BITS fraction bits, then each color's add.

    The first tile keeps the light as it is.
    """
    tile_numbers: NDArray[np.int32]
    """(subframes, rows, tiles across). The canvas counts as one subframe."""
    white: int


@dataclass(frozen=True, eq=False)
class ColorMatrix(Stage):
    """Mixes red, green and blue, and clips."""

    gains: tuple[tuple[int, ...], ...]
    """What each color gains of red - green and of green - blue. So gray stays exact."""
    fraction_bits: int
    white: int


@dataclass(frozen=True, eq=False)
class DiffuseErrors(Stage):
    """Rounds light to whole levels, and hands each mirror's error on to its neighbors.

    7/16 go to the right, 7/16 of the rest below left, and the remainder below. That is close to
    Floyd and Steinberg's filter without its last tap, and leaves less error after a blur.
    """

    fraction_bits: int
    """Of light, below a level."""


@lru_cache(4)
def light_stages(settings: Settings) -> tuple[tuple[Stage, ...], tuple[Stage, ...]]:
    """Those on the canvas, and those on the mirrors. Neither depends on the picture.

    Bars and flips are no stages: they are folded into the filters, where they cost nothing.
    """
    on_canvas: list[Stage] = []
    on_mirrors: list[Stage] = []
    if settings.overlay:
        on_canvas.append(_overlay(settings.overlay, settings))
    if settings.gamut.matrix:
        on_canvas.append(_color_matrix(settings.gamut.matrix, white_light(settings.bits)))
    if settings.keystone:
        on_canvas.append(warp_for(settings.keystone, settings))
        # Cut to shape only now, so that pixel shift has no edge to sharpen into a halo.
        coverage = mirror_coverage(settings.keystone, settings)
        if not coverage.any():
            raise UsageError("--keystone leaves every mirror off; the array runs from 0,0 to 1,1")
        on_mirrors.append(_blend(coverage, None, settings))
    if settings.dither == "diffusion" and settings.bits < LIGHT_BITS:
        on_mirrors.append(DiffuseErrors(LIGHT_BITS - settings.bits))
    return tuple(on_canvas), tuple(on_mirrors)


def _overlay(overlay: Overlay, settings: Settings) -> Blend:
    pixels = overlay.pixels()
    # A gain above 1 comes after the tables' clipping, so that it brightens a white watermark too.
    gained = replace(settings, gain=settings.gain * min(settings.overlay_gain, 1))
    tables = light_tables(gained, 8 * pixels.itemsize, settings.mono).astype(np.float32)
    alpha = pixels[..., 3] / np.float32(256**pixels.itemsize - 1)
    light = [tables[color % len(tables)][pixels[..., color]] for color in range(3)]
    if settings.mono:
        light = [np.minimum(sum(light), white_light(settings.bits))]
    # Weighted by alpha before it is stretched, so that the color of a clear pixel never shows.
    add = np.stack([stretched_to_canvas(color * alpha, settings) for color in light])
    add = np.minimum(add * max(settings.overlay_gain, 1), white_light(settings.bits))
    return _blend(1 - stretched_to_canvas(alpha, settings)[None], add[:, None], settings)


def _blend(keep: NDArray[Any], add: NDArray[Any] | None, settings: Settings) -> Blend:
    """`keep` is (subframes, rows, columns), from 0 to 1. `add` has an axis of colors before."""
    subframes, rows, columns = keep.shape
    shape = subframes, rows, columns + -columns % TILE_PIXELS
    tables = np.zeros((1 + settings.colors, *shape), np.uint16)
    tables[0, ..., :columns] = np.rint(keep * 2**KEEP_BITS)
    tables[0, ..., columns:] = tables[0, ..., columns - 1 : columns]
    if add is not None:
        tables[1:, ..., :columns] = np.rint(add)
    tiles = tables.reshape(len(tables), -1, TILE_PIXELS)
    usual = np.zeros((2, len(tables), TILE_PIXELS), np.uint16)  # Unchanged, and off.
    usual[0, 0] = 2**KEEP_BITS
    is_unchanged, is_off = ((tiles == own[:, None]).all(axis=(0, 2)) for own in usual)
    is_other = ~is_unchanged & ~is_off
    numbers = np.where(is_other, np.cumsum(is_other) + 1, is_off).astype(np.int32)
    tiles = np.concatenate([usual, tiles[:, is_other].swapaxes(0, 1)])
    return Blend(tiles, numbers.reshape(subframes, rows, -1), white_light(settings.bits))


def _color_matrix(matrix: tuple[tuple[float, ...], ...], white: int) -> ColorMatrix:
    """For a matrix whose rows sum to 1."""
    gains = (matrix - np.eye(3)).cumsum(axis=1)[:, :2]
    bits = _FINEST_MATRIX_BITS
    while np.abs(gains).sum(axis=1).max() * 2**bits > 2**15 - 2:  # Sums must fit in 32 bits.
        bits -= 1
    return ColorMatrix(
        tuple(map(tuple, np.rint(gains * 2**bits).astype(int).tolist())), bits, white
    )
