"""Rounding thresholds: one half everywhere, or blue noise. 65536 stands for one level."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

SIDE = 64
_GOLDEN_STEP = 40503  # 65536 / golden ratio: any run of frames samples a threshold evenly.
_TILE_STEP = (23, 37)  # Rows and columns between one color's or subframe's tile and the next.
_SIGMA_MIRRORS = 1.5


def frame_phase(frame_index: int) -> int:
    """What every threshold moves by in this frame, modulo one level."""
    return frame_index * _GOLDEN_STEP % 65536


def threshold_tiles(subframes: int, colors: int, dithers: bool) -> NDArray[np.uint16]:
    if not dithers:
        return np.full((subframes, colors, SIDE, SIDE), 32768, np.uint16)
    step = 65536 // SIDE**2
    mask = blue_noise_ranks() * step + step // 2
    tiles = [
        np.roll(mask, (index * _TILE_STEP[0], index * _TILE_STEP[1]), (0, 1))
        for index in range(subframes * colors)
    ]
    return np.reshape(tiles, (subframes, colors, SIDE, SIDE)).astype(np.uint16)


@cache
def blue_noise_ranks() -> NDArray[np.int64]:
    """A tile of 0 .. SIDE^2 - 1 by Ulichney's void-and-cluster method.

    Energies are integers, so every machine makes the same tile.
    """
    offsets = np.minimum(np.arange(SIDE), SIDE - np.arange(SIDE))
    distances_squared = offsets[:, None] ** 2 + offsets**2
    near = np.rint(2**24 * np.exp(-distances_squared / (2 * _SIGMA_MIRRORS**2))).astype(np.int64)
    # A faint long tail keeps the sparsest dots apart, where the Gaussian has died out.
    bump = near + 2**18 // (1 + distances_squared) ** 2
    bumps = np.tile(bump, (2, 2))
    dots = np.zeros(SIDE**2, bool)
    energy = np.zeros(SIDE**2, np.int64)

    def toggle(at: int) -> int:
        y, x = divmod(at, SIDE)
        own = bumps[SIDE - y : 2 * SIDE - y, SIDE - x : 2 * SIDE - x].ravel()
        energy[:] += -own if dots[at] else own
        dots[at] = not dots[at]
        return at

    def empty_tightest_cluster() -> int:
        return toggle(int(np.where(dots, energy, -1).argmax()))

    def fill_largest_void() -> int:
        return toggle(int(np.where(dots, 2**62, energy).argmin()))

    seeds = SIDE**2 // 10
    for seed in np.random.PCG64(0).random_raw(SIDE**2).argsort()[:seeds]:
        toggle(int(seed))
    for _ in range(SIDE**2):
        if empty_tightest_cluster() == fill_largest_void():
            break

    ranks = np.zeros(SIDE**2, np.int64)
    even_dots, even_energy = dots.copy(), energy.copy()
    for rank in reversed(range(seeds)):
        ranks[empty_tightest_cluster()] = rank
    dots[:], energy[:] = even_dots, even_energy
    for rank in range(seeds, SIDE**2):
        ranks[fill_largest_void()] = rank
    return ranks.reshape(SIDE, SIDE)
