"""Single frames of a clip, taken at chosen times."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction

from dmdplanes.media.source import Seeking, Source
from dmdplanes.model.frame import NS_PER_S
from dmdplanes.model.settings import Settings
from dmdplanes.model.spans import Length, Timed, loaded, selected_length
from dmdplanes.render.picture import Picture

from .measurement import Clip
from .meter import Meter, brightened


def selected_seeking(source: Source, chosen: Settings) -> Seeking | None:
    """For the stretch that the settings select, if its frames can be reached by seeking."""
    if chosen.frames or not (whole := source.seeking()):
        return None
    seconds = selected_length(Length(whole.frames, whole.seconds), chosen).seconds
    frames = math.ceil(whole.frames * seconds / whole.seconds)
    return whole._replace(seconds=seconds, frames=frames) if seconds else None


def frames_at(
    source: Source, chosen: Settings, seeking: Seeking, times_s: Sequence[Fraction]
) -> Iterator[Timed[Picture]]:
    """What is on screen at these ascending times of the selected stretch. Each lasts 1 ns."""
    in_file_s = [_time_in_file_s(time_s, chosen) for time_s in times_s]
    if chosen.decode == "gpu":  # Only reading on from a time goes through the GPU's decoder.
        pictures: Iterator[Picture] = (_first_picture_from(source, time_s) for time_s in in_file_s)
    else:
        pictures = source.pictures_at(in_file_s, seeking)
    for time_s, picture in zip(times_s, pictures, strict=True):
        # A frame's number only moves the dither, for which any that follows the time will do.
        yield Timed(picture, round(1000 * time_s), 0, 1)


def frames_of(
    meter: Meter, clip: Clip, times_s: Sequence[Fraction] | None
) -> Iterable[Timed[Picture]]:
    """The frames that measuring a clip renders: all, or the one at each of some ascending times."""
    source = meter.open(clip, {})
    chosen = meter.selection(clip, source)
    frames, are_key_frames = meter.frames(source, chosen)
    if not times_s:
        return brightened(loaded(frames), meter.request, settles_at_once=are_key_frames)
    seeking = None if are_key_frames else selected_seeking(source, chosen)
    picked = frames_at(source, chosen, seeking, times_s) if seeking else _passing(frames, times_s)
    return brightened(picked, meter.request, settles_at_once=True)


def _passing(
    frames: Iterable[Timed[Callable[[], Picture]]], times_s: Sequence[Fraction]
) -> Iterator[Timed[Picture]]:
    """`frames_at`, for a file that must be read from its start."""
    times_ns, taken = [int(time_s * NS_PER_S) for time_s in times_s], 0
    for frame in frames:
        if (passed := bisect_left(times_ns, frame.time_ns + frame.duration_ns)) > taken:
            yield from [frame.with_content(frame.content())] * (passed - taken)
        if (taken := passed) == len(times_ns):
            return


def _time_in_file_s(time_s: Fraction, chosen: Settings) -> Fraction:
    """Under --rate, a frame shows what was on screen just after it began, as in `select`."""
    if rate := chosen.rate:
        time_s = math.floor(time_s * rate) / rate + min(Fraction(1, 1000), 1 / rate / 4)
    return chosen.start + time_s


def _first_picture_from(source: Source, time_s: Fraction) -> Picture:
    for span in source.spans(time_s):
        if span.end_s > time_s:
            break
    return span.load()
