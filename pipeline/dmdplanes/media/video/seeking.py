"""The frames that are on screen at chosen times, without decoding most of those between."""

from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av

from dmdplanes.errors import DamagedError, Error

from ..source import Seeking, Warn, raise_if_not_at_fault
from .aspect import PixelAspects
from .decoding import BrokenStreamError, create_decoder, decoded_frames
from .deinterlace import deinterlaced
from .ending import Ending
from .packets import intact_packets
from .timestamps import DisplayOrder, Stamped
from .track import Track

_INDEX_SAMPLE_ENTRIES = 5000
_LAST_STRETCH_S = 2  # Enough frames to tell how long they usually are.
_FIRST_STEP_BACK_S = Fraction(1, 4)


def seeking_of(track: Track, first_s: Fraction, ending: Ending) -> Seeking | None:
    """`first_s` is the first frame's timestamp."""
    stream, stated = track.stream, track.container.duration
    if not stated or track.is_cut_short():
        return None
    try:
        track.seek(max(first_s, Fraction(stated, av.time_base)))
        last_key = next(track.packets(), None)
        if last_key is None or last_key.pts is None:
            return None
        track.seek(max(first_s, last_key.pts * track.time_base - _LAST_STRETCH_S))
        stamps = [packet.pts for packet in track.packets(ending.see) if not packet.is_discard]
    except av.FFmpegError as error:
        raise_if_not_at_fault(track.path, error)
        return None
    last_s = ending.last_start_s()
    if last_s is None or last_s < first_s or None in stamps or len(set(stamps)) < len(stamps):
        return None
    # An MP4's index lists every frame, and a Matroska file's its key frames.
    entries = stream.index_entries[:_INDEX_SAMPLE_ENTRIES]
    keys = max(1, sum(entry.is_keyframe for entry in entries))
    if track.format == "mov":
        frames, key_interval = len(stream.index_entries), len(entries) / keys
    else:
        usual_s = (max(stamps) - min(stamps)) * track.time_base / max(1, len(stamps) - 1)
        frames = 1 + round((last_s - first_s) / (usual_s or 1))
        key_interval = frames / max(1, len(stream.index_entries))
    return Seeking(last_s - first_s + ending.last_frame_s(), frames, key_interval, first_s)


class FrameFinder:
    def __init__(self, track: Track, first_s: Fraction, threads: int, warn: Warn) -> None:
        self._track, self._first_s, self._warn = track, first_s, warn
        self._decoder, self._aspects = create_decoder(track, threads), PixelAspects(track.stream)
        # In HEVC, such frames may still be referred to from a higher temporal layer.
        self._skips_unreferenced = self._decoder.name == "h264"
        self._wanted_s = first_s
        self._frames: Iterator[Stamped] = iter(())
        self._latest: deque[tuple[Fraction, Stamped]] = deque(maxlen=3)

    def on_screen_at(self, time_s: Fraction) -> Stamped:
        """By the file's own clock. Times must ascend from call to call."""
        self._wanted_s, back_s = time_s, Fraction(0)
        found = self._decode_on() if self._is_nearer_than_a_seek() else None
        while not found:
            # The key frame that a seek finds may be shown later than the frames that follow it.
            self._restart(time_s - back_s)
            skipped = self._skips_unreferenced
            found = self._decode_on()
            if (
                not found
                and time_s - back_s < self._first_s
                and skipped == self._skips_unreferenced
            ):
                raise Error(f"{self._track.path}: seeking in it fails")
            back_s = 4 * back_s or _FIRST_STEP_BACK_S
        return found

    def close(self) -> None:
        """Its frames refer back to it, so the decoder would stay until a garbage collection."""
        self._frames = iter(())

    def _is_nearer_than_a_seek(self) -> bool:
        if not self._latest:
            return False
        entries, time_base = self._track.stream.index_entries, self._track.time_base
        place = entries.search_timestamp(int(self._wanted_s / time_base))
        return place < 0 or entries[place].timestamp * time_base <= self._latest[-1][0]

    def _restart(self, time_s: Fraction) -> None:
        track, decoder, order = self._track, self._decoder, DisplayOrder()
        track.seek(max(time_s, min(self._first_s, Fraction(0))))
        decoder.flush_buffers()
        self._latest.clear()
        frames = decoded_frames(self._packets(order), decoder)
        stamped = (Stamped.of(f, track.time_base, self._aspects.of(f, decoder)) for f in frames)
        self._frames = deinterlaced(order.restamp(stamped))

    def _packets(self, order: DisplayOrder) -> Iterator[Any]:
        """Has the decoder skip what nothing refers to, if it is off screen by the wanted time."""
        passed_pts = None
        for number, packet in enumerate(intact_packets(self._track, self._warn)):
            pts = None if packet.is_discard else packet.pts
            is_passed = pts is not None and passed_pts is not None and pts < passed_pts
            is_skipped = is_passed and self._skips_unreferenced
            self._decoder.skip_frame = "NONREF" if is_skipped else "DEFAULT"
            if not is_skipped:
                order.note(number, packet)
            if pts is not None and not is_passed and pts * self._track.time_base <= self._wanted_s:
                passed_pts = pts
            yield packet

    def _decode_on(self) -> Stamped | None:
        """None if the decoder must start further back."""
        latest, path = self._latest, self._track.path
        try:
            while not latest or latest[-1][0] <= self._wanted_s:
                if not (stamped := next(self._frames, None)):
                    break
                if stamped.time_s is None or (latest and stamped.time_s <= latest[-1][0]):
                    raise Error(f"{path}: its timestamps go back, so it cannot be read in parts")
                latest.append((stamped.time_s, stamped))
                if stamped.was_interlaced and self._skips_unreferenced:
                    self._skips_unreferenced = False  # The deinterlacer needs every neighbor.
                    return None
        except BrokenStreamError as error:
            raise_if_not_at_fault(path, error)
            raise DamagedError(f"{path}: it is damaged ({error})") from error
        shown = [stamped for time_s, stamped in latest if time_s <= self._wanted_s]
        if not shown:
            return None
        has_neighbor = len(shown) > 1 or shown[-1].time_s == self._first_s
        return shown[-1] if has_neighbor or not shown[-1].was_interlaced else None
