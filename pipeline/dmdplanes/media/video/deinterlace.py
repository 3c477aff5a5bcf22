"""Turns interlaced frames into whole ones, keeping their number and times."""

from collections import deque
from collections.abc import Iterable, Iterator

import av

from .ffmpeg import filter_graph, frame_shape
from .timestamps import Stamped


class _Deinterlacer:
    """FFmpeg's bwdif, for one size and pixel format. It runs one frame behind."""

    def __init__(self, first: av.VideoFrame) -> None:
        self.shape = frame_shape(first)
        self._waiting: deque[Stamped] = deque()
        self._graph = filter_graph(first, "bwdif", mode="send_frame", deint="interlaced")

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


def deinterlaced(frames: Iterable[Stamped]) -> Iterator[Stamped]:
    active = None
    for stamped in frames:
        if active and active.shape != frame_shape(stamped.frame):
            yield from active.push(None)
            active = None
        if not active and stamped.frame.interlaced_frame:
            active = _Deinterlacer(stamped.frame)
        yield from active.push(stamped) if active else [stamped]
    if active:
        yield from active.push(None)
