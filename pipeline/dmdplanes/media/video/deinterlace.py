"""Turns interlaced frames into whole ones, keeping their times."""

from collections import deque
from collections.abc import Iterable, Iterator

import av

from .ffmpeg import filter_graph, frame_shape
from .timestamps import Stamped

# A field of a 4:3 picture is 2.67 times as wide as it is high, and a whole 16:9 frame 1.78 times.
_FIELD_SHAPE_FROM = 2


def is_field(frame: av.VideoFrame, codec: str) -> bool:
    """HEVC codes interlaced video as a picture for each field, and FFmpeg leaves them apart.

    An encoder that is told so but fed whole frames flags those alike, so the shape counts too.
    """
    is_flagged = codec == "hevc" and frame.interlaced_frame
    return is_flagged and frame.width >= _FIELD_SHAPE_FROM * frame.height


def woven(pictures: Iterable[Stamped], codec: str, in_pairs: bool = True) -> Iterator[Stamped]:
    """Makes one interlaced frame of each two fields. A field with no partner stands in for both."""
    graphs: dict[object, av.filter.Graph] = {}

    def filtered(frames: list[av.VideoFrame], name: str, **options: str) -> av.VideoFrame | None:
        if (key := (frame_shape(frames[0]), *options.values())) not in graphs:
            graphs[key] = filter_graph(frames[0], name, 1, **options)
        for frame in frames:
            graphs[key].vpush(frame)
        try:
            return graphs[key].vpull()
        except av.BlockingIOError:
            return None

    def weave(first: Stamped, side: str, second: Stamped | None = None) -> Stamped:
        frame = filtered([first.frame, (second or first).frame], "weave", first_field=side)
        assert frame
        # The aspect is meant to be that of the frame's pixels, but may be that of the field's.
        aspect = first.pixel_aspect
        aspect *= 2 if aspect * first.frame.width < _FIELD_SHAPE_FROM * first.frame.height else 1
        return Stamped(
            frame, first.time_s, first.stated_s + (second.stated_s if second else 0), aspect
        )

    held: tuple[Stamped, str] | None = None
    for picture in pictures:
        side = None
        if is_field(picture.frame, codec):  # Only a filter can see which field it is.
            is_top = filtered([picture.frame], "select", expr="eq(interlace_type,TOPFIRST)")
            side = "top" if is_top else "bottom"
        if held:
            is_alike = frame_shape(held[0].frame) == frame_shape(picture.frame)
            if in_pairs and is_alike and side not in (None, held[1]):
                yield weave(*held, picture)
                held = None
                continue
            yield weave(*held)
        held = (picture, side) if side else None
        if not side:
            yield picture
    if held:
        yield weave(*held)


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
