"""A track's packets, up to where the container shows that data is missing."""

from collections.abc import Callable, Iterable, Iterator
from itertools import dropwhile, islice, pairwise
from typing import Any

import av
from xxhash import xxh3_64_intdigest

from dmdplanes.render.picture import MAX_PIXELS

from ..source import Warn, raise_if_not_at_fault
from .decoding import MissingDataError
from .matroska import ElementChain
from .timestamps import JOINABLE_FORMATS, is_clock_break
from .track import Track
from .truncation import VideoFile, keeps_transport_sync, may_be_stopped, other_track_goes_on

_JOIN_LOOKAHEAD_PACKETS = 2  # The parser hands a flag to a packet this much too early.
_MAX_GROUP_BYTES = 2**27
_LAST_BYTES = 2**18


def intact_packets(
    track: Track, warn: Warn, see: Callable[[Any], None] | None = None
) -> Iterator[Any]:
    """Ends with MissingDataError at such a place. `see` is as for `Track.packets`."""
    packets = track.packets(see)
    if track.format in JOINABLE_FORMATS:
        packets = _without_unfinished_frame(packets, track, warn)
    packets = _up_to_flagged_loss(packets, track, warn)
    if track.file and track.format == "matroska":
        return _up_to_broken_element(packets, track.file)
    return packets


def _without_unfinished_frame(packets: Iterator[Any], track: Track, warn: Warn) -> Iterator[Any]:
    """A recording may be stopped at any packet of its container, so inside its last frame."""
    recent, ahead = _RecentPackets(), list[Any]()
    while (packet := ahead.pop(0) if ahead else next(packets, None)) is not None:
        if track.may_have_ended():  # Looking ahead any sooner would delay a live pipe.
            ahead += islice(packets, _JOIN_LOOKAHEAD_PACKETS + 1 - len(ahead))
            if len(ahead) <= _JOIN_LOOKAHEAD_PACKETS:
                break
        recent.add(packet)
        yield packet
    else:
        return
    *whole, last = packet, *ahead
    for packet in whole:
        recent.add(packet)
    if not recent.packets or not _is_unfinished(last, recent.packets, track):
        yield from (*whole, last)
        return
    warn("stopped", "the recording was stopped inside its last frame, which is left out")
    for packet in whole:
        packet.is_corrupt = False  # The flag was meant for the last.
        yield packet


class _RecentPackets:
    """From the last key frame but one, since frames may refer back past a key frame."""

    def __init__(self) -> None:
        self.packets: list[Any] = []
        self._last_key = self._bytes = 0

    def add(self, packet: Any) -> None:
        if packet.is_keyframe:
            del self.packets[: self._last_key]
            self._last_key, self._bytes = len(self.packets), 0
        if self.packets or packet.is_keyframe:
            self.packets.append(packet)
            self._bytes += packet.size
        if self._bytes > _MAX_GROUP_BYTES:
            self.packets, self._last_key = [], 0


def _is_unfinished(last: Any, before: list[Any], track: Track) -> bool:
    """Only a decoder can tell, since a frame's length is stated nowhere."""
    if not may_be_stopped(track.bytes_from(-_LAST_BYTES), track.format, track.stream.id):
        return False
    stated = track.stream.codec_context

    def checksums(data: bytes) -> list[int] | None:
        """Of the frames that come out last. None if they have errors."""
        decoder: Any = av.CodecContext.create(stated.name, "r")
        decoder.extradata, decoder.thread_count = stated.extradata, 1
        decoder.options = {"max_pixels": str(MAX_PIXELS)}
        for packet in before:
            try:
                decoder.decode(packet)
            except av.InvalidDataError:  # As before the first key frame. Else it is reported later.
                continue
        try:
            frames = decoder.decode(av.Packet(data)) + decoder.decode(None)
        except av.FFmpegError as error:
            raise_if_not_at_fault(track.path, error)
            return None
        if any(frame.is_corrupt for frame in frames):
            return None
        return [xxh3_64_intdigest(frame.to_ndarray(format="gray").copy()) for frame in frames]

    as_it_is = checksums(bytes(last))
    if as_it_is is None or stated.name != "hevc":
        return as_it_is is None
    # This decoder reads on past the end without a word. What follows a whole frame has no effect.
    return checksums(bytes(last) + b"\x55" * 64) != as_it_is


def _up_to_flagged_loss(packets: Iterator[Any], track: Track, warn: Warn) -> Iterator[Any]:
    own_offset = end_offset = 0
    while (packet := next(packets, None)) is not None:
        own_offset = own_offset if packet.pos is None else packet.pos
        end_offset = (end_offset if packet.pos is None else packet.pos) + packet.size
        if not packet.is_corrupt:
            yield packet
            continue
        near = [packet, *islice(packets, _JOIN_LOOKAHEAD_PACKETS)]
        join = _join_among(near, track, warn) if track.format == "mpegts" else None
        if join is None:
            raise MissingDataError("data is missing")
        yield from near[:join]
        # The next recording may begin between key frames, as the first may.
        yield from list(_from_key_frame(near[join:])) or islice(_from_key_frame(packets), 1)
    size = track.container.size or 0
    if track.format == "yuv4mpegpipe" and end_offset < size:
        raise MissingDataError("its last frame is cut short")
    if (
        track.format in JOINABLE_FORMATS
        and track.file
        and other_track_goes_on(track.file, track.format == "mpegts", own_offset, end_offset)
    ):
        warn(
            "unread",
            f"its video ends {end_offset / size:.0%} into the file, and another track goes on, "
            "which is not read; give that recording as a file of its own",
        )


def _from_key_frame(packets: Iterable[Any]) -> Iterator[Any]:
    return dropwhile(lambda packet: not packet.is_keyframe, packets)


def _join_among(packets: list[Any], track: Track, warn: Warn) -> int | None:
    """Which packet begins another recording, if any. FFmpeg flags a join as it does lost data."""
    for index, (before, after) in enumerate(pairwise(packets), 1):
        if before.dts is None or after.dts is None:
            continue
        step = after.dts - before.dts
        is_break = is_clock_break(step * track.time_base)
        if after.is_keyframe and step <= 1.5 * (before.duration or 0):
            return index
        if after.is_keyframe or is_break:
            if track.file and None not in (before.pos, after.pos):
                if not keeps_transport_sync(track.file, before.pos, after.pos):
                    return None
            elif not is_break:
                return None
            if not is_break:
                warn("gap", "the recording has a gap, through which the frame before it is held")
            return index
    return None


def _up_to_broken_element(packets: Iterator[Any], video: VideoFile) -> Iterator[Any]:
    with video.open("rb") as file:
        elements = ElementChain(file)
        for packet in packets:
            if not elements.is_whole_up_to(packet.pos or 0):
                raise MissingDataError("data is missing")
            yield packet
        if not elements.is_whole_up_to(None):
            raise MissingDataError("data is missing")
