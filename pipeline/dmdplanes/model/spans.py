"""When each frame is on screen. Times are exact fractions of a second until the last step."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, partial
from itertools import islice
from typing import Generic, NamedTuple, TypeVar

from dmdplanes.errors import DamagedError

from .frame import NS_PER_S, Frame
from .settings import DEFAULT_RATE_HZ, Settings

T = TypeVar("T")
U = TypeVar("U")
MILLISECOND_S = Fraction(1, 1000)


@dataclass(frozen=True)
class Span(Generic[T]):
    """A frame from `start_s` to `end_s`. It is loaded only if it is used."""

    load: Callable[[], T]
    start_s: Fraction
    end_s: Fraction


@dataclass(frozen=True)
class Timed(Generic[T]):
    """A frame that was selected for output, with its number and its time there."""

    content: T
    index: int
    time_ns: int
    duration_ns: int

    def with_content(self, content: U) -> "Timed[U]":
        return Timed(content, self.index, self.time_ns, self.duration_ns)


class Length(NamedTuple):
    """An estimate, for progress and the free-space check. Zero is unknown."""

    frames: int
    seconds: Fraction


def own_length_s(stated_s: Fraction, before_s: Fraction) -> Fraction:
    """Of a frame that no later timestamp ends: its stated duration, or that of the one before.

    A millisecond or less is what writers put down when they do not know.
    """
    return stated_s if stated_s > MILLISECOND_S else before_s or stated_s or 1 / DEFAULT_RATE_HZ


def from_timestamps(
    frames: Iterable[tuple[Callable[[], T], Fraction | None, Fraction]],
    warn: Callable[[str], None],
    zero_s: Fraction | None = None,
    last_frame_s: Callable[[Fraction], Fraction] = lambda own_s: own_s,
) -> Iterator[Span[T]]:
    """From (load, timestamp, stated duration). Time counts from `zero_s`, or the first frame.

    A frame lasts until the next one's timestamp. Where that is missing or no later, it has its own
    length. So has the last frame, unless `last_frame_s` makes another of it.
    """
    held: tuple[Callable[[], T], Fraction | None, Fraction] | None = None
    start_s = length_s = Fraction(0)
    try:
        for frame in frames:
            if held:
                load, before, stated_s = held
                if before is not None and frame[1] is not None and frame[1] > before:
                    length_s = frame[1] - before
                else:
                    length_s = own_length_s(stated_s, length_s)
                    warn("its timestamps are missing or go back, so frames keep their own length")
                yield Span(load, start_s, start_s + length_s)
                start_s += length_s
            elif zero_s is not None and frame[1] is not None:
                start_s = frame[1] - zero_s
            held = frame
    except DamagedError:
        if held:
            yield Span(held[0], start_s, start_s + own_length_s(held[2], length_s))
        raise
    if held:
        yield Span(held[0], start_s, start_s + last_frame_s(own_length_s(held[2], length_s)))


def frame_spans(frames: Iterable[Frame]) -> Iterator[Span[Frame]]:
    for frame in frames:
        start_s = Fraction(frame.time_ns, NS_PER_S)
        yield Span(
            partial(replace, frame), start_s, start_s + Fraction(frame.duration_ns, NS_PER_S)
        )


def one_after_another(inputs: Iterable[Iterable[Span[T]]]) -> Iterator[Span[T]]:
    offset_s = end_s = Fraction(0)
    for spans in inputs:
        for span in spans:
            end_s = offset_s + span.end_s
            yield Span(span.load, offset_s + span.start_s, end_s)
        offset_s = end_s


def select(spans: Iterable[Span[T]], settings: Settings) -> Iterator[Timed[Callable[[], T]]]:
    """Applies --start, --duration, --rate and --frames."""
    chosen = spans
    if settings.start or settings.duration:
        chosen = _window(chosen, settings.start, settings.duration)
    if settings.rate:
        chosen = _at_rate(chosen, settings.rate)
    time_ns = 0
    for index, span in enumerate(islice(chosen, settings.frames)):
        end_ns = max(time_ns + 1, round(span.end_s * NS_PER_S))
        yield Timed(span.load, index, time_ns, end_ns - time_ns)
        time_ns = end_ns


def loaded(frames: Iterable[Timed[Callable[[], T]]]) -> Iterator[Timed[T]]:
    for frame in frames:
        yield frame.with_content(frame.content())


def selected_length(whole: Length, settings: Settings) -> Length:
    """What `select` leaves of an input of this length."""
    seconds = max(Fraction(0), whole.seconds - settings.start)
    if settings.duration:
        seconds = min(seconds, settings.duration)
    if not seconds:
        return Length(0, Fraction(0))
    rate = settings.rate or whole.frames / whole.seconds
    frames = math.ceil(seconds * rate)
    if settings.frames and settings.frames < frames:
        return Length(settings.frames, settings.frames / rate)
    return Length(frames, seconds)


def _window(
    spans: Iterable[Span[T]], start_s: Fraction, duration_s: Fraction | None
) -> Iterator[Span[T]]:
    """Frames that cross an edge are trimmed to it, and dropped if a mere rounding error is left."""
    for span in spans:
        begin_s, end_s = max(span.start_s - start_s, Fraction(0)), span.end_s - start_s
        if duration_s and end_s > duration_s:
            end_s = duration_s
        sliver_s = min(span.end_s - span.start_s, duration_s or 1, MILLISECOND_S) / 1000
        if end_s - begin_s > sliver_s:
            yield Span(span.load, begin_s, end_s)
        if end_s == duration_s:
            return


def _at_rate(spans: Iterable[Span[T]], rate_hz: Fraction) -> Iterator[Span[T]]:
    """Each new frame shows what was on screen as it began."""
    # Containers round times to the millisecond, which must not make a frame late.
    grace_s = min(MILLISECOND_S, 1 / rate_hz / 4)
    count, last = 0, None
    for last in spans:
        load = cache(last.load)
        while count / rate_hz + grace_s < last.end_s:
            yield Span(load, count / rate_hz, (count + 1) / rate_hz)
            count += 1
    if last and not count:
        yield Span(last.load, Fraction(0), 1 / rate_hz)
