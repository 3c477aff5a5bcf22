"""A long video in parts that begin at key frames, and add up to exactly the whole."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from pathlib import Path

import numpy as np
from xxhash import xxh3_64

from dmdplanes.errors import Error
from dmdplanes.media.source import Source
from dmdplanes.media.video import VideoSource
from dmdplanes.model.frame import NS_PER_S
from dmdplanes.model.spans import Timed
from dmdplanes.render.picture import Picture
from dmdplanes.system.inputs import is_dump

from .adder import FileProgress
from .measurement import Measurement
from .meter import Meter
from .runs import Runs

# Each part also decodes up to one key interval before its start, and sends its sums across.
PART_FRAMES = 1500
Seam = tuple[int, int, int]
"""The number, time and checksum of the frame at which two parts meet."""


@dataclass(frozen=True)
class Part:
    first_frame: int
    start_s: Fraction
    end_s: Fraction | None


@dataclass
class PartMeasurement:
    measured: Measurement
    first: Seam
    following: Seam | None


def split(meter: Meter, path: Path) -> list[Part]:
    """None at all if the file must be read in one go."""
    request, settings = meter.request, meter.request.settings
    chosen = settings.rate or settings.start or settings.duration or settings.frames
    try:
        if (
            chosen
            or settings.decode == "gpu"
            or request.duty.caic
            or request.duty.quick
            or is_dump(path)
        ):
            return []
        source = meter.open(path, {})
        keys = source.key_frames() if isinstance(source, VideoSource) and source.can_seek() else []
    except Error:
        return []  # Reading it in one go will say why.
    starts = [(0, Fraction(0))]
    for number, time_s in keys:
        if min(number - starts[-1][0], 2 * (keys[-1][0] - number)) >= PART_FRAMES:
            starts.append((number, time_s))
    ends = [*(time_s for _, time_s in starts[1:]), None]
    parts = [Part(*start, end_s) for start, end_s in zip(starts, ends, strict=True)]
    return parts if len(parts) > 1 else []


def measure_part(meter: Meter, path: Path, part: Part) -> PartMeasurement | None:
    """None if it fails."""
    notices: dict[str, str] = {}
    seams: list[Seam] = []

    def frames(source: Source) -> Iterator[Timed[Picture]]:
        spans = source.spans(part.start_s)
        for index, span in enumerate(
            (span for span in spans if span.start_s >= part.start_s), part.first_frame
        ):
            time_ns, picture = round(span.start_s * NS_PER_S), span.load()
            past_end = part.end_s is not None and span.start_s >= part.end_s
            if past_end or not seams:
                seams.append((index, time_ns, _checksum(picture)))
            if past_end:
                return
            yield Timed(picture, index, time_ns, round(span.end_s * NS_PER_S) - time_ns)

    try:
        source = meter.open(path, notices)
        measured = meter.add_up(meter.jobs(frames(source)), FileProgress(path)).on_host()
    except Error:
        return None
    measured.decoded_on = ["cpu"]
    measured.notices, measured.used_options = notices, sorted(source.context.used_options)
    return PartMeasurement(measured, seams[0], seams[1] if len(seams) > 1 else None)


def join_parts(*parts: PartMeasurement | None) -> PartMeasurement | None:
    """None unless each part saw the very frame that the next began with."""

    def join(
        earlier: PartMeasurement | None, later: PartMeasurement | None
    ) -> PartMeasurement | None:
        if not earlier or not later or earlier.following != later.first:
            return None
        first, second = earlier.measured, later.measured
        assert isinstance(first.runs, Runs)
        assert isinstance(second.runs, Runs)
        measured = Measurement(first.sums + second.sums, first.runs.then(second.runs))
        measured.decoded_on = first.decoded_on
        measured.notices = first.notices | second.notices
        measured.used_options = sorted({*first.used_options, *second.used_options})
        return PartMeasurement(measured, earlier.first, later.following)

    return reduce(join, parts)


def _checksum(picture: Picture) -> int:
    digest = xxh3_64()
    for plane in picture.planes:
        digest.update(np.ascontiguousarray(plane).data)
    return digest.intdigest()
