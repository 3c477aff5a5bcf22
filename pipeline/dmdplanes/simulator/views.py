"""The `simulate` command's job: a view of a dump, written to a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from dmdplanes.dump.base import Dump
from dmdplanes.dump.file import FileDump
from dmdplanes.dump.reader import notice_if_incomplete, open_dump
from dmdplanes.errors import Error, UsageError, notice
from dmdplanes.model.frame import NS_PER_S, Frame
from dmdplanes.model.spans import Timed
from dmdplanes.system.messages import count_text
from dmdplanes.system.output import check_output, open_output
from dmdplanes.system.progress import progress_callback

from .files import write_mp4, write_png
from .quality import Score
from .replay import mean_light, slot_light
from .screen import Light
from .target import Target
from .tint import tint_matrix, tinted

_SLOW_RUN_S = 10
_SHORTEST_SLOW_SLOT_S = 1 / 30


@dataclass(frozen=True)
class View:
    frame: int | None = None
    exposure: tuple[float, float] = (0, 1)
    track: tuple[float, float] = (0, 0)
    slot: int | None = None
    slow: bool = False
    lights: Path | None = None
    average: int = 1

    @property
    def depends_on_timing(self) -> bool:
        return self.slow or self.exposure != (0, 1) or self.track != (0, 0)


def simulate_to_file(
    source: str, output: Path, view: View, originals: list[str]
) -> tuple[int, Score | None]:
    """Returns how many frames were shown, and how close they come to `originals`, if given."""
    kind = output.suffix.lower()
    _check_view(view, kind, output, originals)
    shown, score, progress = 0, Score(), progress_callback()
    with open_dump(source) as dump:
        tint = tint_matrix(view.lights, dump.header)
        target = Target(originals, dump.header, tint is not None) if originals else None
        inputs = [Path(source), view.lights, *(target.paths if target else ())]
        check_output(output, True, [path for path in inputs if path])
        whole = kind == ".mp4" and view.frame is None and not view.slow
        frames = iter(dump) if whole else _frames_from(dump, view.frame or 0, view.average)
        first = next(frames, None) or next(_frames_from(dump, 0, 1))
        frames = chain([first], frames)
        if view.depends_on_timing and not first.header.timing(first.duration_ns).holds_fit:
            notice(
                f"{dump.origin}: its slots cannot be loaded within frame {first.index}, so each is "
                "shown for an equal part of it; `dmdplanes sequence` says what would fit"
            )
        total = view.average if not whole else len(dump) if isinstance(dump, FileDump) else 0

        def noted(group: Iterable[Frame], times: list[Timed[None]]) -> Iterator[Frame]:
            nonlocal shown
            for frame in group:
                yield frame
                times.append(Timed(None, frame.index, frame.time_ns, frame.duration_ns))
                shown += 1
                progress(shown, total, shown)

        def pictures() -> Iterator[tuple[Light, float]]:
            for frame in frames:
                times: list[Timed[None]] = []
                group = noted(chain([frame], islice(frames, view.average - 1)), times)
                if view.slow or view.slot is not None:
                    [frame] = group
                    yield from ((tinted(own, tint), s) for own, s in _slot_pictures(frame, view))
                    continue
                light = mean_light(group, view.exposure, view.track)
                seen = tinted(light, tint)
                if target:
                    score.add(light, seen, target.ideal(times, view.track))
                if kind != ".npy" and view.exposure != (0, 1):  # As a camera would, make up for it.
                    seen = seen / np.float32(view.exposure[1] - view.exposure[0])
                yield seen, sum(time.duration_ns for time in times) / NS_PER_S

        with open_output(output, force=True) as file:
            if kind == ".mp4":
                write_mp4(pictures(), file)
            else:
                [(light, _)] = pictures()
                write_png(light, file) if kind == ".png" else np.save(file, light)
        if whole or isinstance(dump, FileDump):
            notice_if_incomplete(dump)
    return shown, score if target else None


def _check_view(view: View, kind: str, output: Path, originals: list[str]) -> None:
    if kind not in (".png", ".mp4", ".npy"):
        raise UsageError(f"{output}: name a .png, .mp4 or .npy file")
    if view.slow and (kind != ".mp4" or view.slot is not None):
        raise UsageError("--slow makes an .mp4 of all slots; for one slot, use --slot N alone")
    by_slot = view.slow or view.slot is not None
    if by_slot and (originals or (view.exposure, view.track, view.average) != ((0, 1), (0, 0), 1)):
        raise UsageError(
            "--slow and --slot do not go with --exposure, --track, --average or --source"
        )
    if originals and view.exposure != (0, 1):
        notice("--exposure gathers only part of the light, which lowers the PSNR against --source")


def _frames_from(dump: Dump, first: int, count: int) -> Iterator[Frame]:
    if isinstance(dump, FileDump):
        frame = dump[first]
        first = frame.index  # It may have been counted from the end.
        if count > (left := len(dump) - first):
            raise Error(
                f"{dump.origin}: it has only {count_text(left, 'frame')} from frame {first} on; "
                "lower --average or --frame"
            )
        yield frame
        yield from (dump[index] for index in range(first + 1, first + count))
        return
    last = first + count - 1
    for frame in dump:
        if 0 <= first <= frame.index:
            yield frame
            if frame.index == last:
                return
    raise Error(f"{dump.origin}: it ended without a frame {last}; choose an earlier one")


def _slot_pictures(frame: Frame, view: View) -> Iterator[tuple[Light, float]]:
    slots = frame.header.slots
    if view.slot is None:
        timing = frame.header.timing(frame.duration_ns)
        for slot, time in zip(slots, timing.times, strict=True):
            # A pulse shows as a dimmer hold: in its own time, it would be too brief to see.
            light = slot_light(frame, slot) * np.float32(time.lit_us / time.hold_us)
            yield light, max(_SHORTEST_SLOW_SLOT_S, time.hold_us / timing.period_us * _SLOW_RUN_S)
    elif 0 <= view.slot < len(slots):
        yield slot_light(frame, slots[view.slot]), frame.duration_s
    else:
        raise Error(f"there is no slot {view.slot}; this dump's are 0 to {len(slots) - 1}")
