"""What one file does to the mirrors."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from dmdplanes.dump.encoding import Frame
from dmdplanes.dump.reader import open_dump
from dmdplanes.errors import Error
from dmdplanes.media.recognize import open_source
from dmdplanes.media.source import Reading, Source
from dmdplanes.model.settings import Settings
from dmdplanes.model.spans import Timed, dump_spans, loaded, select, selected_length
from dmdplanes.render.backends import choose_backend
from dmdplanes.render.backends.base import Job, Planes, Watch
from dmdplanes.render.backends.cpu import unslice
from dmdplanes.render.picture import Layout, Picture, PictureFormat
from dmdplanes.render.renderer import Planner
from dmdplanes.system.messages import NS_PER_S, time_text
from dmdplanes.system.threads import ahead

from .adder import MAX_FRAME_NS, FrameAdder
from .request import Request
from .runs import Runs, RunTracker
from .sampling import KeySamples, is_worth_sampling
from .sums import LevelSums

_DECODED_AHEAD = 3
Tick = Callable[[float], None]
"""Is told, at each frame, the share of the file that it stands for, or 0 if that is unknown."""


@dataclass
class Measured:
    sums: LevelSums
    runs: Runs
    notices: dict[str, str] = field(default_factory=dict)
    errors: list[float] | None = None
    """If sampled: by how much each color's mean may be off."""
    dump_shares: list[str] | None = None
    """A dump's own color cycle, as fractions."""


class Meter:
    """Measures files, sharing plans between them. Several threads may use it at once."""

    def __init__(self, request: Request) -> None:
        self.request, self.backend = request, choose_backend(request.settings)
        self._planner = Planner(request.settings)

    def open(self, path: Path, notices: dict[str, str]) -> Source:
        def tell(kind: str, _: Path, message: str) -> None:
            notices[kind] = message

        return open_source(path, Reading(self.request.settings, self.request.still_s, tell))

    def measure_media(self, path: Path, tick: Tick) -> Measured:
        settings = self.request.settings
        notices: dict[str, str] = {}
        source = self.open(path, notices)
        samples = None
        if self.request.quick and is_worth_sampling(source):
            samples = KeySamples(self.backend)
            frames = select(source.key_spans(), replace(settings, rate=None))
        else:
            frames = select(source.spans(settings.start), settings)
        expected_s = selected_length(source.length, settings).seconds
        measured = self.measure_frames(loaded(frames), path, expected_s, tick, samples)
        return replace(measured, notices=notices, errors=samples.errors() if samples else None)

    def measure_frames(
        self,
        frames: Iterable[Timed[Picture]],
        origin: object,
        expected_s: Fraction,
        tick: Tick,
        samples: KeySamples | None = None,
    ) -> Measured:
        request, settings = self.request, self.request.settings

        def jobs() -> Iterator[Timed[list[Job]]]:
            for frame in _brightened(frames, request, settles_at_once=samples is not None):
                job = self._planner.job(frame.content, frame.index)
                if samples:
                    samples.add(job, frame.duration_ns)
                yield frame.showing([job])

        tracker = RunTracker(settings.device.rows, settings.device.columns)
        full_level = settings.subframes * (2**settings.bits - 1)
        watch = Watch(request.lit_colors, tracker.see)
        sums = self._add_up(jobs(), full_level, watch, origin, expected_s, tick)
        return Measured(sums, tracker.finish())

    def measure_dump(self, path: Path, tick: Tick) -> Measured:
        chosen = replace(self.request.settings, rate=None)
        with open_dump(path) as dump:
            header = dump._header
            if (dump.rows, dump.columns) != (chosen.device.rows, chosen.device.columns):
                raise Error(
                    f"{path}: it is for the {dump.device} ({dump.columns}x{dump.rows}), not the "
                    f"{chosen.device.name}; run it alone, or convert it again"
                )
            # The levels, read back from the planes, go through a plan that changes nothing.
            unchanged = {"gamma": 1, "fit": "stretch", "shift": "off", "device": header.device}
            layout = {"bits": 8 if header.bits <= 8 else 16, "mono": header.colors == 1}
            planner = Planner(Settings.of(unchanged | layout))
            tracker = RunTracker(dump.rows, dump.columns)

            def jobs() -> Iterator[Timed[list[Job]]]:
                for timed in loaded(select(dump_spans(dump), chosen)):
                    tracker.see(_extremes_in(timed.content), timed.duration_ns)
                    pictures = _level_pictures(timed.content)
                    yield timed.showing([planner.job(levels, 0) for levels in pictures])

            full_level = header.subframes * (2**header.bits - 1)
            unwatched = Watch(1, lambda *_: None)
            expected_s = Fraction(dump.duration_s)
            sums = self._add_up(jobs(), full_level, unwatched, path, expected_s, tick)
        problem = f"it is incomplete: {dump._problem}; only its whole frames count"
        notices = {} if dump.complete else {"incomplete": problem}
        return Measured(sums, tracker.finish(), notices, None, list(map(str, header.shares)))

    def _add_up(
        self,
        frames: Iterable[Timed[list[Job]]],
        full_level: int,
        watch: Watch,
        origin: object,
        expected_s: Fraction,
        tick: Tick,
    ) -> LevelSums:
        adder = None
        with closing(ahead(frames, _DECODED_AHEAD)) as decoded:
            for frame in decoded:
                if frame.duration_ns > MAX_FRAME_NS:
                    raise Error(
                        f"{origin}: frame {frame.index} lasts over 30 days; shorten it, and give "
                        "its time on screen as `seconds` in a playlist"
                    )
                adder = adder or FrameAdder(self.backend, frame.content[0].plan, watch, full_level)
                adder.add(frame.content, frame.duration_ns)
                tick(frame.duration_ns / NS_PER_S / expected_s if expected_s else 0)
        if not adder:
            start_s = float(self.request.settings.start)
            cause = f"ends before --start {time_text(start_s)}" if start_s else "has no frames"
            raise Error(f"{origin}: it {cause}")
        return adder.finish()


def _brightened(
    frames: Iterable[Timed[Picture]], request: Request, settles_at_once: bool
) -> Iterable[Timed[Picture]]:
    if not request.caic and not request.labb_strength:
        return frames
    from .brightness import AdaptiveBrightness

    model = AdaptiveBrightness(request, settles_at_once)
    return (frame.showing(model.adjust(frame.content)) for frame in frames)


def _extremes_in(frame: Frame) -> Planes:
    lit = [color for color, share in enumerate(frame._header.shares) if share]
    planes = frame.planes if len(lit) == frame._header.colors else frame.planes[:, lit]
    off, on = ~np.bitwise_or.reduce(planes, (1, 2)), np.bitwise_and.reduce(planes, (1, 2))
    return np.stack([off, on], axis=1)


def _level_pictures(frame: Frame) -> list[Picture]:
    """One for each subframe."""
    header = frame._header
    layout = Layout.GRAY if header.colors == 1 else Layout.RGB_PLANAR
    columns, rows = header.device.columns, header.device.rows
    form = PictureFormat(layout, columns, rows, depth=8 if header.bits <= 8 else 16)
    return [
        Picture(form, tuple(unslice(planes, columns) for planes in subframe))
        for subframe in frame.planes
    ]
