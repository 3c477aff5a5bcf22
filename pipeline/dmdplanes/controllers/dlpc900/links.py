"""Where reports go: to a DLPC900 on USB, or into a file."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from dmdplanes.errors import Error, file_errors
from dmdplanes.model.devices.dlpc900 import PatternDmd

from .protocol import (
    INITIALIZED,
    PARKED,
    REPORT_BYTES,
    RUNNING,
    VIDEO_LOCKED,
    Command,
    Link,
    Mode,
    Request,
)

_VENDOR, _PRODUCT = 0x0451, 0xC900
_INTERFACES = (0, -1)  # hidapi gives -1 where the system does not tell.
_REPORT_ID = b"\0"
# SUBSYSTEMS matches the USB device and its hidraw node: hidapi is built for one or the other.
_UDEV_RULE = (
    f'SUBSYSTEMS=="usb", ATTRS{{idVendor}}=="{_VENDOR:04x}", '
    f'ATTRS{{idProduct}}=="{_PRODUCT:04x}", TAG+="uaccess"'
)


class CaptureLink:
    """Keeps the reports, and answers as a controller with this DMD does when all is well."""

    def __init__(self, file: BinaryIO, dmd: PatternDmd) -> None:
        self._file, self._reply, self._reports_left = file, b"", 0
        self._state: dict[int, int] = {
            Command.DMD: dmd.number,
            Command.MODE: Mode.FLASH_PATTERNS,
            Command.HARDWARE_STATUS: INITIALIZED,
        }
        """What a read of each command gives: as a rule, the last byte that was written to it."""

    def write(self, report: bytes) -> None:
        with file_errors("the capture", "write"):
            self._file.write(report)
        if not self._reports_left:
            request = Request.of(report)
            self._reports_left = request.reports
            if not request.is_read:
                self._state[request.command] = request.first_byte
            self._reply = request.reply_head + bytes([self._value(request.command)])
        self._reports_left -= 1

    def _value(self, command: int) -> int:
        if command != Command.MAIN_STATUS:
            return self._state.get(command, 0)
        takes_video = self._state[Command.MODE] in (Mode.VIDEO, Mode.VIDEO_PATTERNS)
        return (
            PARKED * self._value(Command.STANDBY)
            | RUNNING * bool(self._value(Command.PLAY))
            | VIDEO_LOCKED * takes_video
        )

    def read(self, timeout_ms: int) -> bytes:
        return self._reply

    def pause(self, seconds: float) -> None:
        """A file needs no time."""


class _UsbLink:
    def __init__(self, hid: Any, device: Any, path: bytes) -> None:
        self._hid, self._device, self._path = hid, device, path

    def write(self, report: bytes) -> None:
        # hidapi raises nothing here: it returns -1, for a timeout as for a lost device.
        if self._device.write(_REPORT_ID + report) < len(report):
            raise self._broken()

    def read(self, timeout_ms: int) -> bytes:
        try:
            return bytes(self._device.read(REPORT_BYTES, timeout_ms))
        except OSError as error:
            raise self._broken() from error

    def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    def _broken(self) -> Error:
        if self._path not in _serials_by_path(self._hid):
            return Error("the DLPC900 was unplugged or lost power; check its cables")
        return Error("the DLPC900 stopped responding; check its USB cable, or switch it off and on")


@contextmanager
def open_usb(serial: str | None) -> Iterator[Link]:
    hid = _import_hidapi()
    path, device = _chosen_path(_serials_by_path(hid), serial), hid.device()
    try:
        device.open_path(path)
    except OSError as error:  # hidapi does not say why.
        raise _cannot_open() from error
    try:
        yield _UsbLink(hid, device, path)
    finally:
        device.close()


def _chosen_path(serials: dict[bytes, str], serial: str | None) -> bytes:
    if not serials:
        raise Error(
            f"no DLPC900 is on USB ({_VENDOR:04x}:{_PRODUCT:04x}); check its cable and power, or "
            "use --capture FILE to try without one"
        )
    paths = [path for path, own in serials.items() if serial in (None, own)]
    if len(paths) == 1:
        return paths[0]
    listed = ", ".join(own or "(none)" for own in serials.values())
    if not paths:
        raise Error(f"no DLPC900 on USB has the serial number {serial}; there are: {listed}")
    can_choose = serial is None and len(set(serials.values())) > 1
    way_out = "choose one with --serial" if can_choose else "unplug all but one"
    raise Error(f"{len(serials)} DLPC900 boards are on USB, with the serials {listed}; {way_out}")


def _import_hidapi() -> Any:
    try:
        import hid  # type: ignore[import-not-found, import-untyped, unused-ignore]
    except ImportError as error:
        raise Error("USB needs hidapi; install dmdplanes with its usb extra") from error
    if not hasattr(hid, "device"):
        raise Error("USB needs hidapi, and the package `hid` hides it; uninstall that one")
    return hid


def _serials_by_path(hid: Any) -> dict[bytes, str]:
    """An interface is listed once for each of its HID usages."""
    return {
        each["path"]: each.get("serial_number") or ""
        for each in hid.enumerate(_VENDOR, _PRODUCT)
        if each["interface_number"] in _INTERFACES
    }


def _cannot_open() -> Error:
    cause = "the DLPC900 cannot be opened; close other programs that use it"
    if sys.platform != "linux":
        return Error(cause)
    return Error(
        f"{cause}, or for permission put this in /etc/udev/rules.d/70-dlpc900.rules and plug it "
        f"in again: {_UDEV_RULE}"
    )
