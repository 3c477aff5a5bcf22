"""Renders a series of pictures, with decoding and rendering each on a thread of its own."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, nullcontext
from itertools import cycle
from typing import NamedTuple

from dmdplanes.model.frame import Frame, Header, Planes
from dmdplanes.model.settings import Settings
from dmdplanes.model.spans import Timed, loaded
from dmdplanes.system.threads import read_ahead

from .backends.base import Backend, Finish, Start
from .picture import Picture
from .planner import Planner
from .repeats import same_picture

_DECODED_AHEAD = 3
_RENDERED_AHEAD = 1


class Rendered(NamedTuple):
    frame: Frame
    level_totals: Sequence[int]
    """The sum of all levels, for each color."""


def render_frames(
    pictures: Iterable[Timed[Callable[[], Picture]]],
    settings: Settings,
    header: Header,
    backend: Backend,
    frames_held: int,
    as_residuals: bool,
    is_live: bool = False,
) -> Generator[Rendered, None, None]:
    """Buffers are used again, so only the planes of the last `frames_held` frames are valid.

    A picture that is held or repeated is rendered once, unless dither moves with the frame.
    `as_residuals` is `Job`'s. `is_live` puts each frame's delay before the speed of all.
    """
    planner = Planner(settings)
    # The queue is bounded, so a buffer is free by the time that its turn comes again.
    buffer_count = _RENDERED_AHEAD + 1 + frames_held
    buffers = cycle(backend.new_planes(settings.planes_shape) for _ in range(buffer_count))

    def started(start: Start) -> Iterator[Timed[tuple[Planes, Finish]]]:
        with closing(read_ahead(loaded(pictures), _DECODED_AHEAD)) as decoded:
            before = None
            for timed in decoded:
                job = planner.job(timed.content, timed.index, as_residuals)
                if job.plan.dithers or not before or not same_picture(before, job.picture):
                    planes = next(buffers)
                    finish = start(job, planes)
                before = job.picture
                yield timed.with_content((planes, finish))

    with (
        nullcontext(backend.start) if is_live else backend.overlapping() as start,
        closing(read_ahead(started(start), _RENDERED_AHEAD)) as rendering,
    ):
        for timed in rendering:
            planes, finish = timed.content
            frame = Frame(planes, timed.index, timed.time_ns, timed.duration_ns, header)
            yield Rendered(frame, finish())
