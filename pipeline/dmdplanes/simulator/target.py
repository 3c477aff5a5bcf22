"""The picture that a dump was meant to show: its source, in linear light on the screen."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice
from typing import Any

from dmdplanes.errors import Error, ResourceError
from dmdplanes.media.concatenation import Concatenation
from dmdplanes.model.frame import NS_PER_S, Header
from dmdplanes.model.screen import Gamut
from dmdplanes.model.settings import INPUT, PICTURE, TIME, Settings
from dmdplanes.model.spans import Timed
from dmdplanes.render.backends.cpu import CpuBackend
from dmdplanes.render.picture import Picture
from dmdplanes.render.plan.geometry import offset_in_pixels
from dmdplanes.render.planner import Planner

from .quality import Ideal
from .screen import Pair, add_light, dark_screen, level_weights, whole_moves

_BITS = 16
_SEEK_BEYOND_FRAMES = 30
_LEAD_NS = 10_000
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
        if has_lights and self._settings.gamut.name != "native":
            # The lights undo the gamut's mixing, so the eye should get the source's own colors.
            self._planners.append(Planner(replace(self._settings, gamut=Gamut("native"))))
        self._backend = CpuBackend(self._settings.thread_count)

    def ideal(
        self,
        times: Sequence[Timed[Any]],
        track: Pair = (0, 0),
        on_progress: Callable[[], object] = lambda: None,
    ) -> Ideal:
        """The mean over these frames of the dump. An eye that tracks sees each of them sharp."""
        screens = [dark_screen(self._header) for _ in self._planners]
        total_ns, columns = sum(time.duration_ns for time in times), self._settings.device.columns
        for frames_before, time in enumerate(times):
            picture = self._picture(time, on_progress)
            weights = level_weights(self._header.colors, _BITS) * (time.duration_ns / total_ns)
            for screen, planner in zip(screens, self._planners, strict=True):
                on_progress()
                planes = self._backend.new_planes(self._settings.planes_shape)
                self._backend.start(planner.job(picture, time.index), planes)()
                for move, share in whole_moves(*(-speed * frames_before for speed in track)):
                    add_light(screen, planes[0], columns, weights * share, move=move)
        return Ideal(screens[0], screens[-1])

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
        # A moment of the frame before shows that this one begins on time. --rate makes sure of it.
        lead_ns = 0 if self._settings.rate else min(_LEAD_NS, time.time_ns)
        durations_ns = [lead_ns, time.duration_ns] if lead_ns else [time.duration_ns]
        frames = self._source.frames(Fraction(time.time_ns - lead_ns, NS_PER_S))
        try:
            found = list(islice(frames, len(durations_ns)))
        except ResourceError:
            raise
        except Error:  # Counting meets the same fault, if it is one.
            found = []
        if len(found) < len(durations_ns) or any(
            abs(frame.duration_ns - duration_ns) > _ROUNDING_NS
            for frame, duration_ns in zip(found, durations_ns, strict=True)
        ):
            return self._source.frames()
        numbered = enumerate(chain(found[-1:], frames), time.index)
        return (replace(frame, index=index) for index, frame in numbered)


def _ideal_settings(header: Header) -> Settings:
    """16 bits on a device with a mirror for every screen pixel."""
    stored, device = header.settings, header.device
    options = Settings.from_record(stored, INPUT, TIME, PICTURE)
    if options["overlay"] and not header.overlay:
        raise Error("the dump's overlay was too large to keep in it, so --source cannot be shown")
    options |= {"overlay": header.overlay}
    if options["gamut"] == "srgb":
        options |= {"lights": stored.get("lights"), "cycle": header.shares}
    if header.subframes > 1 or stored.get("fit") != "none":  # Unshifted, that counts mirrors.
        placed = Settings.of({"device": device, "offset": options["offset"]})
        options |= {"offset": offset_in_pixels(placed, device.screen_rows, device.screen_columns)}
        device = replace(device, columns=device.screen_columns, rows=device.screen_rows)
    options |= {"device": device, "bits": _BITS, "mono": header.colors == 1, "shift": "off"}
    settings = Settings.restored(options)
    # The header holds a rate such as 30000/1001 only as a float.
    rate = settings.rate and Fraction(settings.rate).limit_denominator(10**6)
    return replace(settings, rate=rate)
