"""A DLPC900 behind a stand-in for hidapi, written from TI's guide and apart from the product.

What the controller is documented to reject sets its error number. What would hang or confuse a
real one, or write its flash, fails an assertion. `play` runs its sequencer.
"""

import struct
from itertools import cycle, islice
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from .controllers import read_pattern_image

# The number that it reports, columns, rows, controllers, planes, images and shortest exposures.
DMDS = {
    "dlp6500": (1, 1920, 1080, 1, 400, 18, (105, 304, 394, 823, 1215, 1487, 1998, 4046)),
    "dlp9000": (2, 2560, 1600, 2, 400, 18, (105, 304, 380, 733, 1215, 1487, 1998, 4046)),
    "dlp670s": (3, 2716, 1600, 2, 400, 18, (105, 343, 438, 768, 1299, 1488, 2000, 4046)),
    "dlp500yx": (4, 2048, 1200, 2, 800, 34, (62, 184, 269, 458, 682, 807, 1083, 2263)),
}
UNKNOWN_COMMAND, WRONG_MODE, BAD_PARAMETER, ABSENT, NO_MEMORY, BAD_COMPRESSION = 3, 5, 6, 7, 8, 9
BAD_POSITION, BAD_DARK, BAD_DELAY, BAD_EXPOSURE = 10, 12, 13, 14
BAD_PATTERN_NUMBER, BAD_DEFINITION, BAD_ADDRESS = 15, 16, 17
VIDEO, FLASH, VIDEO_PATTERNS, ON_THE_FLY = range(4)


class RefusedError(Exception):
    pass


def require(condition, error_number):
    if not condition:
        raise RefusedError(error_number)


class Pattern(NamedTuple):
    exposure_us: int
    dark_us: int
    bits: int
    leds: int
    waits: bool
    image: int
    position: int
    clears: bool
    pulses: bool


class Shown(NamedTuple):
    """One turn of the sequencer."""

    pattern: Pattern
    levels: np.ndarray
    stays: bool
    """Whether the mirrors keep it while the next pattern waits for its trigger."""


