"""Adds up a file's frames, however long they last."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from fractions import Fraction
from typing import NamedTuple

from dmdplanes.errors import Error
from dmdplanes.model.frame import NS_PER_S
from dmdplanes.model.spans import Timed
from dmdplanes.render.backends.base import Accumulator, Job
from dmdplanes.render.plan import Plan
from dmdplanes.render.repeats import same_picture
from dmdplanes.system.messages import time_text
from dmdplanes.system.threads import read_ahead

from .measurement import Measurement, ProgressCallback
from .sums import LevelSums

_DAY_NS = 86_400 * NS_PER_S  # It fits 64-bit sums, even at 16 bits and two subframes.
_MAX_FRAME_NS = 30 * _DAY_NS
_DECODED_AHEAD = 4


class FileProgress(NamedTuple):
    """What errors and progress say of the file that some frames come from."""

    origin: object
    start_s: Fraction = Fraction(0)
    expected_s: Fraction = Fraction(0)
    on_progress: ProgressCallback = lambda _: None


def add_frames(
    frames: Iterable[Timed[list[Job]]],
    full_level: int,
    new_accumulator: Callable[[Plan], Accumulator],
    file: FileProgress,
) -> Measurement:
    """`full_level` is what a frame's jobs add for a mirror that is fully on."""

    def checked() -> Iterator[Timed[list[Job]]]:
        for frame in frames:
            check_duration(frame, file.origin)
            file.on_progress(
                frame.duration_ns / NS_PER_S / file.expected_s if file.expected_s else 0
            )
            yield frame

    accumulator, parts = None, []
    count = total_ns = held_ns = 0
    with closing(read_ahead(_merge_repeats(checked()), _DECODED_AHEAD)) as decoded:
        for jobs, duration_ns, repeats in decoded:
            accumulator = accumulator or new_accumulator(jobs[0].plan)
            count, total_ns = count + repeats, total_ns + duration_ns
            for begun_ns in range(0, duration_ns, _DAY_NS):
                stretch_ns = min(_DAY_NS, duration_ns - begun_ns)
                if (held_ns := held_ns + stretch_ns) * full_level >= 2**64:
                    parts.append(accumulator.take())
                    held_ns = stretch_ns
                for job in jobs:
                    accumulator.add(job, stretch_ns)
    if not accumulator:
        start = f"ends before --start {time_text(float(file.start_s))}"
        raise Error(f"{file.origin}: it {start if file.start_s else 'has no frames'}")
    last_part, dwell_times = accumulator.finish()
    sums = LevelSums([*parts, last_part], full_level * total_ns)
    return Measurement(count, total_ns, sums, dwell_times)


def check_duration(frame: Timed[list[Job]], origin: object) -> None:
    if frame.duration_ns > _MAX_FRAME_NS:
        raise Error(
            f"{origin}: frame {frame.index} lasts over 30 days; shorten it, and give its time on "
            "screen as `seconds` in a playlist"
        )


def _merge_repeats(frames: Iterable[Timed[list[Job]]]) -> Iterator[tuple[list[Job], int, int]]:
    """Each picture once, with how long it stays and how many frames show it."""

    def repeats(first: Job, second: Job) -> bool:
        return not first.plan.dithers and same_picture(first.picture, second.picture)

    held: list[Job] = []
    duration_ns = count = 0
    for frame in frames:
        if held and not all(map(repeats, held, frame.content)):
            yield held, duration_ns, count
            duration_ns = count = 0
        held, duration_ns, count = frame.content, duration_ns + frame.duration_ns, count + 1
    if held:
        yield held, duration_ns, count
