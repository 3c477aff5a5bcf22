"""A DLPC900 behind a stand-in for hidapi, written from the protocol and apart from the product.

What the controller is documented to reject sets its error number. What would hang or confuse a
real one, or write its flash, fails an assertion.
"""

import struct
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
BAD_POSITION, BAD_EXPOSURE, BAD_PATTERN_NUMBER, BAD_DEFINITION, BAD_ADDRESS = 10, 14, 15, 16, 17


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


class Dlpc900:
    """It starts as a board does: playing patterns from flash."""

    def __init__(self, dmd="dlp6500"):
        self.number, self.columns, self.rows, self.controllers, *limits = DMDS[dmd]
        self.max_planes, self.max_images, self.min_exposures_us = limits
        self.mode, self.running, self.error = 1, True, 0
        self.table, self.entries, self.repeats, self.images = {}, 0, None, {}
        self.reports, self.commands, self.reply = [], [], None
        self.faults = {}
        """Error numbers by command, for faults that no input brings about."""
        self._message, self._loading = b"", None

    def levels(self):
        """What it shows: (rows, columns) for each pattern in turn."""
        for pattern in map(self.table.get, range(self.entries)):
            image = np.hstack([self.images[pattern.image, n] for n in range(self.controllers)])
            yield image >> pattern.position & 2**pattern.bits - 1

    def take(self, report):
        assert len(report) == 64
        assert self.reply is None, "commands and replies share one buffer"
        self.reports.append(report)
        self._message += report
        flags, number, length, command = struct.unpack_from("<BBHH", self._message)
        assert 2 <= length <= 508
        if len(self._message) < 4 + length:
            return
        data, self._message = self._message[6 : 4 + length], b""
        self.commands.append((command, data))
        try:
            require(command not in self.faults, self.faults.get(command))
            answer = self._read(command) if flags & 0x80 else self._write(command, data) or b""
            self.error = 0
        except RefusedError as refusal:
            flags, answer, [self.error] = flags | 0x20, b"", refusal.args
        if flags & 0xC0:
            self.reply = (struct.pack("<BBH", flags, number, len(answer)) + answer).ljust(64, b"\0")

    def _read(self, command):
        require(command in (0x0100, 0x0206), UNKNOWN_COMMAND)
        return bytes([self.error]) if command == 0x0100 else bytes([self.number]) + b"firmware"

    def _write(self, command, data):
        sizes = {0x1A24: 1, 0x1A1B: 1, 0x1A34: 12, 0x1A31: 6, 0x1A2A: 6, 0x1A2C: 6}
        assert command in (*sizes, 0x1A2B, 0x1A2D), "no other command is known to spare the flash"
        require(len(data) == sizes.get(command, len(data)), BAD_PARAMETER)
        if command == 0x1A24:
            return self._play(data[0])
        require(not self.running, WRONG_MODE)
        if command == 0x1A1B:
            require(data[0] <= 3, BAD_PARAMETER)
            self.mode, self.table, self.entries, self.images = data[0], {}, 0, {}
            return None
        require(self.mode == 3, WRONG_MODE)
        if command == 0x1A34:
            return self._define(data)
        if command == 0x1A31:
            return self._close_table(*struct.unpack("<HI", data))
        controller = int(command >= 0x1A2C)
        require(controller < self.controllers, UNKNOWN_COMMAND)
        if command in sizes:
            return self._begin_image(controller, *struct.unpack("<HI", data))
        return self._go_on_with_image(controller, data)

    def _play(self, action):
        require(action <= 2, BAD_PARAMETER)
        if action == 2:
            used = {pattern.image for pattern in self.table.values()}
            parts = {(image, n) for image in used for n in range(self.controllers)}
            require(self.entries and parts <= self.images.keys(), ABSENT)
        self.running, self._loading = action == 2, None

    def _define(self, data):
        index, exposure, flags, dark, trigger_2, place = struct.unpack("<H3sB3sBH", data)
        times_us = (int.from_bytes(time, "little") for time in (exposure, dark))
        shape = (flags >> 1 & 7) + 1, flags >> 4 & 7, flags >= 128, place & 2047, place >> 11
        pattern = Pattern(*times_us, *shape)
        require(index < self.max_planes, BAD_PATTERN_NUMBER)
        require(pattern.exposure_us >= self.min_exposures_us[pattern.bits - 1], BAD_EXPOSURE)
        require(pattern.position + pattern.bits <= 24, BAD_POSITION)
        require(pattern.image < self.max_images, BAD_ADDRESS)
        require(not trigger_2, BAD_DEFINITION)
        self.table[index] = pattern

    def _close_table(self, entries, repeats):
        require(entries and self.table.keys() >= set(range(entries)), BAD_PATTERN_NUMBER)
        require(sum(pattern.bits for pattern in self.table.values()) <= self.max_planes, NO_MEMORY)
        self.entries, self.repeats = entries, repeats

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

    def enumerate(self, vendor_id=0, product_id=0):
        assert (vendor_id, product_id) == (0x0451, 0xC900)
        return [
            {"path": b"%d:%d" % (place, interface), "interface_number": interface}
            for place in range(len(self.boards))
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
