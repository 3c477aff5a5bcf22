"""The dumps and the source that are being viewed, and the pictures of them."""

import os
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from dmdplanes.dump.file import FileDump
from dmdplanes.dump.reader import notice_if_incomplete, open_dump
from dmdplanes.errors import Error, UsageError
from dmdplanes.model.frame import Frame
from dmdplanes.model.spans import Timed
from dmdplanes.simulator.quality import Ideal, Score
from dmdplanes.simulator.replay import mean_light, slot_light, subframe_light
from dmdplanes.simulator.screen import Light
from dmdplanes.simulator.target import Target
from dmdplanes.simulator.tint import tint_matrix, tinted
from dmdplanes.system.inputs import is_pipe
from dmdplanes.system.messages import names_text
from dmdplanes.system.sockets import is_tcp

from .look import Look, Window

Progress = Callable[[], object]
"""Called often during long work. It raises if the result is no longer wanted."""

_LIGHTS_KEPT = 2  # Both sides of a comparison, so that a new gain or their score is quick.


class Scene:
    """Its sides are named "dump", "other" and "source". Threads may share it."""

    def __init__(self, paths: Sequence[str], source: Sequence[str], lights: Path | None) -> None:
        self._arguments = paths, source, lights
        for name in [*paths, *source]:
            if is_tcp(name) or is_pipe(Path(name)):
                raise UsageError(f"{name}: the viewer goes back and forth, so it needs a file")
        self._stamps = _stamps([*paths, *source, lights])
        self.dumps = dict(zip(("dump", "other"), map(_open_file, paths), strict=False))
        self.header = self.dumps["dump"].header
        other = self.dumps.get("other", self.dumps["dump"])
        devices = self.header.device, other.header.device
        ours, theirs = (f"{own.screen_columns}x{own.screen_rows}" for own in devices)
        if ours != theirs:
            raise Error(
                f"{other.origin}: its screen is {theirs}, and that of {paths[0]} is {ours}; "
                "view them one at a time"
            )
        self._tints = {side: tint_matrix(lights, dump.header) for side, dump in self.dumps.items()}
        self.has_tint = any(tint is not None for tint in self._tints.values())
        self.target = Target(source, self.header, self.has_tint, may_seek=True) if source else None
        self._kept_ideal: tuple[Look, Ideal] | None = None
        self.source_name = names_text([Path(name).name or name for name in source], most=2)
        self.sides = [*self.dumps, *(["source"] if source else [])]
        self._kept: dict[tuple[str, Look], Light] = {}
        self._kept_lock, self._target_lock = threading.Lock(), threading.Lock()

    def renewed(self) -> "Scene":
        """Itself, or a new one if its files have changed since they were opened."""
        paths, source, lights = self._arguments
        is_same = _stamps([*paths, *source, lights]) == self._stamps
        return self if is_same else Scene(paths, source, lights)

    def picture(
        self, sides: Sequence[str], look: Look, window: Window, tints: bool, on_progress: Progress
    ) -> Light:
        """Of one side, or the difference in light between two."""
        first, *others = (self._seen(side, look, tints, on_progress, window) for side in sides)
        for other in others:
            first = first - other
            np.abs(first, out=first)
        return window.shrunk(first)

    def score(self, against: str, look: Look, tints: bool, on_progress: Progress) -> Score:
        light, seen = (self._seen("dump", look, own, on_progress) for own in (False, tints))
        ideal = Ideal(*(self._seen(against, look, own, on_progress) for own in (False, tints)))
        score = Score()
        score.add(light, seen, ideal, on_progress)
        return score

    def sheet(self, sides: Sequence[str], index: int, window: Window) -> Light:
        """The same part of every plane, one below the other; or where two sides' planes differ."""
        planes, *others = (self._dump_like_the_first(side)[index].planes for side in sides)
        for other in others:
            planes = planes ^ other
        # OpenCV shrinks several times as fast by a whole factor that divides both sides.
        shrink = min(int(window.shrink), window.width, window.height)
        padding = 0, -window.height % shrink, 0, -window.width % shrink
        tiles = []
        for plane in planes.reshape(-1, *planes.shape[3:]):
            tile: Any = window.crop(np.unpackbits(plane, axis=1)) * np.uint8(255)
            tile = cv2.copyMakeBorder(tile, *padding, cv2.BORDER_REPLICATE)
            size = tile.shape[1] // shrink, tile.shape[0] // shrink
            tiles.append(cv2.resize(tile, size, interpolation=cv2.INTER_AREA))
        return np.asarray(np.vstack(tiles, dtype=np.float32)[..., None] / 255)

    def _dump_like_the_first(self, side: str) -> FileDump:
        dump = self.dumps.get(side)
        if not dump or dump.header.planes_shape != self.header.planes_shape:
            raise UsageError(f"the {side} has no such planes; compare it on the screen")
        return dump

    def _seen(
        self,
        side: str,
        look: Look,
        tints: bool,
        on_progress: Progress,
        window: Window | None = None,
    ) -> Light:
        """Not to be written to."""
        crop = window.crop if window else np.asarray
        if side == "source":
            return crop(self._source_light(look, tints, on_progress))
        with self._kept_lock:
            light = self._kept.get((side, look))
        if light is None:
            light = self._dump_light(side, look, on_progress)
            with self._kept_lock:
                self._kept = dict([*self._kept.items(), ((side, look), light)][-_LIGHTS_KEPT:])
        return tinted(crop(light), self._tints[side] if tints and look.show != "plane" else None)

    def _dump_light(self, side: str, look: Look, on_progress: Progress) -> Light:
        if look.show == "screen":
            frames = (self.dumps[side][index] for index in self._averaged(look))
            return mean_light(frames, track=look.track, on_progress=on_progress)
        frame = self._dump_like_the_first(side)[look.frame]
        if look.show == "subframe":
            return subframe_light(frame, look.subframe)
        if look.show == "plane":
            plane = frame.planes[look.subframe, look.color, look.bit]
            mirrors = np.unpackbits(plane, axis=1, count=self.header.device.columns)
            return mirrors[..., None].astype(np.float32)
        if frame.header.slots != self.header.slots:
            raise UsageError(f"the {side} has other slots; compare it on the screen")
        if look.adds_up:
            return _light_up_to(frame, look.slot)
        return slot_light(frame, frame.header.slots[look.slot])

    def _source_light(self, look: Look, tints: bool, on_progress: Progress) -> Light:
        if not self.target or look.show != "screen":
            raise UsageError("the source has no planes; compare it on the screen")
        heads = [self.dumps["dump"].locate(index)[1] for index in self._averaged(look)]
        times = [Timed(None, head.number, head.time_ns, head.duration_ns) for head in heads]
        with self._target_lock:
            on_progress()
            if not self._kept_ideal or self._kept_ideal[0] != look:
                self._kept_ideal = look, self.target.ideal(times, look.track, on_progress)
            ideal = self._kept_ideal[1]
        return ideal.colors if tints else ideal.light

    def _averaged(self, look: Look) -> range:
        """Near the end, fewer frames are left than were asked for."""
        return range(look.frame, min(look.frame + look.average, len(self.dumps["dump"])))


def _light_up_to(frame: Frame, slot: int) -> Light:
    """What one run of the sequence has given by the end of this slot, where all of it gives 1."""
    header = frame.header
    timing, runs = header.timing(frame.duration_ns), header.repeats(frame.duration_ns)
    time = timing.times[slot]
    share = min(1, (time.show_us + time.hold_us) / timing.period_us)
    return mean_light([frame], exposure=(0, share / runs)) * np.float32(runs)


def _open_file(path: str) -> FileDump:
    dump = open_dump(path)
    if not isinstance(dump, FileDump):
        dump.close()
        raise UsageError(f"{path}: the viewer goes back and forth, so it needs a file")
    if not len(dump):
        raise Error(f"{path}: it has no whole frame to show; convert it again")
    notice_if_incomplete(dump)
    return dump


def _stamps(paths: Sequence[str | Path | None]) -> list[tuple[int, ...]]:
    statuses = [os.stat(path) for path in paths if path and os.path.exists(path)]
    return [(own.st_ino, own.st_size, own.st_mtime_ns, own.st_ctime_ns) for own in statuses]