class Dlpc900:
    """It starts as a board does: playing patterns from flash."""

    def __init__(self, dmd="dlp6500", serial=""):
        self.number, self.columns, self.rows, self.controllers, *limits = DMDS[dmd]
        self.max_planes, self.max_images, self.min_exposures_us = limits
        self.serial, self.mode, self.running, self.error = serial, FLASH, True, 0
        self.table, self.entries, self.order, self.to_show, self.images = {}, 0, [], 0, {}
        self.reports, self.commands, self.reply = [], [], None
        self.now_s = 0
        """Its own clock, which a test moves on in place of sleeping."""
        self.idle_since_s = self.standby_since_s = None
        self.cable, self.receiver, self.port, self.hardware_status = 1, 0, 0, 1
        self.trigger_in, self.triggers_out = (105, 0), {}
        self.faults = {}
        """Error numbers by command, for faults that no input brings about."""
        self._message, self._loading, self._changed_at_s, self._locks_at_s = b"", None, 0, 0

    def play(self, most=None, video=()):
        """What the mirrors show from the start: `most` patterns, or one run if it never ends.

        In video pattern mode, `video` has each frame as (rows, columns, 3) RGB.
        """
        assert self.running
        assert self.idle_since_s is None
        turns = islice(cycle(self.order), self.to_show or None)
        frames, image = iter(video), None
        for index in islice(turns, most or self.to_show or len(self.order)):
            pattern = self.table[index]
            if self.mode == ON_THE_FLY:
                image = np.hstack([self.images[pattern.image, n] for n in range(self.controllers)])
            elif pattern.waits:  # For the vertical sync. Green has positions 0 to 7.
                image = next(frames) @ np.array([256, 1, 65536], np.int32)
            # The black that ends a pattern is set by the table's own order, not by the one played.
            is_cleared = pattern.clears and self.table[(index + 1) % self.entries].waits
            levels = image >> pattern.position & 2**pattern.bits - 1
            yield Shown(pattern, levels, not is_cleared and not pattern.dark_us)

    @property
    def is_parked(self):
        return self.standby_since_s is not None and self.now_s >= self.standby_since_s + 120

    @property
    def is_locked(self):
        takes_video = self.mode in (VIDEO, VIDEO_PATTERNS) and self.receiver == self.cable
        return takes_video and self.now_s >= self._locks_at_s

    def take(self, report):
        assert len(report) == 64
        assert self.reply is None, "commands and replies share one buffer"
        self.reports.append(report)
        self._message += report
        flags, number, length, command = struct.unpack_from("<BBHH", self._message)
        assert 2 <= length <= (8 + 2 * 512 if command == 0x1A32 else 508)
        if len(self._message) < 4 + length:
            return
        data, self._message = self._message[6 : 4 + length], b""
        self.commands.append((command, data))
        if self.standby_since_s is not None:
            allowed = (0x0200, 0x1A0A, 0x1A0C) if flags & 0x80 else (0x0200,)
            assert command in allowed, "in standby, any other command has unknown results"
        try:
            require(command not in self.faults, self.faults.get(command))
            answer = self._read(command) if flags & 0x80 else self._write(command, data) or b""
            self.error = 0
        except RefusedError as refusal:
            flags, answer, [self.error] = flags | 0x20, b"", refusal.args
        if flags & 0xC0:
            self.reply = (struct.pack("<BBH", flags, number, len(answer)) + answer).ljust(64, b"\0")

    def _read(self, command):
        values = {
            0x0100: self.error,
            0x0200: self.standby_since_s is not None,
            0x0201: self.idle_since_s is not None,
            0x0206: self.number,
            0x1A0A: self.hardware_status,
            0x1A0C: self.is_parked | self.running << 1 | self.is_locked << 3,
            0x1A1B: self.mode,
        }
        require(command in values, UNKNOWN_COMMAND)
        return bytes([values[command]]) + b"firmware" * (command == 0x0206)

    def _write(self, command, data):
        sizes = {0x1A34: 12, 0x1A31: 6, 0x1A2A: 6, 0x1A2C: 6, 0x1A35: 3, 0x1A1D: 5, 0x1A1E: 5}
        sizes |= dict.fromkeys((0x0200, 0x0201, 0x1A01, 0x1A03, 0x1A1B, 0x1A24), 1)
        assert command in (*sizes, 0x1A2B, 0x1A2D, 0x1A32), "others may not spare the flash"
        require(len(data) == sizes.get(command, len(data)), BAD_PARAMETER)
        if command == 0x0200:
            return self._set_power(data[0])
        if command == 0x1A24:
            return self._start_or_stop(data[0])
        if command == 0x0201:
            return self._set_idle(data[0])
        require(not self.running and self.idle_since_s is None, WRONG_MODE)
        if command == 0x1A1B:
            return self._set_mode(data[0])
        if command in (0x1A01, 0x1A03):
            require(self.mode == VIDEO, WRONG_MODE)
            setattr(self, "receiver" if command == 0x1A01 else "port", data[0])
            self._locks_at_s = self.now_s + 1
            return None
        require(self.mode in (VIDEO_PATTERNS, ON_THE_FLY), WRONG_MODE)
        if command in (0x1A35, 0x1A1D, 0x1A1E):
            return self._set_trigger(command, data)
        if command == 0x1A34:
            return self._define(data)
        if command == 0x1A31:
            return self._close_table(*struct.unpack("<HI", data))
        require(self.mode == ON_THE_FLY, WRONG_MODE)
        if command == 0x1A32:
            return self._reorder(data)
        controller = int(command >= 0x1A2C)
        require(controller < self.controllers, UNKNOWN_COMMAND)
        if command in sizes:
            return self._begin_image(controller, *struct.unpack("<HI", data))
        return self._go_on_with_image(controller, data)

    def _set_power(self, mode):
        assert mode in (0, 1), "2 would reset it"
        if self.standby_since_s is not None:
            assert not mode
            assert self.now_s >= self.standby_since_s + 123, "it is not done parking"
        self.standby_since_s = self.now_s if mode else None

    def _set_idle(self, is_on):
        require(self.mode != VIDEO and not (is_on and self.running), WRONG_MODE)
        if not is_on and self.idle_since_s is not None:
            assert self.now_s >= self.idle_since_s + 3, "idle mode must last 3 s"
        self.idle_since_s = self.now_s if is_on else None

    def _set_mode(self, mode):
        require(mode <= 3, BAD_PARAMETER)
        if mode == VIDEO_PATTERNS:
            require(self.mode == VIDEO and self.is_locked, WRONG_MODE)
        self.mode, self.table, self.entries, self.images = mode, {}, 0, {}
        self._changed_at_s = self.now_s

    def _set_trigger(self, command, data):
        if command == 0x1A35:
            self.trigger_in = struct.unpack("<HB", data)
            require(self.trigger_in[0] >= self.min_exposures_us[0], BAD_DELAY)
            return
        inverted, rise, fall = self.triggers_out[command - 0x1A1C] = struct.unpack("<Bhh", data)
        require(-20 <= min(rise, fall) <= max(rise, fall) <= 20000, BAD_DELAY)
        require((rise - fall if inverted else fall - rise) >= (command == 0x1A1E), BAD_DELAY)

    def _start_or_stop(self, action):
        require(action <= 2, BAD_PARAMETER)
        require(self.mode != VIDEO, WRONG_MODE)
        if self.mode == VIDEO_PATTERNS:
            assert self.now_s >= self._changed_at_s + 0.3, "it is still changing to video patterns"
        if action == 2:
            require(self.idle_since_s is None, WRONG_MODE)
            require(self.entries or self.mode == FLASH, ABSENT)
        if action == 2 and self.mode == ON_THE_FLY:
            used = {pattern.image for pattern in self.table.values()}
            parts = {(image, n) for image in used for n in range(self.controllers)}
            require(parts <= self.images.keys(), ABSENT)
        self.running, self._loading = action == 2, None

    def _define(self, data):
        index, exposure, flags, dark, trigger_2, place = struct.unpack("<H3sB3sBH", data)
        times_us = (int.from_bytes(time, "little") for time in (exposure, dark))
        shape = (flags >> 1 & 7) + 1, flags >> 4 & 7, flags >= 128, place & 2047, place >> 11
        pattern = Pattern(*times_us, *shape, bool(flags & 1), not trigger_2)
        require(index < self.max_planes, BAD_PATTERN_NUMBER)
        require(pattern.exposure_us >= self.min_exposures_us[pattern.bits - 1], BAD_EXPOSURE)
        require(not 0 < pattern.dark_us < self.min_exposures_us[0], BAD_DARK)
        require(pattern.position + pattern.bits <= 24, BAD_POSITION)
        require(pattern.image < self.max_images, BAD_ADDRESS)
        require(trigger_2 <= 1, BAD_DEFINITION)
        self.table[index] = pattern

    def _close_table(self, entries, to_show):
        require(entries and self.table.keys() >= set(range(entries)), BAD_PATTERN_NUMBER)
        require(sum(pattern.bits for pattern in self.table.values()) <= self.max_planes, NO_MEMORY)
        require(self.mode == ON_THE_FLY or self.table[0].waits, BAD_DEFINITION)
        self.entries, self.order, self.to_show = entries, list(range(entries)), to_show

    def _reorder(self, data):
        count, to_show, *order = struct.unpack(f"<HI{len(data) // 2 - 3}H", data)
        require(1 <= count == len(order) <= 512, BAD_PARAMETER)
        require(max(order) < self.entries, BAD_PATTERN_NUMBER)
        self.order, self.to_show = order, to_show

    def _begin_image(self, controller, index, size):
        assert self.entries, "the table comes before the images"
        assert not self._loading, "the last image is not whole"
        assert all(index < other for other, n in self.images if n == controller), "highest first"
        require(index < self.max_images, BAD_ADDRESS)
        self._loading = controller, index, size, bytearray()

    def _go_on_with_image(self, controller, data):
        require(self._loading and self._loading[0] == controller, ABSENT)
        _, index, size, image = self._loading
        image += data[2:]
        require(int.from_bytes(data[:2], "little") == len(data) - 2, BAD_PARAMETER)
        require(len(image) <= size, BAD_PARAMETER)
        if len(image) == size:
            self._loading = None
            require(image[25] <= 2, BAD_COMPRESSION)
            part_size = self.columns // self.controllers, self.rows
            require(struct.unpack_from("<HH", image, 4) == part_size, BAD_PARAMETER)
            self.images[index, controller] = read_pattern_image(bytes(image))[0]


