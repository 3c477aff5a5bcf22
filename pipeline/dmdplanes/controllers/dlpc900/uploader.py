"""The public `upload`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

from dmdplanes.controllers.selection import DumpLike, Selection, select_frames
from dmdplanes.errors import Error, notice
from dmdplanes.model.devices import builtin_names
from dmdplanes.system.output import check_output, open_output, output_path
from dmdplanes.system.progress import progress_callback, watching_progress

from .dmds import DMDS, PatternDmd, dmd_of_size
from .images import pattern_images
from .links import CaptureLink, open_usb
from .protocol import Controller, Link
from .settings import UploadOptions, UploadSettings
from .table import Entry, look_up_table


@dataclass(frozen=True)
class Upload:
    """What `upload` sent."""

    device: str
    """The DMD that took it."""
    frames: int
    patterns: int
    images: int
    size_bytes: int
    """Of the images."""
    period_us: int
    """All exposures and dark times together, without any wait for a trigger."""
    repeats: int
    """0 is for ever."""
    capture: str | None


def upload(
    dump: DumpLike,
    *,
    capture: str | os.PathLike[str] | None = None,
    force: bool = False,
    **options: Unpack[UploadOptions],
) -> Upload:
    """Sends a dump's patterns to the RAM of the DLPC900 on USB, and starts them.

    `dump` is a path or an open dump. `capture` is a file that takes the 64-byte reports in place
    of a controller, and `force` allows overwriting it. The other keywords are those of
    `dmdplanes upload`.
    """
    settings = UploadSettings.of(options)
    path = None if capture is None else output_path(capture)
    if force and not path:
        notice("--force has no effect without --capture")
    with select_frames(dump, settings, "upload") as selection:
        if path:
            check_output(path, force, [selection.dump.path])
        dmd = _dmd_for(selection)
        entries = look_up_table(selection, settings, dmd)
        # All are encoded first, so that a damaged frame is found while the controller is untouched.
        with watching_progress(lambda *_: None):
            images = list(pattern_images(selection, dmd.controllers))
        with _open_link(path, force, dmd) as link:
            controller = Controller(link)
            _check_attached(controller.dmd_number(), dmd, selection, is_capture=bool(path))
            with _stopping_on_failure(controller, is_capture=bool(path)):
                _send(controller, entries, images, settings.repeats, len(selection.indices))
    return Upload(
        device=dmd.name,
        frames=len(selection.indices),
        patterns=len(entries),
        images=len(images),
        size_bytes=_size_bytes(images),
        period_us=sum(entry.exposure_us + entry.dark_us for entry in entries),
        repeats=settings.repeats,
        capture=str(path) if path else None,
    )


def _dmd_for(selection: Selection) -> PatternDmd:
    device = selection.header.device
    if dmd := dmd_of_size(device):
        return dmd
    raise Error(
        f"{selection.dump.origin}: it is for the {device.name} ({device.columns}x{device.rows}), "
        f"which no DLPC900 drives; convert with --device {'|'.join(each.name for each in DMDS)}"
    )


def _check_attached(number: int, dmd: PatternDmd, selection: Selection, is_capture: bool) -> None:
    """A user's own profile may have any name, so it need only have the right size."""
    attached = next((each for each in DMDS if each.number == number), None)
    if not attached:
        raise Error(
            f"the DLPC900 reports DMD number {number}, which is none of "
            f"{', '.join(map(str, DMDS))}; its limits are not known, so nothing was sent"
        )
    name = selection.header.device.name
    if attached is dmd and (name == dmd.name or name not in builtin_names()):
        return
    origin, way_out = selection.dump.origin, f"convert with --device {attached.name}"
    if not is_capture:
        raise Error(f"{origin}: it is for the {name}, and a {attached} is attached; {way_out}")
    notice(f"{origin}: it is for the {name}, and this capture for a {dmd}; to upload, {way_out}")


@contextmanager
def _open_link(capture: Path | None, force: bool, dmd: PatternDmd) -> Iterator[Link]:
    if capture:
        with open_output(capture, force) as file:
            yield CaptureLink(file, dmd)
    else:
        with open_usb() as link:
            yield link


@contextmanager
def _stopping_on_failure(controller: Controller, is_capture: bool) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if not is_capture:
            controller.stop_after_failure()
            state = (
                "is stopped" if controller.is_stopped else "could not be stopped, and may run on"
            )
            error.add_note(f"the sequence {state}; upload again before using it")
        raise


def _send(
    controller: Controller,
    entries: list[Entry],
    images: list[list[bytes]],
    repeats: int,
    frames: int,
) -> None:
    controller.stop()
    controller.take_patterns_on_the_fly()
    controller.stop()  # One driver reports a hang without this second stop.
    for entry in entries:
        controller.define_pattern(entry.pattern, entry.pack())
    controller.set_table_size(len(entries), repeats)
    progress, sent_bytes, all_bytes = progress_callback(), 0, _size_bytes(images)
    for index in reversed(range(len(images))):  # The controller needs the highest index first.
        for side, part in enumerate(images[index]):
            for piece_bytes in controller.load_image(index, side, part):
                sent_bytes += piece_bytes
                progress(sent_bytes, all_bytes, frames * sent_bytes // all_bytes)
    controller.start()


def _size_bytes(images: list[list[bytes]]) -> int:
    return sum(len(part) for parts in images for part in parts)
