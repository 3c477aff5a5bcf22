"""Packets to frames, stopping at the first sign of damage."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import cycle, dropwhile, islice, pairwise
from pathlib import Path
from typing import Any

import av

from dmdplanes.render.picture import MAX_PIXELS

from ..source import Warn
from .matroska import ElementChain
from .timestamps import JOINABLE_FORMATS, is_clock_break
from .track import Track
from .truncation import keeps_transport_sync, other_track_goes_on

_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
_SIZE_HEADERS = {
    **dict.fromkeys(("mpeg1video", "mpeg2video"), rb"\0\0\x01\xb3(...)"),  # The sequence header
    "mpeg4": rb"\0\0\x01\x20(.*?)\0\0\x01",  # The video object layer
}
_SPARE_THREADS = 4
_MAX_THREADS = 16  # FFmpeg's own ceiling; each thread holds a frame.
_MAX_H264_DELAY_FRAMES = 16
_TAIL_BYTES = 32_000_000
_JOIN_LOOKAHEAD_PACKETS = 2  # The parser hands a flag to a packet this much too early.


def decoder_threads(cores: int, is_live: bool) -> int:
    """Frame threads often wait for each other, so spare ones keep the cores busy.

    Each also holds a frame back, which a live pipe would feel.
    """
    spare = 0 if cores == 1 else 1 if is_live else _SPARE_THREADS
    return min(cores + spare, _MAX_THREADS)


def create_decoder(track: Track, threads: int) -> Any:
    """Every frame that is shown comes from a decoder made here."""
    stream = track.stream
    decoder: Any = stream.codec_context
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    if tags.get("alpha_mode") == "1" and decoder.name in _ALPHA_DECODERS:
        decoder = av.CodecContext.create(_ALPHA_DECODERS[decoder.name], "r")
        for tag in ("colorspace", "color_range", "color_trc", "color_primaries"):
            setattr(decoder, tag, getattr(stream.codec_context, tag))
    threads = decoder_threads(threads, is_live=not track.file)
    # A reordered frame is handed out by a later frame's thread, which copies its damage flag
    # without waiting for it.
    if decoder.name == "mpeg4" and decoder.reorder_depth:
        threads = 1
    if decoder.name == "h264" and decoder.reorder_depth and threads > 1:
        # Held back once more for each thread, it is finished by then.
        threads = max(1, min(threads, _MAX_H264_DELAY_FRAMES - decoder.reorder_depth))
        decoder.reorder_depth = min(decoder.reorder_depth + threads, _MAX_H264_DELAY_FRAMES)
    decoder.thread_type, decoder.thread_count = "AUTO", threads
    decoder.options = {"max_pixels": str(MAX_PIXELS)}
    return decoder


class BrokenStreamError(Exception):
    """The message says what is wrong, in a few words."""


class _MissingDataError(BrokenStreamError):
    """The packets before this one were sound."""


class _Tail:
    """The latest packets, from a key frame on.

    Frame threads report an error some packets late. For the last packets that is while the decoder
    drains, where PyAV drops the error. Decoding them again, with more behind them, brings it out.
    """

    def __init__(self, decoder: Any) -> None:
        self._decoder, self._lag = decoder, decoder.thread_count - 1
        self._groups: deque[list[Any]] = deque()
        self._count = self._bytes = 0

    def add(self, packet: Any) -> None:
        groups = self._groups
        if packet.is_keyframe and self._lag:
            groups.append([])
        if groups:
            groups[-1].append(packet)
            self._count, self._bytes = self._count + 1, self._bytes + packet.size
        while groups and (self._bytes > _TAIL_BYTES or self._count - len(groups[0]) > self._lag):
            self._count -= len(groups[0])
            self._bytes -= sum(old.size for old in groups.popleft())

    def check(self) -> None:
        self._decoder.flush_buffers()
        packets = cycle(packet for group in self._groups for packet in group)
        for packet in islice(packets, self._count + self._lag):
            self._decoder.decode(packet)


def decoded_frames(packets: Iterator[Any], decoder: Any) -> Iterator[av.VideoFrame]:
    started, frames_owed, tail = False, 0, _Tail(decoder)
    last_size = None
    try:
        for packet in packets:
            if size := _size_header(packet, decoder.name):
                if last_size not in (None, size):
                    frames = decoder.decode(None)
                    decoder.flush_buffers()
                    frames_owed -= len(frames)
                    yield from _checked(frames)
                last_size = size
            # A recording may begin between key frames, where nothing can be decoded yet.
            started = started or packet.is_keyframe
            tail.add(packet)
            try:
                frames = decoder.decode(packet)
            except av.InvalidDataError:
                if started:
                    raise
                frames = []
            frames_owed += (not packet.is_discard) - len(frames)
            yield from _checked(frames)
        if started and decoder.name == "h264" and decoder.thread_count > 1:
            frames = _finish_threads(decoder, packet)
            frames_owed -= len(frames)
            yield from _checked(frames)
        frames = decoder.decode(None)
        yield from _checked(frames)
        if frames_owed > len(frames):  # Not proof by itself: some packets never give a frame.
            tail.check()
    except _MissingDataError:
        yield from _drained(decoder)
        raise
    except av.FFmpegError as error:
        raise BrokenStreamError(error.strerror) from error


def _size_header(packet: Any, codec: str) -> bytes | None:
    """For codecs whose decoder drops the frame that it holds when the size changes."""
    if not packet.is_keyframe or codec not in _SIZE_HEADERS:
        return None
    found = re.search(_SIZE_HEADERS[codec], memoryview(packet)[:256], re.DOTALL)
    return found[1] if found else None


def _finish_threads(decoder: Any, any_packet: Any) -> list[av.VideoFrame]:
    """Gives each thread a packet to skip, since draining would not wait for their damage flags."""
    skipped, decoder.skip_frame = decoder.skip_frame, "ALL"
    frames = [
        frame for _ in range(decoder.thread_count - 1) for frame in decoder.decode(any_packet)
    ]
    decoder.skip_frame = skipped
    return frames


def sound_packets(track: Track, warn: Warn) -> Iterator[Any]:
    """The track's packets, up to where the container shows that data is missing."""
    packets = _unflagged(track, warn)
    if track.file and track.format == "matroska":
        return _while_chain_holds(packets, track.file)
    return packets


