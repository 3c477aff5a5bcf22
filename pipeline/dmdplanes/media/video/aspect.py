"""The pixel aspect of each frame, which broadcasts change between programs."""

from fractions import Fraction
from typing import Any

import av
import av.filter
from av.video.stream import VideoStream

from .ffmpeg import as_fraction, filter_graph, frame_shape

_STEPS = 4096
_SQUARE = Fraction(1)


class PixelAspects:
    """PyAV gives only the decoder's aspect, and a decoder runs some frames ahead of its output.

    So once that has changed, each frame's own aspect is measured.
    """

    def __init__(self, stream: VideoStream) -> None:
        self._stated = as_fraction(stream.sample_aspect_ratio) or _SQUARE
        coded = as_fraction(stream.codec_context.sample_aspect_ratio)
        # A container that contradicts the codec overrules it; one that repeats it does not.
        self._overruled = None if coded == self._stated else coded or _SQUARE
        self._known = {coded or _SQUARE}
        self._graph: tuple[object, av.filter.Graph] | None = None

    def of(self, frame: av.VideoFrame, decoder: Any) -> Fraction:
        self._known.add(own := as_fraction(decoder.sample_aspect_ratio) or _SQUARE)
        if len(self._known) > 1:
            own = self._measured(frame)
        return self._stated if own == self._overruled else own

    def _measured(self, frame: av.VideoFrame) -> Fraction:
        """A filter can see a frame's aspect, and tells it by the width of what it puts out."""
        if not self._graph or self._graph[0] != frame_shape(frame):
            size = {"w": f"min(sar,8)*{_STEPS}", "h": "2", "eval": "frame"}
            graph = filter_graph(frame, "scale", 1, flags="neighbor", **size)
            self._graph = frame_shape(frame), graph
        self._graph[1].vpush(frame)
        measured = Fraction(self._graph[1].vpull().width, _STEPS)
        nearest = min(self._known, key=lambda known: abs(known - measured))
        return nearest if abs(nearest - measured) * _STEPS <= 2 else measured.limit_denominator(100)
