"""The light that a frame's slots put on the screen."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import UsageError
from dmdplanes.model.frame import Frame
from dmdplanes.model.sequence.slots import Slot

from .screen import Light, project, screen_shape, slide

_MAX_TRACK_PX = 1000
_TRACK_STEP_PX = 0.25


def simulate(
    frame: Frame,
    *,
    exposure: tuple[float, float] = (0, 1),
    track: tuple[float, float] = (0, 0),
) -> NDArray[np.float32]:
    """A frame as linear light, (screen rows, screen columns, colors).

    1 is a color fully on for the whole frame. `exposure` is when a camera's shutter opens and
    closes, as shares of the frame; it gathers only the light of that time. `track` is how fast the
    eye moves, in screen pixels a frame to the right and down.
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
    # The frame is cut into steps, within each of which the eye is taken to be at rest.
    steps = max(1, math.ceil(speed_px / _TRACK_STEP_PX))
    shown: dict[tuple[int, int, int], list[float]] = defaultdict(lambda: [0.0] * header.bits)
    shares = header.shares
    for slot, start, end in slot_times(frame):
        start, end = max(start, opens), min(end, closes)
        for step in range(int(start * steps), min(steps, math.ceil(end * steps))):
            overlap = min(end, (step + 1) / steps) - max(start, step / steps)
            if overlap > 0:
                shown[step, slot.subframe, slot.color][slot.bit] += overlap / shares[slot.color]

    rows, columns, colors = screen_shape(header)
    screen = np.zeros((colors, rows, columns), np.float32)
    for (step, subframe, color), bit_shares in shown.items():
        mirrors = _weighted_planes(frame.planes[subframe, color], bit_shares, header.device.columns)
        light = project(mirrors, header, subframe)
        if speed_px:
            since_middle = (step + 0.5) / steps - 0.5
            light = slide(light, -right_px * since_middle, -down_px * since_middle)
        screen[color] += light
    return np.ascontiguousarray(np.moveaxis(screen, 0, 2))


def slot_times(frame: Frame) -> Iterator[tuple[Slot, float, float]]:
    """Each slot with its start and end, as shares of the frame."""
    total, elapsed = sum(slot.weight for slot in frame.header.slots), 0
    for slot in frame.header.slots:
        yield slot, elapsed / total, (elapsed + slot.weight) / total
        elapsed += slot.weight


def slot_light(frame: Frame, slot: Slot) -> Light:
    """The screen at an instant in this slot, where a mirror that is on gives 1."""
    header = frame.header
    plane = frame.planes[slot.subframe, slot.color, slot.bit]
    screen = np.zeros(screen_shape(header), np.float32)
    mirrors = np.unpackbits(plane, axis=1, count=header.device.columns).astype(np.float32)
    screen[..., slot.color] = project(mirrors, header, slot.subframe)
    return screen


def _weighted_planes(planes: NDArray[np.uint8], weights: list[float], columns: int) -> Light:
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
