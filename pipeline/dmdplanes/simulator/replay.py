"""The light that a frame's slots put on the screen."""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import UsageError
from dmdplanes.model.frame import Frame
from dmdplanes.model.sequence.slots import Slot

from .screen import Light, Move, Pair, add_light, dark_screen, level_weights, whole_moves
from .tint import tint_matrix, tinted

MAX_TRACK_PX = 1000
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
    first = next(frames := iter(frames))
    screen, total_ns = dark_screen(first.header), 0
    for frames_before, frame in enumerate(chain([first], frames)):
        for move, shares in _shares_by_move(frame, exposure, track, frames_before).items():
            on_progress()
            _add_frame(screen, frame, shares * (frame.duration_ns / first.duration_ns), move)
        total_ns += frame.duration_ns
    if total_ns != first.duration_ns:
        screen /= np.float32(total_ns / first.duration_ns)
    return screen


def _add_frame(screen: Light, frame: Frame, shares: NDArray[Any], move: Move = (0, 0)) -> None:
    """`shares` has a weight for each of its planes."""
    device = frame.header.device
    shifts = device.subframe_shifts if frame.header.subframes > 1 else [(0.0, 0.0)]
    for planes, weights, shift in zip(frame.planes, shares, shifts, strict=True):
        if weights.any():
            add_light(screen, planes, device.columns, weights, shift, move)


def _shares_by_move(
    frame: Frame, exposure: Pair, track: Pair, frames_before: int
) -> dict[Move, NDArray[Any]]:
    """By how many whole pixels right and down it lands in the eye, each plane's share of light."""
    # The frame is cut into steps, within each of which the eye is taken to be at rest.
    steps = max(1, math.ceil(math.hypot(*track) / _TRACK_STEP_PX))
    moments = np.clip(np.linspace(0, 1, steps + 1), *exposure)
    by_move: dict[Move, Any] = defaultdict(float)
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
    screen, shares = dark_screen(frame.header), np.zeros(frame.header.planes_shape[:3])
    shares[slot.subframe, slot.color, slot.bit] = 1
    _add_frame(screen, frame, shares)
    return screen


def subframe_light(frame: Frame, subframe: int) -> Light:
    """Each mirror's levels as shares of the highest, (rows, columns, colors)."""
    device, colors, bits = frame.header.device, frame.header.colors, frame.header.bits
    mirrors = np.zeros((device.rows, device.columns, colors), np.float32)
    add_light(mirrors, frame.planes[subframe], device.columns, level_weights(colors, bits))
    return mirrors


def _pair(name: str, value: Any) -> Pair:
    try:
        first, second = value
        return float(first), float(second)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name}: expected two numbers, not {value!r}") from error
