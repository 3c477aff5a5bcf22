"""The public `connect` and `upload`."""

import os
import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dmdplanes.dump.base import Dump
from dmdplanes.errors import Error, UsageError, notice
from dmdplanes.model.devices import Device, DeviceLike, load_device
from dmdplanes.model.frame import NS_PER_S, Frame, Header
from dmdplanes.model.settings import DEFAULT_RATE_HZ, Settings
from dmdplanes.parsing.options import checked_flag, parse_option, whole_number
from dmdplanes.render.arrays import host_array
from dmdplanes.system.output import check_output, open_output, output_file_path

from .dlpc900.driver import Dlpc900
from .driver import Driver, Status, Upload
from .selection import DumpLike, Selection, select_frames
from .settings import UploadOptions, UploadSettings

_DRIVERS: tuple[type[Driver], ...] = (Dlpc900,)
_ARRAY = "the array"


def upload(
    dump: DumpLike,
    *,
    capture: str | os.PathLike[str] | None = None,
    force: bool = False,
    serial: str | None = None,
    **options: Unpack[UploadOptions],
) -> Upload:
    """Sends a dump's patterns to the RAM of the DLPC900 on USB, and starts them.

    `dump` is a path or an open dump. `capture` is a file that takes the 64-byte reports in place
    of a controller, and `force` allows overwriting it. `serial` chooses among several boards. The
    other keywords are those of `dmdplanes upload`.
    """
    settings = UploadSettings.of(options)
    path, force = _checked_capture(capture, force, serial)
    with select_frames(dump, settings, "upload") as selection:
        if path:
            check_output(path, force, selection.paths)
        device = selection.header.device
        kind = _driver_for(device, f"{selection.origin}: it is for")
        send = kind.prepare(selection, settings)  # First, so that a fault leaves the board alone.
        with _opened(kind, device, path, force, serial) as driver:
            return replace(send(driver), capture=str(path) if path else None)


def connect(
    device: DeviceLike | None = None,
    capture: str | os.PathLike[str] | None = None,
    serial: str | None = None,
    *,
    force: bool = False,
) -> "Connection":
    """Opens the DLPC900 on USB, and keeps it open until the connection is closed.

    Without `device`, any DMD will do. `serial` chooses among several boards. `capture` is a file
    that takes the 64-byte reports in place of a controller, and `force` allows overwriting it.
    """
    path, force = _checked_capture(capture, force, serial)
    own = None if device is None else load_device(device)
    kind = _driver_for(own, "this is") if own else _DRIVERS[0]
    with ExitStack() as resources:
        driver = resources.enter_context(_opened(kind, own, path, force, serial))
        return Connection(driver, own, path, resources.pop_all())


class Connection:
    """An open controller. Closing it leaves the mirrors doing whatever they were told last."""

    def __init__(
        self, driver: Driver, device: Device | None, capture: Path | None, resources: ExitStack
    ) -> None:
        self._open_driver: Driver | None = driver
        self._device, self._capture = device, capture
        # A script that never closes it still gets its capture, as it would an open file's bytes.
        self._release = weakref.finalize(self, resources.close)

    def show(
        self,
        patterns: ArrayLike | Frame | Sequence[Frame] | DumpLike,
        *,
        bits: int | None = None,
        **options: Unpack[UploadOptions],
    ) -> Upload:
        """Sends patterns in place of those before, and starts them. It takes `upload`'s options.

        `patterns` is a dump, one or more frames, or an array with one pixel to a mirror: (rows,
        columns), (N, rows, columns) or (N, rows, columns, 3). It holds bools, floats in 0..1, or
        whole levels of `bits` bits.
        """
        driver, settings = self._driver, UploadSettings.of(options)
        with self._selected(patterns, bits, settings) as selection:
            if self._capture:
                check_output(self._capture, True, selection.paths)
            own = selection.header.device
            if self._device and _size(own) != _size(self._device):
                raise Error(
                    f"{selection.origin}: it is for the {own.name}, and this connection for the "
                    f"{self._device.name}; convert with --device {self._device.name}"
                )
            send = _driver_for(own, f"{selection.origin}: it is for").prepare(selection, settings)
            return replace(send(driver), capture=str(self._capture) if self._capture else None)

    def start(self) -> None:
        """Plays the sequence that the controller holds, from its start. It ends idle mode."""
        self._driver.start()

    def stop(self) -> None:
        self._driver.stop()

    def idle(self) -> None:
        """Stops, and has every mirror on for half the time, until `start` or `show`."""
        self._driver.idle()

    def standby(self) -> None:
        """Stops, and parks the mirrors. That takes two minutes, which this does not wait for."""
        self._driver.standby()

    def wake(self) -> None:
        """Ends standby, after waiting for the mirrors to be parked."""
        self._driver.wake()

    def status(self) -> Status:
        if self._capture:
            notice(f"{self._capture} stands in for a controller, so this status is no real one's")
        return self._driver.status()

    def close(self) -> None:
        self._open_driver = None
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()  # Also after an error: a capture keeps what was sent, as a board would.

    @property
    def _driver(self) -> Driver:
        if not self._open_driver:
            raise UsageError("the connection is closed; connect again")
        return self._open_driver

    @contextmanager
    def _selected(
        self, patterns: Any, bits: int | None, settings: UploadSettings
    ) -> Iterator[Selection]:
        is_dump = isinstance(patterns, str | os.PathLike | Dump)
        if isinstance(patterns, Iterator) and not is_dump:
            # A generator may fill one array again and again.
            patterns = [own if isinstance(own, Frame) else deepcopy(own) for own in patterns]
        frames = [patterns] if isinstance(patterns, Frame) else patterns
        are_frames = isinstance(frames, Sequence) and frames and isinstance(frames[0], Frame)
        if bits is not None and (is_dump or are_frames):
            raise UsageError("bits is only for an array; frames and dumps have their own depth")
        if is_dump:
            with select_frames(patterns, settings, "show") as selection:
                yield selection
        elif are_frames:
            if any(getattr(frame, "header", None) != frames[0].header for frame in frames):
                raise UsageError("the frames differ in device or options; show them in turn")
            yield Selection.of(frames, "the frames", settings)
        else:
            self._device = self._device or self._driver.attached_device()
            yield Selection.of(_frames_of(_stacked(patterns), bits, self._device), _ARRAY, settings)


