"""Packets to frames, stopping at the first sign of damage."""

from collections import deque
from collections.abc import Iterator
from itertools import cycle, islice, pairwise
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.video.stream import VideoStream

from .matroska import Chain

_TAIL_BYTES = 32_000_000
_SPLICE_LOOKAHEAD_PACKETS = 2  # The parser hands a flag to a packet this much too early.


class BrokenStreamError(Exception):
    pass


class Extent:
    """The timestamps that the packets seen so far span."""

    def __init__(self) -> None:
        self.first_pts, self.end_pts = 2**63, -(2**63)

    def include(self, packet: Any) -> None:
        if packet.pts is not None and not packet.is_discard:
            self.first_pts = min(self.first_pts, packet.pts)
            self.end_pts = max(self.end_pts, packet.pts + (packet.duration or 1))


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


def decoded_frames(
    container: InputContainer,
    stream: VideoStream,
    decoder: Any,
    path: Path | None,
    keys_only: Extent | None = None,
) -> Iterator[av.VideoFrame]:
    """`path` is None for a pipe. With `keys_only`, other packets only count toward that extent."""
    started, frames_owed, tail = False, 0, _Tail(decoder)
    if keys_only:
        decoder.skip_frame = "NONKEY"
    packets = _sound_packets(container, stream)
    if path and container.format.name.startswith("matroska"):
        packets = _while_chain_holds(packets, path)
    try:
        for packet in packets:
            if keys_only:
                keys_only.include(packet)
                if not packet.is_keyframe:
                    continue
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
        frames = decoder.decode(None)
        yield from _checked(frames)
        if frames_owed > len(frames):  # Not proof by itself: some packets never give a frame.
            tail.check()
    except _MissingDataError:
        yield from _drained(decoder)
        raise
    except av.FFmpegError as error:
        raise BrokenStreamError(error.strerror) from error


class _MissingDataError(BrokenStreamError):
    """The packets before this one were sound."""


def _sound_packets(container: InputContainer, stream: VideoStream) -> Iterator[Any]:
    # An empty packet would end the decoder's input.
    packets = (packet for packet in container.demux(stream) if packet.size)
    name, end_offset = container.format.name, 0
    for packet in packets:
        end_offset = (packet.pos or 0) + packet.size
        following = list(islice(packets, _SPLICE_LOOKAHEAD_PACKETS * packet.is_corrupt))
        if packet.is_corrupt and not (name == "mpegts" and _is_splice([packet, *following])):
            raise _MissingDataError("data is missing")
        yield packet
        yield from following
    if name == "yuv4mpegpipe" and end_offset < (container.size or 0):
        raise _MissingDataError("its last frame is cut short")


def _while_chain_holds(packets: Iterator[Any], path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        chain = Chain(file)
        for packet in packets:
            if not chain.is_whole_up_to(packet.pos or 0):
                raise _MissingDataError("data is missing")
            yield packet
        if not chain.is_whole_up_to(None):
            raise _MissingDataError("data is missing")


def _is_splice(packets: list[Any]) -> bool:
    """Joined transport streams are flagged too, but go on with a key frame and skip no time."""
    for before, after in pairwise(packets):
        if after.is_keyframe and before.dts is not None and after.dts is not None:
            return bool(after.dts - before.dts <= 1.5 * (before.duration or 0))
    return False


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
