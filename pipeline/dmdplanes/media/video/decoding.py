"""Packets to frames, stopping at the first sign of damage."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import cycle, islice
from typing import Any

import av

from dmdplanes.render.picture import MAX_PIXELS

from .track import Track

_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
_SIZE_HEADERS = {
    **dict.fromkeys(("mpeg1video", "mpeg2video"), rb"\0\0\x01\xb3(...)"),  # The sequence header
    "mpeg4": rb"\0\0\x01\x20(.*?)\0\0\x01",  # The video object layer
}
_SPARE_THREADS = 4
_MAX_THREADS = 16  # FFmpeg's own ceiling; each thread holds a frame.
_MAX_H264_DELAY_FRAMES = 16
_MAX_LATEST_BYTES = 32_000_000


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


class MissingDataError(BrokenStreamError):
    """The packets before this one were intact."""


class _LatestPackets:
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
        while groups and (
            self._bytes > _MAX_LATEST_BYTES or self._count - len(groups[0]) > self._lag
        ):
            self._count -= len(groups[0])
            self._bytes -= sum(old.size for old in groups.popleft())

    def check(self) -> None:
        self._decoder.flush_buffers()
        packets = cycle(packet for group in self._groups for packet in group)
        for packet in islice(packets, self._count + self._lag):
            self._decoder.decode(packet)


def decoded_frames(packets: Iterator[Any], decoder: Any) -> Iterator[av.VideoFrame]:
    started, frames_owed, latest = False, 0, _LatestPackets(decoder)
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
            latest.add(packet)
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
            latest.check()
    except MissingDataError:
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
