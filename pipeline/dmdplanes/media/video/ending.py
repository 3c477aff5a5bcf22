"""How long a video's last frame lasts, which no later frame's timestamp can say."""

import os
import re
import struct
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from statistics import median_low
from typing import Any

import av

from dmdplanes.model.spans import MILLISECOND_S, own_length_s
from dmdplanes.system.messages import time_text

from ..source import Warn
from .ffmpeg import as_fraction
from .matroska import empty_blocks
from .timestamps import JOINABLE_FORMATS, is_clock_break
from .track import Track

_FORMATS_THAT_STATE_AN_END = ("matroska", "mov", "flv", "asf")  # For others, FFmpeg estimates it.
_FORMATS_WITHOUT_DURATIONS = ("flv", "asf")
_LONG_HOLD_S = 1
_RECENT_FRAMES = 32
_IVF_FRAME_HEADER_BYTES = 12
_EMPTY_IVF_FRAME = re.compile(rb"\0{4}(.{8})", re.DOTALL)  # Its size, and its timestamp.


@dataclass
class _Sound:
    """One sound track's packets since its clock last jumped. Times are in its own ticks."""

    time_base: Fraction
    start: int
    end: int
    offset: int = 0


class Ending:
    """Give `see` to `Track.packets`, and ask `last_frame_s` once they have all been read."""

    def __init__(
        self, track: Track, reopen: Callable[..., AbstractContextManager[Track]], warn: Warn
    ) -> None:
        self._track, self._reopen, self._warn = track, reopen, warn
        self._may_jump = track.format in JOINABLE_FORMATS
        self._sounds: dict[int, _Sound] = {}
        self._stamps: deque[int] = deque(maxlen=_RECENT_FRAMES)
        self._last_stamp = self._last_ticks = self._repeats_end = self._offset = self._bytes = 0

    def see(self, packet: Any) -> None:
        stamp = packet.dts if self._track.format == "avi" else packet.pts
        if stamp is None and packet.size and packet.stream is self._track.stream:
            self._last_stamp += packet.duration or 0  # MPEG-PS stamps only some of its frames.
            self._offset = packet.pos or self._offset
        if stamp is None or packet.is_discard:
            return
        if packet.stream is not self._track.stream:
            self._see_sound(packet, stamp)
        elif not packet.size:
            self._repeats_end = stamp + (packet.duration or 0)
        else:
            step = stamp - self._last_stamp
            # B-frames step back a little, and a jump of the clock further.
            is_jump = self._may_jump and step < 0 and -step * self._track.time_base > _LONG_HOLD_S
            if step >= 0 or is_jump or not self._stamps:
                self._last_stamp, self._last_ticks = stamp, packet.duration or 0
            self._stamps.append(stamp)
            self._offset, self._bytes = packet.pos or self._offset, packet.size

    def _see_sound(self, packet: Any, stamp: int) -> None:
        sound = self._sounds.get(packet.stream.index)
        if not sound or (
            self._may_jump and is_clock_break((stamp - sound.end) * sound.time_base + _LONG_HOLD_S)
        ):
            sound = _Sound(as_fraction(packet.time_base), stamp, stamp)
            self._sounds[packet.stream.index] = sound
        sound.end, sound.offset = stamp + (packet.duration or 0), packet.pos or sound.offset

    def last_start_s(self) -> Fraction | None:
        """The last frame's timestamp."""
        return self._last_stamp * self._track.time_base if self._stamps else None

    def last_frame_s(self, own_s: Fraction | None = None) -> Fraction:
        """`own_s` is its stated duration or that of the frame before, if it was decoded."""
        time_base = self._track.time_base
        stated_s, start_s = self._last_ticks * time_base, self._last_stamp * time_base
        steps_s = [(b - a) * time_base for a, b in pairwise(sorted(set(self._stamps)))]
        length_s = own_s or own_length_s(stated_s, steps_s[-1] if steps_s else Fraction(0))
        if not self._stamps:
            return length_s
        sound_s = self._sound_end_s(start_s) - start_s
        rest_s = self._stated_end_s() - start_s
        if abs(rest_s - length_s) > MILLISECOND_S and rest_s > -MILLISECOND_S:
            length_s = self._up_to_stated_end(length_s, rest_s, steps_s, sound_s)
        length_s = max(length_s, self._repeated_s(stated_s))
        if sound_s - length_s > _LONG_HOLD_S:
            self._warn_of_hold(sound_s, "its sound goes on after its video")
            return sound_s
        return length_s

    def _up_to_stated_end(
        self, own_s: Fraction, rest_s: Fraction, steps_s: list[Fraction], sound_s: Fraction
    ) -> Fraction:
        if self._has_stated_duration():
            return own_s
        usual_s = median_low(steps_s or [own_s])
        if rest_s <= MILLISECOND_S:  # The file ends as it begins, so it is no long, idle frame.
            return usual_s if own_s > 2 * usual_s else own_s
        if rest_s - usual_s > _LONG_HOLD_S:
            what = "its sound goes on" if rest_s - sound_s < _LONG_HOLD_S else "it is said to go on"
            self._warn_of_hold(rest_s, f"{what} after its video")
        return rest_s

    def _warn_of_hold(self, length_s: Fraction, cause: str) -> None:
        held = time_text(float(length_s))
        self._warn("hold", f"{cause}, so its last frame stays for {held}, as in a player")

    def _stated_end_s(self) -> Fraction:
        """Negative if there is none."""
        duration = self._track.container.duration
        is_stated = duration and self._track.format in _FORMATS_THAT_STATE_AN_END
        if self._track.format == "asf" and self._track.stream.codec_context.reorder_depth:
            is_stated = False  # Its stamps are times of decoding, and its end is one of display.
        if self._track.format == "flv" and _is_smaller_than_stated(self._track):
            is_stated = False  # It was cut between two packets, and that is the original's end.
        return Fraction(duration or 0, av.time_base) if is_stated else Fraction(-1)

    def _has_stated_duration(self) -> bool:
        """FFmpeg fills in a missing duration from a guessed frame rate, unless told not to."""
        track = self._track
        is_missing = self._last_ticks * track.time_base <= MILLISECOND_S
        if is_missing or track.format in _FORMATS_WITHOUT_DURATIONS:
            return False
        if track.format != "matroska" or not track.file:
            return True
        with self._reopen(fflags="+nofillin", skip_frame="all") as plain:
            with suppress(av.FFmpegError):
                plain.seek(self._last_stamp * track.time_base)
            return any(each.duration for each in plain.packets() if each.pts == self._last_stamp)

    def _repeated_s(self, each_s: Fraction) -> Fraction:
        """Of the last frame together with the empty packets that repeat it; 0 if none do.

        For most containers FFmpeg drops those, so they are counted in the bytes after that frame.
        """
        track, count = self._track, 0
        if track.format == "avi":
            after = track.bytes_from(self._offset + self._bytes + self._bytes % 2)
            count, each_s = _empty_avi_chunks(after, track.stream.index), track.time_base
        elif track.format == "ivf":
            after = track.bytes_from(self._offset + _IVF_FRAME_HEADER_BYTES + self._bytes)
            stamps = [int.from_bytes(own, "little") for own in _EMPTY_IVF_FRAME.findall(after)]
            if stamps and len(after) == len(stamps) * _IVF_FRAME_HEADER_BYTES:
                count = len(stamps)
                each_s = (stamps[-1] - self._last_stamp) * track.time_base / count
        elif track.format == "matroska" and self._last_ticks:
            count = empty_blocks(track.bytes_from(self._offset), self._bytes)
        elif self._repeats_end:
            return (self._repeats_end - self._last_stamp) * track.time_base
        return (1 + count) * each_s if count else Fraction(0)

    def _sound_end_s(self, start_s: Fraction) -> Fraction:
        """Of a joined recording, only the sound that plays along with the last frame counts."""
        ends_s = [
            sound.end * sound.time_base
            for sound in self._sounds.values()
            if not self._may_jump
            or (
                sound.offset > self._offset
                and sound.start * sound.time_base <= start_s + _LONG_HOLD_S
            )
        ]
        return max(ends_s, default=start_s)


def _is_smaller_than_stated(flv: Track) -> bool:
    if not flv.file:
        return True  # There is no telling.
    with flv.file.open("rb") as file:
        stated = re.search(rb"\x08filesize\0(.{8})", file.read(2**12), re.DOTALL)
        return bool(stated and struct.unpack(">d", stated[1])[0] > file.seek(0, os.SEEK_END))


def _empty_avi_chunks(data: bytes, track_index: int) -> int:
    """How many of an AVI track's frames among these chunks have no data."""
    own, count, at = re.compile(rb"%02dd[bc]" % track_index), 0, 0
    while at + 8 <= len(data):
        name, size = data[at : at + 4], int.from_bytes(data[at + 4 : at + 8], "little")
        count += not size and bool(own.fullmatch(name))
        at += 12 if name in (b"LIST", b"RIFF") else 8 + size + size % 2
    return count