def _checked_capture(capture: object, force: object, serial: object) -> tuple[Path | None, bool]:
    path = None if capture is None else output_file_path(capture)
    forced = checked_flag("force", force)
    if serial is not None and not isinstance(serial, str):
        raise UsageError(f"--serial: expected text, not {serial!r}")
    if forced and not path:
        notice("--force has no effect without --capture")
    if serial is not None and path:
        notice("--serial has no effect with --capture")
    return path, forced


def _size(device: Device) -> tuple[int, int]:
    return device.rows, device.columns


def _driver_for(device: Device, error_start: str) -> type[Driver]:
    names = {name: kind for kind in _DRIVERS for name in kind.DEVICES}
    for name, kind in names.items():
        if _size(load_device(name)) == _size(device):
            return kind
    controllers = " or ".join(kind.__name__.upper() for kind in _DRIVERS)
    raise Error(
        f"{error_start} the {device.name} ({device.columns}x{device.rows}), which no {controllers} "
        f"drives; use --device {'|'.join(names)}"
    )


@contextmanager
def _opened(
    kind: type[Driver], device: Device | None, capture: Path | None, force: bool, serial: str | None
) -> Iterator[Driver]:
    with ExitStack() as resources:
        file = resources.enter_context(open_output(capture, force)) if capture else None
        yield resources.enter_context(kind.open(device, serial, file))


def _stacked(patterns: Any) -> NDArray[Any]:
    """Stacked with whole numbers, a bool's white would become level 1."""
    if isinstance(patterns, list | tuple):
        patterns = [host_array(own, _ARRAY) for own in patterns]
        if len({own.dtype.kind in "bf" for own in patterns if own.ndim > 1}) > 1:
            types = ", ".join(sorted({str(own.dtype) for own in patterns}))
            raise Error(f"{_ARRAY}: its patterns mix {types}, whose whites differ; give one type")
    array: NDArray[Any] = host_array(patterns, _ARRAY)
    return array


def _frames_of(array: NDArray[Any], bits: int | None, device: Device) -> list[Frame]:
    """Nothing is scaled or dithered: each value is its mirror's level."""
    shape, size = array.shape, _size(device)
    colors = 3 if shape[-3:] == (*size, 3) else 1
    one_shape = (*size, 3) if colors == 3 else size
    if one_shape not in (shape, shape[1:]) or not array.size:
        raise Error(
            f"{_ARRAY}: its shape is {shape}, and the {device.name} takes {size} or "
            f"(N, {size[0]}, {size[1]}); a Renderer's frame fits any other size to it"
        )
    levels, bits = _levels_of(array, bits)
    # At the usual cycle, green's share of 1/60 s is too short for a pattern of 8 bits.
    timing: dict[str, object] = {"mono": True} if colors == 1 else {"cycle": "1/3,1/3,1/3"}
    header = Header.of(Settings.of({"device": device, "bits": bits, **timing}))
    duration_ns, frames = round(NS_PER_S / DEFAULT_RATE_HZ), []
    for index, picture in enumerate(levels.reshape(-1, *size, colors)):
        by_color = np.moveaxis(picture, 2, 0)
        planes = np.stack([np.packbits(by_color & 1 << bit, -1) for bit in range(bits)], 1)
        frames.append(Frame(planes[None], index, index * duration_ns, duration_ns, header))
    return frames


def _levels_of(array: NDArray[Any], bits: int | None) -> tuple[NDArray[np.uint8], int]:
    """An array that is only black and white gives the same light from one bit as from eight."""
    if array.dtype.kind not in "buif":
        raise Error(f"{_ARRAY}: it holds {array.dtype}; give bools, floats or whole numbers")
    bits = None if bits is None else parse_option("bits", bits, whole_number(1, 8))
    is_share = array.dtype.kind in "bf"
    white, highest = 1 if is_share else 255, array.max()
    if bits in (None, 1) and (array.dtype == bool or ((array == 0) | (array == white)).all()):
        return (array != 0).view(np.uint8), 1
    if not bits and not is_share and highest == 1:
        raise Error(
            f"{_ARRAY}: its whole numbers go up to 1, which at 8 bits is all but black; give it as "
            "bool or with bits=1, or with bits=8 if that is meant"
        )
    bits = bits or 8
    top = 1 if is_share else 2**bits - 1
    if not 0 <= array.min() <= highest <= top:  # NaN fails this too.
        raise Error(f"{_ARRAY}: it runs from {array.min()} to {highest}; give 0 to {top}")
    return (np.rint(array * float(2**bits - 1)) if is_share else array).astype(np.uint8), bits
