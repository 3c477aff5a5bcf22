"""The DLPC900's commands, as messages in 64-byte reports. None of them writes flash.

They follow TI's programmer's guide, DLPU018J.
"""

import struct
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple, Protocol

from dmdplanes.errors import Error

REPORT_BYTES = 64
REPLY_TIMEOUT_S = 10
MAX_SHOWN = 2**32 - 1
MAX_ORDER_STEPS = 512
BUFFERED_ORDER_STEPS = 250
"""As many as fit in the command buffer. TI's own tool sends longer orders in one message too."""
PARKED, RUNNING, VIDEO_LOCKED = 0x01, 0x02, 0x08
"""Bits of the main status."""
INITIALIZED = 0x01
"""The bit of the hardware status that is set when all is well."""

_READ, _WANTS_REPLY, _FAILED = 0x80, 0x40, 0x20
_HEAD = struct.Struct("<BBH")  # Flags, sequence number, and the length of what follows.
_BUFFER_BYTES = 512
_IMAGE_PIECE_BYTES = 504  # What the buffer holds after a head, a command and a count.
_STOP, _START = b"\0", b"\2"
_REPORTS_PER_S = 1000  # USB 1.1 carries one HID report in each of its frames.
_POLL_MS = 200  # Ctrl-C cannot get through while a read waits.
_LAST_TRY_TIMEOUT_S = 1
_UNKNOWN_COMMAND, _WRONG_MODE = 3, 5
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


class Command(IntEnum):
    LAST_ERROR = 0x0100
    STANDBY = 0x0200
    IDLE = 0x0201
    DMD = 0x0206
    VIDEO_RECEIVER = 0x1A01
    VIDEO_PORT = 0x1A03
    HARDWARE_STATUS = 0x1A0A
    MAIN_STATUS = 0x1A0C
    MODE = 0x1A1B
    TRIGGER_OUT_1 = 0x1A1D
    TRIGGER_OUT_2 = 0x1A1E
    PLAY = 0x1A24
    IMAGE_START = 0x1A2A
    IMAGE_DATA = 0x1A2B
    SECOND_IMAGE_START = 0x1A2C
    SECOND_IMAGE_DATA = 0x1A2D
    TABLE_SIZE = 0x1A31
    TABLE_ORDER = 0x1A32
    TABLE_ENTRY = 0x1A34
    TRIGGER_IN = 0x1A35


class Mode(IntEnum):
    VIDEO = 0
    FLASH_PATTERNS = 1
    VIDEO_PATTERNS = 2
    UPLOADED_PATTERNS = 3


class TriggerIn(NamedTuple):
    delay_us: int
    is_falling: bool


class TriggerOut(NamedTuple):
    number: int
    is_inverted: bool
    rise_us: int
    fall_us: int


_IMAGE_COMMANDS = (
    (Command.IMAGE_START, Command.IMAGE_DATA),
    (Command.SECOND_IMAGE_START, Command.SECOND_IMAGE_DATA),
)


class Link(Protocol):
    """Carries reports, without their report ID. It raises Error once it is broken."""

    def write(self, report: bytes) -> None: ...

    def read(self, timeout_ms: int) -> bytes:
        """Empty if nothing came in time."""

    def pause(self, seconds: float) -> None:
        """Gives the controller time."""


