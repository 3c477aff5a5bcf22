"""The `simulate` command's job: a view of a dump, written to a file."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from dmdplanes.dump.base import Dump
from dmdplanes.dump.file import FileDump
from dmdplanes.dump.reader import notice_if_incomplete, open_dump
from dmdplanes.errors import Error, UsageError, notice
from dmdplanes.model.frame import Frame
from dmdplanes.system.output import check_output, open_output
from dmdplanes.system.progress import progress_callback

from .files import write_mp4, write_png
from .psnr import PsnrMeter
from .replay import simulate, slot_light
from .screen import Light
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

    @property
    def depends_on_timing(self) -> bool:
        return self.slow or self.exposure != (0, 1) or self.track != (0, 0)


def simulate_to_file(
    source: str,
    output: Path,
    view: View,
    originals: list[str],
) -> tuple[int, float | None]:
    """Returns how many frames were shown, and their PSNR in dB against `originals`, if given."""
    kind = output.suffix.lower()
    _check_view(view, kind, output, originals)
    shown, progress = 0, progress_callback()
    with open_dump(source) as dump:
        psnr = PsnrMeter(originals, dump.header) if originals else None
        tint = tint_matrix(view.lights, dump.header)
        inputs = [Path(source), view.lights, *(psnr.paths if psnr else ())]
        check_output(output, True, [path for path in inputs if path])
        whole = kind == ".mp4" and view.frame is None and not view.slow
        frames = iter(dump) if whole else iter([_frame_at(dump, view.frame or 0)])
        first = next(frames, None) or _frame_at(dump, 0)
        frames = chain([first], frames)
        if view.depends_on_timing and not first.header.timing(first.duration_ns).holds_fit:
            notice(
                f"{dump.origin}: its slots cannot be loaded within frame {first.index}, so each is "
                "shown for an equal part of it; `dmdplanes sequence` says what would fit"
            )
        total = len(dump) if whole and isinstance(dump, FileDump) else 0

        def pictures() -> Iterator[tuple[Light, float]]:
            nonlocal shown
            for frame in frames:
                for light, duration_s in _pictures(frame, view):
                    if psnr:
                        psnr.add(frame.index, light)
                    # As a camera would, make up for a short exposure in what is to be looked at.
                    gain = 1 if kind == ".npy" else 1 / (view.exposure[1] - view.exposure[0])
                    yield tinted(light, tint) * np.float32(gain), duration_s
                shown += 1
                progress(shown, total, shown)

        with open_output(output, force=True) as file:
            if kind == ".mp4":
                write_mp4(pictures(), file)
            else:
                [(light, _)] = pictures()
                write_png(light, file) if kind == ".png" else np.save(file, light)
        if whole or isinstance(dump, FileDump):
            notice_if_incomplete(dump)
    return shown, psnr.psnr_db if psnr else None


def _check_view(view: View, kind: str, output: Path, originals: list[str]) -> None:
    if kind not in (".png", ".mp4", ".npy"):
        raise UsageError(f"{output}: name a .png, .mp4 or .npy file")
    if view.slow and (kind != ".mp4" or view.slot is not None):
        raise UsageError("--slow makes an .mp4 of all slots; for one slot, use --slot N alone")
    by_slot = view.slow or view.slot is not None
    if by_slot and (originals or view.exposure != (0, 1) or view.track != (0, 0)):
        raise UsageError("--slow and --slot do not go with --exposure, --track or --source")
    if originals and view.exposure != (0, 1):
        notice("--exposure gathers only part of the light, which lowers the PSNR against --source")


def _frame_at(dump: Dump, index: int) -> Frame:
    if isinstance(dump, FileDump):
        return dump[index]
    for frame in dump:
        if frame.index == index:
            return frame
    raise Error(f"{dump.origin}: it ended without a frame {index}; choose an earlier one")


def _pictures(frame: Frame, view: View) -> Iterator[tuple[Light, float]]:
    slots = frame.header.slots
    if view.slow:
        timing = frame.header.timing(frame.duration_ns)
        for slot, time in zip(slots, timing.times, strict=True):
            # A pulse shows as a dimmer hold: in its own time, it would be too brief to see.
            light = slot_light(frame, slot) * np.float32(time.lit_us / time.hold_us)
            yield light, max(_SHORTEST_SLOW_SLOT_S, time.hold_us / timing.period_us * _SLOW_RUN_S)
    elif view.slot is None:
        yield simulate(frame, exposure=view.exposure, track=view.track), frame.duration_s
    elif 0 <= view.slot < len(slots):
        yield slot_light(frame, slots[view.slot]), frame.duration_s
    else:
        raise Error(f"there is no slot {view.slot}; this dump's are 0 to {len(slots) - 1}")
