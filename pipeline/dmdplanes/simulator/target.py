"""The picture that a dump was meant to show: its source, in linear light on the screen."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from dmdplanes.errors import Error, ResourceError
from dmdplanes.media.concatenation import Concatenation
from dmdplanes.model.frame import NS_PER_S, Header
from dmdplanes.model.settings import INPUT, PICTURE, TIME, Settings
from dmdplanes.model.spans import Timed
from dmdplanes.render.backends.cpu import CpuBackend
from dmdplanes.render.packing import unslice
from dmdplanes.render.picture import Picture
from dmdplanes.render.plan.geometry import canvas_offset
from dmdplanes.render.planner import Planner

from .quality import Ideal
from .replay import Pair, RunningMean
from .screen import Light, interleaved, moved, project

_SEEK_BEYOND_FRAMES = 30
_ROUNDING_NS = 2

SourceFrame = Timed[Callable[[], Picture]]


class Target:
    """The renderer fits the source as the dump's settings say, but at 16 bits and unshifted."""

    def __init__(
        self, source: Sequence[str], header: Header, has_lights: bool, may_seek: bool = False
    ) -> None:
        """Frames are to be asked for in order, unless it may seek."""
        self._header, self._may_seek = header, may_seek
        self._settings = _ideal_settings(header)
        self._source = Concatenation(list(source), self._settings)
        self.paths = self._source.paths
        self._frames: Iterator[SourceFrame] = self._source.frames()
        self._latest: Timed[Picture] | None = None
        self._planners = [Planner(self._settings)]
        self._backend = CpuBackend(self._settings.thread_count)

    def ideal(
        self,
        times: Sequence[Timed[Any]],
        track: Pair = (0, 0),
        on_progress: Callable[[], object] = lambda: None,
    ) -> Ideal:
        """The mean over these frames of the dump. An eye that tracks sees each of them sharp."""
        means = [RunningMean() for _ in self._planners]
        for frames_before, time in enumerate(times):
            picture = self._picture(time, on_progress)
            for mean, planner in zip(means, self._planners, strict=True):
                light = self._render(picture, planner, time.index)
                right_px, down_px = (-speed * frames_before for speed in track)
                mean.add(moved(light, right_px, down_px), time.duration_ns)
        return Ideal(means[0].light, means[-1].light)

    def _picture(self, time: Timed[Any], on_progress: Callable[[], object]) -> Picture:
        ahead = time.index - (self._latest.index if self._latest else -1)
        if self._latest and not ahead:
            return self._latest.content
        # Should this fail or be ended halfway, the next call starts afresh.
        frames, self._frames, self._latest = self._frames, self._source.frames(), None
        if ahead < 0 or (self._may_seek and ahead > _SEEK_BEYOND_FRAMES):
            frames = self._frames_from(time)
        for frame in frames:
            if frame.index == time.index:
                self._frames, self._latest = frames, frame.with_content(frame.content())
                return self._latest.content
            on_progress()
        raise Error(f"{self.paths[0]}: it has no frame {time.index}; is it the source?")

    def _frames_from(self, time: Timed[Any]) -> Iterator[SourceFrame]:
        """It seeks by time. If the source proves to have other times, it counts from the start."""
        frames, first = self._source.frames(Fraction(time.time_ns, NS_PER_S)), None
        try:
            first = next(frames)
        except ResourceError:
            raise
        except Error:  # Counting meets the same fault, if it is one.
            pass
        if first and abs(first.duration_ns - time.duration_ns) <= _ROUNDING_NS:
            yield replace(first, index=time.index)
            yield from (replace(frame, index=time.index + frame.index) for frame in frames)
        else:
            yield from self._source.frames()

    def _render(self, picture: Picture, planner: Planner, index: int) -> Light:
        planes = self._backend.new_planes(self._settings.planes_shape)
        self._backend.start(planner.job(picture, index), planes)()
        device = self._settings.device
        colors = [unslice(color, device.columns) / np.float32(65535) for color in planes[0]]
        if colors[0].shape != (device.screen_rows, device.screen_columns):
            colors = [project(color, self._header, 0) for color in colors]
        return interleaved(colors)


def _ideal_settings(header: Header) -> Settings:
    """16 bits on a device with a mirror for every screen pixel."""
    stored, device = header.settings, header.device
    options = Settings.from_record(stored, INPUT, TIME, PICTURE)
    if options["overlay"] and not header.overlay:
        raise Error("the dump's overlay was too large to keep in it, so --source cannot be shown")
    options |= {"overlay": header.overlay}
    if options["gamut"] == "srgb":
        options |= {"lights": stored.get("lights"), "cycle": header.shares}
    placed = Settings.of({"device": device, "offset": options["offset"]})
    if header.subframes > 1:
        options |= {"offset": canvas_offset(placed)}
    # Unshifted, --fit none and --offset count mirrors.
    if header.subframes > 1 or (stored.get("fit") != "none" and not any(placed.offset)):
        device = replace(device, columns=device.screen_columns, rows=device.screen_rows)
    options |= {"device": device, "bits": 16, "mono": header.colors == 1, "shift": "off"}
    settings = Settings.restored(options)
    # The header holds a rate such as 30000/1001 only as a float.
    rate = settings.rate and Fraction(settings.rate).limit_denominator(10**6)
    return replace(settings, rate=rate)
