"""Packets to frames, stopping at the first sign of damage."""

from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any

import av
from av.container import InputContainer
from av.video.stream import VideoStream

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


def decoded_frames(
    container: InputContainer, stream: VideoStream, decoder: Any, keys_only: Extent | None = None
) -> Iterator[av.VideoFrame]:
    """With `keys_only`, other packets are only counted toward that extent."""
    started = False
    if keys_only:
        decoder.skip_frame = "NONKEY"
    try:
        for packet in _sound_packets(container, stream):
            if keys_only:
                keys_only.include(packet)
                if not packet.is_keyframe:
                    continue
            # A recording may begin between key frames, where nothing can be decoded yet.
            started = started or packet.is_keyframe
            try:
                yield from _checked(decoder.decode(packet))
            except av.InvalidDataError:
                if started:
                    raise
    except _MissingDataError:
        yield from _drained(decoder)
        raise
    except av.FFmpegError as error:
        raise BrokenStreamError(error.strerror) from error
    yield from _drained(decoder)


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