def _unflagged(track: Track, warn: Warn) -> Iterator[Any]:
    packets, own_offset, end_offset = track.packets(), 0, 0
    while (packet := next(packets, None)) is not None:
        own_offset = own_offset if packet.pos is None else packet.pos
        end_offset = (end_offset if packet.pos is None else packet.pos) + packet.size
        if not packet.is_corrupt:
            yield packet
            continue
        near = [packet, *islice(packets, _JOIN_LOOKAHEAD_PACKETS)]
        join = _join_among(near, track, warn) if track.format == "mpegts" else None
        if join is None:
            raise _MissingDataError("data is missing")
        yield from near[:join]
        # The next recording may begin between key frames, as the first may.
        yield from list(_from_key_frame(near[join:])) or islice(_from_key_frame(packets), 1)
    size = track.container.size or 0
    if track.format == "yuv4mpegpipe" and end_offset < size:
        raise _MissingDataError("its last frame is cut short")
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


def _while_chain_holds(packets: Iterator[Any], path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        elements = ElementChain(file)
        for packet in packets:
            if not elements.is_whole_up_to(packet.pos or 0):
                raise _MissingDataError("data is missing")
            yield packet
        if not elements.is_whole_up_to(None):
            raise _MissingDataError("data is missing")


def _checked(frames: list[av.VideoFrame]) -> Iterator[av.VideoFrame]:
    for frame in frames:
        if frame.is_corrupt:
            raise BrokenStreamError("a frame has decoding errors")
        yield frame


def _drained(decoder: Any) -> Iterator[av.VideoFrame]:
    try:
        yield from _checked(decoder.decode(None))
    except av.FFmpegError as error:
        raise BrokenStreamError(error.strerror) from error
