"""A long video in parts that begin at key frames, and add up to exactly the whole."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64

from dmdplanes.errors import Error, raise_if_out_of_resources
from dmdplanes.media.source import Source
from dmdplanes.media.video import VideoSource
from dmdplanes.model.frame import NS_PER_S
from dmdplanes.model.spans import Timed
from dmdplanes.render.picture import Picture
from dmdplanes.system.inputs import is_dump

from .adder import FileProgress
from .measurement import Clip, Measurement
from .meter import Meter

# Each part also decodes up to one key interval before its start, and sends its sums across.
PART_FRAMES = 1500
Seam = tuple[int, int, int]
"""The number, time and checksum of the frame at which two parts meet."""


MeasuredPart = tuple[Seam, Measurement, Seam | None]
"""Between the seam that it begins with, and that of the next part if there is one."""


class Part(NamedTuple):
    first_frame: int
    start_s: Fraction
    end_s: Fraction | None


def split(meter: Meter, clip: Clip) -> list[Part]:
    """None at all if the file must be read in one go."""
    duty = meter.request.duty
    try:
        chosen = clip.trimmed(meter.request.settings)
        is_selected = chosen.rate or chosen.start or chosen.duration or chosen.frames
        if is_selected or duty.caic or duty.quick or is_dump(clip.path):
            return []
        source = meter.open(clip, {})
        keys = source.key_frames() if isinstance(source, VideoSource) and source.can_seek() else []
    except Error as error:
        raise_if_out_of_resources(error, clip.path)
        return []  # Reading it in one go will say why.
    starts = [(0, Fraction(0))]
    for number, time_s in keys:
        if min(number - starts[-1][0], 2 * (keys[-1][0] - number)) >= PART_FRAMES:
            starts.append((number, time_s))
    ends = [*(time_s for _, time_s in starts[1:]), None]
    parts = [Part(*start, end_s) for start, end_s in zip(starts, ends, strict=True)]
    return parts if len(parts) > 1 else []


def measure_part(meter: Meter, clip: Clip, part: Part) -> MeasuredPart | None:
    """None if it fails."""
    notices: dict[str, str] = {}
    seams: list[Seam] = []

    def checksum(picture: Picture) -> int:
        digest = xxh3_64()
        for plane in picture.planes:
            digest.update(np.ascontiguousarray(meter.backend.download(plane)).data)
        return digest.intdigest()

    def frames(source: Source) -> Iterator[Timed[Picture]]:
        spans = source.spans(part.start_s)
        for index, span in enumerate(
            (span for span in spans if span.start_s >= part.start_s), part.first_frame
        ):
            time_ns, picture = round(span.start_s * NS_PER_S), span.load()
            past_end = part.end_s is not None and span.start_s >= part.end_s
            if past_end or not seams:
                seams.append((index, time_ns, checksum(picture)))
            if past_end:
                return
            yield Timed(picture, index, time_ns, round(span.end_s * NS_PER_S) - time_ns)

    try:
        source = meter.open(clip, notices)
        measured = meter.add_up(source, meter.jobs(frames(source)), FileProgress(clip.path))
    except Error as error:
        raise_if_out_of_resources(error, clip.path)
        return None
    measured.notices = notices
    return seams[0], measured, seams[1] if len(seams) > 1 else None


def join_parts(earlier: MeasuredPart | None, later: MeasuredPart | None) -> MeasuredPart | None:
    """None unless the earlier part saw the very frame that the later one began with."""
    if not earlier or not later:
        return None
    (start, first, first_end), (second_start, second, end) = earlier, later
    if first_end != second_start or not first.dwell_times or not second.dwell_times:
        return None
    both = replace(
        first.with_findings_of(second),
        frames=first.frames + second.frames,
        duration_ns=first.duration_ns + second.duration_ns,
        sums=first.sums.plus(second.sums),
        dwell_times=first.dwell_times.then(second.dwell_times),
    )
    return start, both, end
