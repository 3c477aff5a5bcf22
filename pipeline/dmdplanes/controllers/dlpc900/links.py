"""Where reports go: to the one DLPC900 on USB, or into a file."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from dmdplanes.errors import Error

from .dmds import PatternDmd
from .protocol import REPORT_BYTES, Link, asks_for_dmd, reply_to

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
        self._file, self._dmd, self._last = file, dmd, b""

    def write(self, report: bytes) -> None:
        self._file.write(report)
        self._last = report  # Every message that wants a reply fits in one report.

    def read(self, timeout_ms: int) -> bytes:
        return reply_to(self._last, bytes([self._dmd.number if asks_for_dmd(self._last) else 0]))


class _UsbLink:
    def __init__(self, hid: Any, device: Any) -> None:
        self._hid, self._device = hid, device

    def write(self, report: bytes) -> None:
        # hidapi raises nothing here: it returns -1, for a timeout as for a lost device.
        if self._device.write(_REPORT_ID + report) < len(report):
            raise self._broken()

    def read(self, timeout_ms: int) -> bytes:
        try:
            return bytes(self._device.read(REPORT_BYTES, timeout_ms))
        except OSError as error:
            raise self._broken() from error

    def _broken(self) -> Error:
        if not _paths(self._hid):
            return Error("the DLPC900 was unplugged or lost power; check its cables")
        return Error("the DLPC900 stopped responding; check its USB cable, or switch it off and on")


@contextmanager
def open_usb() -> Iterator[Link]:
    hid = _import_hidapi()
    paths = _paths(hid)
    if not paths:
        raise Error(
            f"no DLPC900 is on USB ({_VENDOR:04x}:{_PRODUCT:04x}); check its cable and power, or "
            "use --capture FILE to try without one"
        )
    if len(paths) > 1:
        raise Error(f"{len(paths)} DLPC900 boards are on USB; unplug all but the one to upload to")
    device = hid.device()
    try:
        device.open_path(paths[0])
    except OSError as error:  # hidapi does not say why.
        raise _cannot_open() from error
    try:
        yield _UsbLink(hid, device)
    finally:
        device.close()


def _import_hidapi() -> Any:
    try:
        import hid  # type: ignore[import-not-found, import-untyped, unused-ignore]
    except ImportError as error:
        raise Error("upload needs hidapi; install dmdplanes with its usb extra") from error
    if not hasattr(hid, "device"):
        raise Error("upload needs hidapi, and the package `hid` hides it; uninstall that one")
    return hid


def _paths(hid: Any) -> list[bytes]:
    """An interface is listed once for each of its HID usages."""
    found = hid.enumerate(_VENDOR, _PRODUCT)
    return sorted({each["path"] for each in found if each["interface_number"] in _INTERFACES})


def _cannot_open() -> Error:
    cause = "the DLPC900 cannot be opened; close other programs that use it"
    if sys.platform != "linux":
        return Error(cause)
    return Error(
        f"{cause}, or for permission put this in /etc/udev/rules.d/70-dlpc900.rules and plug it "
        f"in again: {_UDEV_RULE}"
    )
