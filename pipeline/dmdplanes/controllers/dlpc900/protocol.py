"""The DLPC900's commands, as messages in 64-byte reports. None of them writes flash."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from enum import IntEnum
from typing import Protocol

from dmdplanes.errors import Error

REPORT_BYTES = 64
REPLY_TIMEOUT_S = 10

_READ, _WANTS_REPLY, _FAILED = 0x80, 0x40, 0x20
_HEAD = struct.Struct("<BBH")  # Flags, sequence number, and the length of what follows.
_MAX_MESSAGE_BYTES = 512
_IMAGE_PIECE_BYTES = 504  # What a message holds after its head, its command and a count.
_STOP, _START = b"\0", b"\2"
_ON_THE_FLY = b"\3"
_POLL_MS = 200  # Ctrl-C cannot get through while a read waits.
_LAST_TRY_TIMEOUT_S = 1
_ERRORS = {
    1: "a batch file's checksum is wrong",
    2: "the device has a fault",
    3: "the command is unknown",
    4: "the controller and the DMD do not match",
    5: "the command is not allowed in this mode",
    6: "a parameter is wrong",
    7: "the item is absent",
    8: "it is out of memory",
    9: "the image's compression is wrong",
    10: "a pattern's bit position is out of range",
    11: "the image is not in flash",
    12: "a dark time is out of range",
    13: "a signal delay is out of range",
    14: "an exposure is out of range",
    15: "a pattern number is out of range",
    16: "a pattern's definition is wrong",
    17: "an image's address is out of range",
    255: "it had an internal error",
}


class _Command(IntEnum):
    LAST_ERROR = 0x0100
    DMD = 0x0206
    MODE = 0x1A1B
    PLAY = 0x1A24
    IMAGE_START = 0x1A2A
    IMAGE_DATA = 0x1A2B
    SECOND_IMAGE_START = 0x1A2C
    SECOND_IMAGE_DATA = 0x1A2D
    TABLE_SIZE = 0x1A31
    TABLE_ENTRY = 0x1A34


_IMAGE_COMMANDS = (
    (_Command.IMAGE_START, _Command.IMAGE_DATA),
    (_Command.SECOND_IMAGE_START, _Command.SECOND_IMAGE_DATA),
)


class Link(Protocol):
    """Carries reports, without their report ID. It raises Error once it is broken."""

    def write(self, report: bytes) -> None: ...

    def read(self, timeout_ms: int) -> bytes:
        """Empty if nothing came in time."""


def reply_to(report: bytes, data: bytes) -> bytes:
    """The reply to the message that starts with this report."""
    flags, number, _ = _HEAD.unpack_from(report)
    return _HEAD.pack(flags, number, len(data)) + data


def asks_for_dmd(report: bytes) -> bool:
    return report[_HEAD.size : _HEAD.size + 2] == _Command.DMD.to_bytes(2, "little")


class Controller:
    """Each method is one step, which raises Error unless the controller says that it worked."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._number = 0
        self._reply_is_due = False
        self._step = ""
        self.is_stopped = False
        """Whether the sequence is known to be stopped."""

    def dmd_number(self) -> int:
        self._step = "asking for its DMD"
        return self._ask(_Command.DMD)

    def stop(self) -> None:
        self._do("stopping the sequence", _Command.PLAY, _STOP)
        self.is_stopped = True

    def start(self) -> None:
        self.is_stopped = False
        self._do("starting the sequence", _Command.PLAY, _START)

    def take_patterns_on_the_fly(self) -> None:
        self._do("setting the mode", _Command.MODE, _ON_THE_FLY)

    def define_pattern(self, index: int, entry: bytes) -> None:
        self._do(f"defining pattern {index}", _Command.TABLE_ENTRY, entry)

    def set_table_size(self, entries: int, repeats: int) -> None:
        self._do("closing the table", _Command.TABLE_SIZE, struct.pack("<HI", entries, repeats))

    def load_image(self, index: int, controller: int, image: bytes) -> Iterator[int]:
        """Gives the size of each piece as it is sent. `controller` is 0, or 1 for the second."""
        start, data = _IMAGE_COMMANDS[controller]
        step = f"loading image {index}{' into the second controller' * controller}"
        self._do(step, start, struct.pack("<HI", index, len(image)))
        for offset in range(0, len(image), _IMAGE_PIECE_BYTES):
            piece = image[offset : offset + _IMAGE_PIECE_BYTES]
            self._send(0, data, struct.pack("<H", len(piece)) + piece)
            yield len(piece)
        self._check_last_error()

    def stop_after_failure(self) -> None:
        """Does what it can, from any point in a message. `is_stopped` tells how it went."""
        if self._reply_is_due:
            with suppress(Error):
                self._reply(_LAST_TRY_TIMEOUT_S)
        with suppress(Error):
            # How much of the last message arrived is not known. Each of these stops either fills a
            # place in it or is obeyed, whereas its own data could be taken for any command.
            for _filler in range(_MAX_MESSAGE_BYTES // REPORT_BYTES - 1):
                self._send(0, _Command.PLAY, _STOP)
            self._send(_WANTS_REPLY, _Command.PLAY, _STOP)
            failed, _ = self._reply(_LAST_TRY_TIMEOUT_S)
            self.is_stopped |= not failed

    def _do(self, step: str, command: _Command, data: bytes) -> None:
        self._step = step
        self._send(_WANTS_REPLY, command, data)
        failed, _ = self._reply(REPLY_TIMEOUT_S)
        self._check_last_error(failed)

    def _check_last_error(self, failed: bool = False) -> None:
        if (number := self._ask(_Command.LAST_ERROR)) or failed:
            meaning = _ERRORS.get(
                number, "its meaning is not known" if number else "no cause given"
            )
            raise Error(f"the DLPC900 reported error {number} on {self._step}: {meaning}")

    def _ask(self, command: _Command) -> int:
        self._send(_READ | _WANTS_REPLY, command, b"")
        failed, data = self._reply(REPLY_TIMEOUT_S)
        if failed and command != _Command.LAST_ERROR:
            self._check_last_error(failed)
        if not data or (failed and not data[0]):
            raise Error(f"the DLPC900 gave no usable reply on {self._step}; switch it off and on")
        return data[0]

    def _send(self, flags: int, command: _Command, data: bytes) -> None:
        self._number = (self._number + 1) % 256
        message = _HEAD.pack(flags, self._number, 2 + len(data))
        message += command.to_bytes(2, "little") + data
        message += bytes(-len(message) % REPORT_BYTES)
        self._reply_is_due = bool(flags & _WANTS_REPLY)
        for start in range(0, len(message), REPORT_BYTES):
            self._link.write(message[start : start + REPORT_BYTES])

    def _reply(self, timeout_s: int) -> tuple[bool, bytes]:
        """Whether the command failed, and the data. Replies to earlier messages are passed over."""
        for _ in range(1000 * timeout_s // _POLL_MS):
            report = self._link.read(_POLL_MS)
            if len(report) >= _HEAD.size:
                flags, number, length = _HEAD.unpack_from(report)
                if number == self._number:
                    self._reply_is_due = False
                    return bool(flags & _FAILED), report[_HEAD.size :][:length]
        self._reply_is_due = False
        raise Error(
            f"the DLPC900 did not answer within {timeout_s} s on {self._step}; close other "
            "programs that use it, or switch it off and on"
        )
