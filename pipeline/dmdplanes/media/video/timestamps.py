"""Repairs a video's timestamps: those given in decoding order, and jumps of the clock."""

from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import islice
from statistics import median_low
from typing import Any, NamedTuple

import av

from dmdplanes.model.settings import DEFAULT_RATE_HZ

from ..source import Warn

JOINABLE_FORMATS = ("mpegts", "mpeg")
"""Recordings in these may be joined end to end, or made with breaks."""

_JUMP_FROM_S = 10
_JUMP_OVER_NEIGHBORS = 10
_USUAL_OF_FRAMES = 5
_JUMP_NOTICE = "its clock jumps, as at a join; each jump counts as one frame"
_MAX_OVERTAKING_FRAMES = 16  # The most B-frames in a row that H.264 and HEVC encoders write.
_MAX_PENDING_PACKETS = 128


class Stamped(NamedTuple):
    frame: av.VideoFrame
    time_s: Fraction | None
    stated_s: Fraction
    """The frame's duration as the file states it, or 0."""
    pixel_aspect: Fraction
    was_interlaced: bool = False

    @classmethod
    def of(
        cls, frame: av.VideoFrame, time_base: Fraction, pixel_aspect: Fraction = Fraction(1)
    ) -> "Stamped":
        time_s = None if frame.pts is None else frame.pts * time_base
        return cls(
            frame, time_s, (frame.duration or 0) * time_base, pixel_aspect, frame.interlaced_frame
        )


class _Packet(NamedTuple):
    number: int
    pts: int

    def should_precede(self, other: "_Packet | None") -> bool:
        """Read earlier and stamped earlier. A jump of the clock never looks like this."""
        return other is not None and self.number < other.number and self.pts < other.pts


class DisplayOrder:
    """AVI and ASF stamp packets in decoding order, as do copies made from them.

    A decoder gives frames in display order, each with its packet's stamp, so B-frames come with
    stamps that are too late. A frame is held back only while an earlier stamp is still to come,
    which in a rightly stamped file is never.
    """

    def __init__(self) -> None:
        self._pending: deque[_Packet] = deque(maxlen=_MAX_PENDING_PACKETS)

    def noting(self, packets: Iterable[Any]) -> Iterator[Any]:
        """The packets must pass through here on their way to the decoder."""
        for number, packet in enumerate(packets):
            self.note(number, packet)
            yield packet

    def note(self, number: int, packet: Any) -> None:
        if packet.pts is not None and not packet.is_discard:
            self._pending.append(_Packet(number, packet.pts))

    def restamp(self, frames: Iterable[Stamped]) -> Iterator[Stamped]:
        held: deque[Stamped] = deque()
        stamps: deque[tuple[_Packet | None, Fraction | None, Fraction]] = deque()

        def release() -> Stamped:
            _, time_s, stated_s = stamps.popleft()
            return held.popleft()._replace(time_s=time_s, stated_s=stated_s)

        for stamped in frames:
            packet, place = self._take(stamped.frame.pts), len(stamps)
            while packet and place and packet.should_precede(stamps[place - 1][0]):
                place -= 1
            held.append(stamped)
            stamps.insert(place, (packet, stamped.time_s, stamped.stated_s))
            while held:
                awaited = [other for other in self._pending if other.should_precede(stamps[0][0])]
                if awaited and len(held) <= _MAX_OVERTAKING_FRAMES:
                    break
                for lost in awaited:  # Some packets never give a frame.
                    self._pending.remove(lost)
                yield release()
        while held:
            yield release()

    def _take(self, pts: int | None) -> _Packet | None:
        packet = next((packet for packet in self._pending if packet.pts == pts), None)
        if packet:
            self._pending.remove(packet)
        return packet


def is_clock_break(step_s: Fraction) -> bool:
    """Whether a step between timestamps may be a jump. Its neighbors settle a forward one."""
    return step_s < 0 or step_s > _JUMP_FROM_S


def without_jumps(frames: Iterable[Stamped], warn: Warn) -> Iterator[Stamped]:
    """Moves the later timestamps, so that each jump of the clock lasts one usual frame."""
    recent_s: deque[Fraction] = deque(maxlen=_USUAL_OF_FRAMES)
    remaining, ahead = iter(frames), list[Stamped]()
    before, last_timed, offset_s = None, None, Fraction(0)
    while stamped := ahead.pop() if ahead else next(remaining, None):
        step_s = _step_s(before, stamped)
        if before and is_clock_break(step_s):
            ahead += islice(remaining, 1)
            next_s = _step_s(stamped, ahead[0]) if ahead else Fraction(0)
            neighbor_s = max([next_s, *islice(reversed(recent_s), 1), before.stated_s])
            if step_s < 0 or step_s > _JUMP_OVER_NEIGHBORS * neighbor_s:
                usual_s = median_low(recent_s or [before.stated_s or 1 / DEFAULT_RATE_HZ])
                offset_s, step_s = offset_s + usual_s - step_s, usual_s
                warn("jump", _JUMP_NOTICE)
        # Across frames with no stamps, which keep their own length anyway.
        is_after_untimed = last_timed is not before and last_timed and stamped.time_s is not None
        if is_after_untimed and not 0 < _step_s(last_timed, stamped) <= _JUMP_FROM_S:
            warn("jump", _JUMP_NOTICE)
        last_timed = last_timed if stamped.time_s is None else stamped
        if step_s > 0:
            recent_s.append(step_s)
        before, time_s = stamped, stamped.time_s
        yield stamped if time_s is None else stamped._replace(time_s=time_s + offset_s)


def _step_s(before: Stamped | None, after: Stamped) -> Fraction:
    if not before or before.time_s is None or after.time_s is None:
        return Fraction(0)
    return after.time_s - before.time_s
