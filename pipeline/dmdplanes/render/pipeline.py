"""Decoding, rendering and packing, overlapped."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import count
from typing import NamedTuple

from dmdplanes.dump.encoding import encode_frame
from dmdplanes.dump.records import Record
from dmdplanes.model.settings import Settings
from dmdplanes.model.spans import Timed, loaded
from dmdplanes.system.threads import ahead, map_in_order

from .backends.base import Backend, Finish, Planes
from .picture import Picture
from .renderer import Planner

_DECODED_AHEAD = 3
_RENDERED_AHEAD = 1
_MAX_COMPRESSORS = 8


class Rendered(NamedTuple):
    record: Record
    level_totals: Sequence[int]


def render_records(
    frames: Iterable[Timed[Callable[[], Picture]]],
    settings: Settings,
    backend: Backend,
    compress: bool,
) -> Generator[Rendered, None, None]:
    """Each record is valid only until the next is taken, since buffers are used again."""
    compressors = min(settings.thread_count, _MAX_COMPRESSORS) if compress else 0
    # The queues are bounded, so a buffer is free by the time that its turn comes again.
    buffer_count = _RENDERED_AHEAD + 2 + compressors
    buffers: list[Planes] = []
    planner = Planner(settings)

    def started() -> Iterator[Timed[tuple[Planes, Finish]]]:
        with closing(ahead(loaded(frames), _DECODED_AHEAD)) as pictures:
            for turn, frame in zip(count(), pictures, strict=False):
                if turn < buffer_count:
                    buffers.append(backend.new_planes(settings.planes_shape))
                planes = buffers[turn % buffer_count]
                finish = backend.start(planner.job(frame.content, frame.index), planes)
                yield frame.showing((planes, finish))

    def packed(frame: Timed[tuple[Planes, Finish]]) -> Rendered:
        planes, finish = frame.content
        totals = finish()
        record = encode_frame(planes, frame.index, frame.time_ns, frame.duration_ns, compress)
        return Rendered(record, totals)

    with closing(ahead(started(), _RENDERED_AHEAD)) as rendering:
        yield from (
            map_in_order(packed, rendering, compressors) if compress else map(packed, rendering)
        )
