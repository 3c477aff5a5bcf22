"""Gamma and gain: from a code to linear light."""

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.color import luminance_weights
from dmdplanes.model.curves import light_of
from dmdplanes.model.settings import Settings

from .resample import Floats

LIGHT_BITS = 16


def white_light(bits: int) -> int:
    return ((1 << bits) - 1) << (LIGHT_BITS - bits)


def light_of_signals(signals: Floats, settings: Settings) -> Floats:
    """Whole numbers from 0 to white."""
    unclipped = settings.gain * light_of(signals, settings.gamma)
    exact_level = (2**settings.bits - 1) * np.minimum(1, unclipped)
    # Rounding to light must not cross into the next level: a flat color keeps its exact level
    # through any filter that way.
    step = 2 ** (LIGHT_BITS - settings.bits)
    center = np.floor(exact_level + 0.5) * step
    light = np.clip(np.rint(exact_level * step), center - step // 2, center + (step - 1) // 2)
    return np.asarray(light)


def light_tables(settings: Settings, depth: int, mixes_to_mono: bool) -> NDArray[np.uint16]:
    signals = np.arange(2**depth) / (2**depth - 1)
    light = light_of_signals(signals, settings)
    if not mixes_to_mono:
        return np.asarray(light[None], np.uint16)

    # Luminance clips only as a whole. Green takes the remainder, so that gray stays exact.
    white = white_light(settings.bits)
    unclipped = settings.gain * light_of(signals, settings.gamma)
    total = np.where(unclipped > 1, np.rint(unclipped * white), light)
    red, _, blue = (np.rint(total * weight) for weight in luminance_weights())
    terms: NDArray[np.float64] = np.minimum([red, total - red - blue, blue], white)
    return terms.astype(np.uint16)