class Usb:
    """Stands in for the module `hid`, and fails in the ways that its source does."""

    def __init__(self, *boards):
        self.boards, self.permitted, self.is_open = list(boards), True, False
        self.before_write = self.after_write = self.before_read = lambda: None
        """Hooks. If one that comes before returns True, the report does not get through."""
        self._board = None

    def sleep(self, seconds):
        for board in self.boards:
            board.now_s += seconds

    def enumerate(self, vendor_id=0, product_id=0):
        assert (vendor_id, product_id) == (0x0451, 0xC900)
        return [
            {
                "path": b"%d:%d" % (place, interface),
                "interface_number": interface,
                "serial_number": board.serial,
            }
            for place, board in enumerate(self.boards)
            for interface in (1, 0, 0)  # One entry for each HID usage.
        ]

    def device(self):
        return SimpleNamespace(
            open_path=self._open, write=self._write, read=self._read, close=self._close
        )

    def _open(self, path):
        if not self.permitted:
            raise OSError("open failed")
        place, interface = map(int, path.split(b":"))
        assert interface == 0
        self._board, self.is_open = self.boards[place], True

    def _write(self, data):
        assert self.is_open
        assert data[0] == 0
        if self.before_write() or self._board not in self.boards:
            return -1
        self._board.take(bytes(data[1:]))
        self.after_write()
        return len(data)

    def _read(self, max_length, timeout_ms=0):
        assert timeout_ms > 0, "0 waits for ever"
        if self.before_read():
            self._board.reply = None
        if self._board not in self.boards:
            raise OSError("read error")
        reply, self._board.reply = self._board.reply, None
        return list(reply or b"")[:max_length]

    def _close(self):
        self.is_open = False
