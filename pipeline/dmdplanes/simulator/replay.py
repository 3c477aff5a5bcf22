"""The light that a frame's slots put on the screen."""

import math
import os
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import UsageError
from dmdplanes.model.frame import Frame
from dmdplanes.model.sequence.slots import Slot

from .screen import Light, project, screen_shape, slide
from .tint import tint_matrix, tinted

_MAX_TRACK_PX = 1000
_TRACK_STEP_PX = 0.25


def simulate(
    frame: Frame,
    *,
    exposure: tuple[float, float] = (0, 1),
    track: tuple[float, float] = (0, 0),
    lights: str | os.PathLike[str] | Mapping[str, Mapping[str, float]] | None = None,
) -> NDArray[np.float32]:
    """A frame as linear light, (screen rows, screen columns, colors).

    1 is a color fully on for the whole frame. `exposure` is when a camera's shutter opens and
    closes, as shares of the frame; it gathers only the light of that time. `track` is how fast the
    eye moves, in screen pixels a frame to the right and down. With `lights`, a CSV file of the
    sources, the result is linear sRGB in the colors that the cycle really gives.
    """
    if not isinstance(frame, Frame):
        raise UsageError(
            f"expected dump[0], renderer.frame(image) or the like, not {type(frame).__name__}"
        )
    opens, closes = _pair("exposure", exposure)
    right_px, down_px = _pair("track", track)
    if not 0 <= opens < closes <= 1:
        raise UsageError(f"exposure: expected a start and a later end within 0..1, not {exposure}")
    if not (speed_px := math.hypot(right_px, down_px)) <= _MAX_TRACK_PX:
        raise UsageError(f"track: expected at most {_MAX_TRACK_PX} pixels a frame, not {track}")

    header = frame.header
    tint = tint_matrix(lights, header)
    # The frame is cut into steps, within each of which the eye is taken to be at rest.
    steps = max(1, math.ceil(speed_px / _TRACK_STEP_PX))
    moments = np.clip(np.linspace(0, 1, steps + 1), opens, closes)
    rows, columns, colors = screen_shape(header)
    screen = np.zeros((colors, rows, columns), np.float32)
    for step, shares in enumerate(_plane_shares(frame, moments)):
        for subframe, color in np.argwhere(shares.any(axis=2)):
            planes = frame.planes[subframe, color]
            mirrors = _weighted_planes(planes, shares[subframe, color], header.device.columns)
            light = project(mirrors, header, subframe)
            if speed_px:
                since_middle = (step + 0.5) / steps - 0.5
                light = slide(light, -right_px * since_middle, -down_px * since_middle)
            screen[color] += light
    return tinted(np.ascontiguousarray(np.moveaxis(screen, 0, 2)), tint)


def _plane_shares(frame: Frame, moments: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """From each moment of the frame to the next, each plane's share of all its color's light."""
    header = frame.header
    runs, timing = float(header.repeats(frame.duration_ns)), header.timing(frame.duration_ns)
    show, _, lit = np.array(timing.times).T / timing.period_us
    subframes, colors, bits, weights = np.array(header.slots).T
    slot_shares = weights / np.bincount(colors, weights)[colors]

    def pulses_until(moment: float) -> Any:
        whole_runs, rest = divmod(moment * runs, 1)
        return whole_runs + np.clip((rest - show) / lit, 0, 1)

    for before, after in pairwise(map(pulses_until, moments)):
        shares = np.zeros(header.planes_shape[:3])
        np.add.at(shares, (subframes, colors, bits), slot_shares * (after - before) / runs)
        yield shares


def slot_light(frame: Frame, slot: Slot) -> Light:
    """The screen at an instant in this slot, where a mirror that is on gives 1."""
    header = frame.header
    plane = frame.planes[slot.subframe, slot.color, slot.bit]
    screen = np.zeros(screen_shape(header), np.float32)
    mirrors = np.unpackbits(plane, axis=1, count=header.device.columns).astype(np.float32)
    screen[..., slot.color] = project(mirrors, header, slot.subframe)
    return screen


def _weighted_planes(planes: NDArray[np.uint8], weights: NDArray[Any], columns: int) -> Light:
    """The sum of weight x plane. Eight planes at a time form a byte, which indexes their sums."""
    total: Any = 0
    for first in range(0, len(planes), 8):
        pattern = np.zeros((planes.shape[1], columns), np.uint8)
        sums = np.zeros(256)
        for place, weight in enumerate(weights[first : first + 8]):
            if weight:
                pattern += np.unpackbits(planes[first + place], axis=1, count=columns) * 2**place
                sums += weight * (np.arange(256) >> place & 1)
        total = total + sums.astype(np.float32).take(pattern)
    return np.asarray(total)


def _pair(name: str, value: Any) -> tuple[float, float]:
    try:
        first, second = value
        return float(first), float(second)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name}: expected two numbers, not {value!r}") from error