class Request(NamedTuple):
    """What the first report of a message says."""

    is_read: bool
    command: int
    first_byte: int
    reports: int
    reply_head: bytes
    """For a reply of one byte."""

    @classmethod
    def of(cls, report: bytes) -> "Request":
        flags, number, length = _HEAD.unpack_from(report)
        command, first_byte = struct.unpack_from("<HB", report, _HEAD.size)
        reports = -(-(_HEAD.size + length) // REPORT_BYTES)
        return cls(bool(flags & _READ), command, first_byte, reports, _HEAD.pack(flags, number, 1))


def sending_time_s(image_bytes: int, entries: int) -> float:
    """An entry takes four reports: itself, the question for an error, and a reply to each."""
    image_reports = image_bytes / _IMAGE_PIECE_BYTES * _BUFFER_BYTES / REPORT_BYTES
    return (image_reports + 4 * entries) / _REPORTS_PER_S


class _RefusalError(Error):
    number = 0
    """The controller's own."""


class Commands:
    """Each method is one step, which raises Error unless the controller says that it worked."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._number = 0
        self._reply_is_due = False
        self._message_bytes = 0
        self._step = ""
        self.is_stopped = False
        """Whether the sequence is known to be stopped."""

    def read(self, command: Command) -> int:
        self._step = f"reading its {command.name.lower().replace('_', ' ')}"
        return self._ask(command)

    def read_if_known(self, command: Command) -> int | None:
        """None if this firmware, or this mode, has no such reading."""
        try:
            return self.read(command)
        except _RefusalError as refusal:
            if refusal.number in (_UNKNOWN_COMMAND, _WRONG_MODE):
                return None
            raise

    def stop(self) -> None:
        """Plain video mode has no sequence to stop, and refuses the command."""
        self._do("stopping the sequence", Command.PLAY, _STOP, harmless=[_WRONG_MODE])
        self.is_stopped = True

    def start(self) -> None:
        self.is_stopped = False
        self._do("starting the sequence", Command.PLAY, _START)

    def set_mode(self, mode: Mode) -> None:
        self._do("setting the mode", Command.MODE, bytes([mode]))

    def enter_idle(self) -> None:
        self._do("entering idle mode", Command.IDLE, b"\1")

    def leave_idle(self) -> None:
        """Plain video mode has no idle mode to leave."""
        self._do("leaving idle mode", Command.IDLE, b"\0", harmless=[_WRONG_MODE])

    def enter_standby(self) -> None:
        """From here on it takes no command but to leave, so its error is not asked for."""
        self._step = "entering standby"
        self._send(_WANTS_REPLY, Command.STANDBY, b"\1")
        if self._reply(REPLY_TIMEOUT_S)[0]:
            self._check_last_error(failed=True)

    def leave_standby(self) -> None:
        self._do("leaving standby", Command.STANDBY, b"\0")

    def choose_video_input(self, is_displayport: bool, is_dual_pixel: bool) -> None:
        receiver, port = 2 if is_displayport else 1, 2 if is_dual_pixel else 0
        self._do("powering the video receiver", Command.VIDEO_RECEIVER, bytes([receiver]))
        self._do("choosing the video port", Command.VIDEO_PORT, bytes([port]))

    def set_trigger_in(self, trigger: TriggerIn) -> None:
        self._do("setting TRIG_IN_1", Command.TRIGGER_IN, struct.pack("<HB", *trigger))

    def set_trigger_out(self, trigger: TriggerOut) -> None:
        command = (Command.TRIGGER_OUT_1, Command.TRIGGER_OUT_2)[trigger.number - 1]
        self._do(f"setting TRIG_OUT_{trigger.number}", command, struct.pack("<Bhh", *trigger[1:]))

    def define_pattern(self, index: int, entry: bytes) -> None:
        self._do(f"defining pattern {index}", Command.TABLE_ENTRY, entry)

    def set_table_size(self, entries: int, shown: int) -> None:
        """`shown` counts patterns, not runs of the table. 0 is forever."""
        self._do("closing the table", Command.TABLE_SIZE, struct.pack("<HI", entries, shown))

    def set_order(self, order: Sequence[int], shown: int) -> None:
        """Call it last, since `set_table_size` puts the table back in its own order."""
        data = struct.pack(f"<HI{len(order)}H", len(order), shown, *order)
        self._do("setting the play order", Command.TABLE_ORDER, data)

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
            for _filler in range(max(_BUFFER_BYTES, self._message_bytes) // REPORT_BYTES - 1):
                self._send(0, Command.PLAY, _STOP)
            self._send(_WANTS_REPLY, Command.PLAY, _STOP)
            failed, _ = self._reply(_LAST_TRY_TIMEOUT_S)
            self.is_stopped |= not failed

    def _do(self, step: str, command: Command, data: bytes, harmless: Collection[int] = ()) -> None:
        """`harmless` has the error numbers that mean there was nothing to do."""
        self._step = step
        self._send(_WANTS_REPLY, command, data)
        failed, _ = self._reply(REPLY_TIMEOUT_S)
        self._check_last_error(failed, harmless)

    def _check_last_error(self, failed: bool = False, harmless: Collection[int] = ()) -> None:
        number = self._ask(Command.LAST_ERROR)
        if (number or failed) and number not in harmless:
            meaning = _ERRORS.get(
                number, "its meaning is not known" if number else "no cause given"
            )
            error = _RefusalError(f"the DLPC900 reported error {number} on {self._step}: {meaning}")
            error.number = number
            raise error

    def _ask(self, command: Command) -> int:
        self._send(_READ | _WANTS_REPLY, command, b"")
        failed, data = self._reply(REPLY_TIMEOUT_S)
        if failed and command != Command.LAST_ERROR:
            self._check_last_error(failed)
        if not data or (failed and not data[0]):
            raise Error(f"the DLPC900 gave no usable reply on {self._step}; switch it off and on")
        return data[0]

    def _send(self, flags: int, command: Command, data: bytes) -> None:
        self._number = (self._number + 1) % 256
        message = _HEAD.pack(flags, self._number, 2 + len(data))
        message += command.to_bytes(2, "little") + data
        message += bytes(-len(message) % REPORT_BYTES)
        self._reply_is_due, self._message_bytes = bool(flags & _WANTS_REPLY), len(message)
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
