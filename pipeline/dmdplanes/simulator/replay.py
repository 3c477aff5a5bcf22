"""The light that a frame's slots put on the screen."""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import UsageError
from dmdplanes.model.frame import Frame
from dmdplanes.model.sequence.slots import Slot

from .screen import Light, add_moved, interleaved, project, screen_shape, whole_moves
from .tint import tint_matrix, tinted

MAX_TRACK_PX = 1000
_TRACK_STEP_PX = 0.25

Pair = tuple[float, float]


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
    tint = tint_matrix(lights, frame.header)
    return tinted(mean_light([frame], exposure, track), tint)


def mean_light(
    frames: Iterable[Frame],
    exposure: Pair = (0, 1),
    track: Pair = (0, 0),
    on_progress: Callable[[], object] = lambda: None,
) -> Light:
    """The mean over time of frames in a row. A tracking eye moves on from each to the next.

    `on_progress` is called often, and may raise to end the work.
    """
    exposure, track = _pair("exposure", exposure), _pair("track", track)
    if not 0 <= exposure[0] < exposure[1] <= 1:
        raise UsageError(f"exposure: expected a start and a later end within 0..1, not {exposure}")
    if not math.hypot(*track) <= MAX_TRACK_PX:
        raise UsageError(f"track: expected at most {MAX_TRACK_PX} pixels a frame, not {track}")
    mean = RunningMean()
    for frames_before, frame in enumerate(frames):
        shares = _shares_by_move(frame, exposure, track, frames_before)
        mean.add(_frame_light(frame, shares, on_progress), frame.duration_ns)
    return mean.light


class RunningMean:
    """Of pictures, each weighed by how long it shows. It works in their memory."""

    light: Light

    def __init__(self) -> None:
        self._duration_ns = 0

    def add(self, light: Light, duration_ns: int) -> None:
        if self._duration_ns:
            light -= self.light
            light *= np.float32(duration_ns / (self._duration_ns + duration_ns))
            self.light += light
        else:
            self.light = light
        self._duration_ns += duration_ns


def _frame_light(
    frame: Frame, shares: Mapping[tuple[int, int], NDArray[Any]], on_progress: Callable[[], object]
) -> Light:
    header, colors = frame.header, []
    for color in range(header.colors):
        screen = None
        for subframe in range(header.subframes):
            lit = {move: own[subframe, color] for move, own in shares.items()}
            lit = {move: weights for move, weights in lit.items() if weights.any()}
            octets = _octets(frame.planes[subframe, color], header.device.columns) if lit else []
            for move, weights in lit.items():
                on_progress()
                light = project(_weighted_sum(octets, weights), header, subframe)
                screen = add_moved(screen, light, *move)
        colors.append(np.zeros(screen_shape(header)[:2], np.float32) if screen is None else screen)
    return interleaved(colors)


def _shares_by_move(
    frame: Frame, exposure: Pair, track: Pair, frames_before: int
) -> dict[tuple[int, int], NDArray[Any]]:
    """By how many whole pixels right and down it lands in the eye, each plane's share of light."""
    # The frame is cut into steps, within each of which the eye is taken to be at rest.
    steps = max(1, math.ceil(math.hypot(*track) / _TRACK_STEP_PX))
    moments = np.clip(np.linspace(0, 1, steps + 1), *exposure)
    by_move: dict[tuple[int, int], Any] = defaultdict(float)
    for step, shares in enumerate(_plane_shares(frame, moments)):
        since_middle = frames_before + (step + 0.5) / steps - 0.5
        for move, part in whole_moves(-track[0] * since_middle, -track[1] * since_middle):
            by_move[move] += part * shares
    return by_move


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
    shares = np.zeros(frame.header.planes_shape[:3])
    shares[slot.subframe, slot.color, slot.bit] = 1
    return _frame_light(frame, {(0, 0): shares}, lambda: None)


def subframe_light(frame: Frame, subframe: int) -> Light:
    """Each mirror's levels as shares of the highest, (rows, columns, colors)."""
    header = frame.header
    weights = 2.0 ** np.arange(header.bits) / (2**header.bits - 1)
    colors = (_octets(planes, header.device.columns) for planes in frame.planes[subframe])
    return interleaved([_weighted_sum(octets, weights) for octets in colors])


def _octets(planes: NDArray[np.uint8], columns: int) -> list[NDArray[np.uint8]]:
    """For every eight planes, a byte for each mirror that holds its bits in them."""
    octets = []
    for first in range(0, len(planes), 8):
        highest, *others = planes[first : first + 8][::-1]
        octet = np.unpackbits(highest, axis=1, count=columns)
        for plane in others:
            octet += octet
            octet += np.unpackbits(plane, axis=1, count=columns)
        octets.append(octet)
    return octets


def _weighted_sum(octets: list[NDArray[np.uint8]], weights: NDArray[Any]) -> Light:
    """The sum of weight x plane, by looking up each byte's own sum."""
    import cv2

    parts = []
    for number, octet in enumerate(octets):
        own = weights[8 * number : 8 * number + 8]
        sums = sum(weight * (np.arange(256) >> place & 1) for place, weight in enumerate(own))
        parts.append(cv2.LUT(octet, np.asarray(sums, np.float32)))
    return np.asarray(sum(parts[1:], parts[0]))


def _pair(name: str, value: Any) -> Pair:
    try:
        first, second = value
        return float(first), float(second)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name}: expected two numbers, not {value!r}") from error
