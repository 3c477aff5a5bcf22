"""The part of an export's sidecar that says when each plane is shown."""

import math
from collections.abc import Sequence

from dmdplanes.controllers.selection import PlaneIndex
from dmdplanes.errors import notice
from dmdplanes.model.frame import Header
from dmdplanes.model.sequence.timing import Timing

_MOST_SLOT_TIMES = 12_000  # In all timelines together, which makes about a megabyte.
_FEWEST_TIMELINES = 16


def timeline_keys(header: Header, durations_ns: list[int], origin: object) -> dict[str, object]:
    """The first frame's timeline, and one for each other length of frame while those are few."""
    timings = {duration_ns: header.timing(duration_ns) for duration_ns in set(durations_ns)}
    repeats = {duration_ns: header.repeats(duration_ns) for duration_ns in timings}
    if not (fastest := max(timings.values(), key=lambda timing: timing.rate_hz)).holds_fit:
        notice(
            f"{origin}: its timeline holds a plane for {fastest.times[0].hold_us:.3g} us, and the "
            f"{header.device.name} needs {fastest.min_hold_us:.3g} us; see `dmdplanes sequence`"
        )
    frames_by_duration, exact_keys = _by_duration(durations_ns), {}
    most = max(_FEWEST_TIMELINES, _MOST_SLOT_TIMES // len(header.slots))
    if len(frames_by_duration) > most:
        frames_by_duration = _by_nearest_rate(durations_ns, timings, most)
        error = max(
            abs(timings[durations_ns[frame]].rate_hz / timings[shared_ns].rate_hz - 1)
            for shared_ns, frames in frames_by_duration.items()
            for frame in frames
        )
        notice(
            f"{origin}: its frames have {len(timings):,} lengths, so its sidecar gives like ones "
            f"one timeline, up to {100 * error:.2g}% off; lit_us_per_weight has the exact times"
        )
        exact_keys = {
            "max_timeline_error": error,
            "min_hold_us": fastest.min_hold_us,
            "lit_us_per_weight": [timings[own].lit_us_per_weight for own in durations_ns],
        }
    first, *others = (
        {"frames": frames, "timeline": [time._asdict() for time in timings[duration_ns].times]}
        for duration_ns, frames in frames_by_duration.items()
    )
    return {
        "refresh_hz": header.refresh_hz,
        "repeats": [repeats[duration_ns] for duration_ns in durations_ns],
        "timeline": first["timeline"],
        "other_timelines": others,
        **exact_keys,
    }


def _by_duration(durations_ns: list[int]) -> dict[int, list[int]]:
    frames_by_duration: dict[int, list[int]] = {}
    for frame, duration_ns in enumerate(durations_ns):
        # The frames of one rate differ by the rounding of their times.
        alike = {duration_ns - 1, duration_ns + 1} & frames_by_duration.keys()
        frames_by_duration.setdefault(min(alike, default=duration_ns), []).append(frame)
    return frames_by_duration


def _by_nearest_rate(
    durations_ns: list[int], timings: dict[int, Timing], most: int
) -> dict[int, list[int]]:
    """Each group goes by the length of its middle frame, or of the first frame if it has that."""
    logs = [math.log(timings[duration_ns].rate_hz) for duration_ns in durations_ns]
    step = (max(logs) - min(logs)) / (most - 1) or 1
    groups: dict[int, list[int]] = {}
    for frame, log in enumerate(logs):
        groups.setdefault(round((log - logs[0]) / step), []).append(frame)
    shared = {
        place: sorted(frames, key=logs.__getitem__)[len(frames) // 2] if place else 0
        for place, frames in groups.items()
    }
    return {durations_ns[shared[place]]: frames for place, frames in groups.items()}


def plane_lit_us(timing: Timing, planes: Sequence[PlaneIndex] | None) -> list[float]:
    """For each of `planes`, over all its slots. With None, for each slot."""
    if planes is None:
        return [time.lit_us for time in timing.times]
    lit = list(zip(timing.slots, timing.times, strict=True))
    return [sum(time.lit_us for slot, time in lit if slot[:3] == own) for own in planes]
