"""Turns interlaced frames into whole ones, keeping their number and times."""

from collections import deque
from collections.abc import Iterable, Iterator

import av
import av.filter

from .timestamps import Stamped


class _Deinterlacer:
    """FFmpeg's bwdif, for one size and pixel format. It runs one frame behind."""

    def __init__(self, first: av.VideoFrame) -> None:
        self.shape = _shape(first)
        self._waiting: deque[Stamped] = deque()
        self._graph = av.filter.Graph()
        source = self._graph.add(
            "buffer",
            video_size=f"{first.width}x{first.height}",
            pix_fmt=first.format.name,
            time_base="1/1000",
            colorspace=str(first.colorspace),
            range=str(first.color_range),
        )
        bwdif = self._graph.add("bwdif", mode="send_frame", deint="interlaced")
        self._graph.link_nodes(source, bwdif, self._graph.add("buffersink")).configure()

    def push(self, stamped: Stamped | None) -> Iterator[Stamped]:
        """None ends the input."""
        if stamped:
            self._waiting.append(stamped)
            stamped.frame.pts = stamped.frame.pts or 0  # bwdif drops a first frame without one.
        self._graph.vpush(stamped.frame if stamped else None)
        while True:
            try:
                frame = self._graph.vpull()
            except (av.BlockingIOError, av.EOFError):
                return
            yield self._waiting.popleft()._replace(frame=frame)


def _shape(frame: av.VideoFrame) -> tuple[object, ...]:
    return frame.width, frame.height, frame.format.name, frame.colorspace, frame.color_range


def deinterlaced(frames: Iterable[Stamped]) -> Iterator[Stamped]:
    active = None
    for stamped in frames:
        if active and active.shape != _shape(stamped.frame):
            yield from active.push(None)
            active = None
        if not active and stamped.frame.interlaced_frame:
            active = _Deinterlacer(stamped.frame)
        yield from active.push(stamped) if active else [stamped]
    if active:
        yield from active.push(None)
