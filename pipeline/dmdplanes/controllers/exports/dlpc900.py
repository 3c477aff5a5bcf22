"""Pattern images and a look-up table for the DLPC900."""

import csv
import math
import struct
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dmdplanes.errors import Error, notice
from dmdplanes.model.frame import Planes
from dmdplanes.model.sequence.slots import COLOR_NAMES
from dmdplanes.render.packing import pack_pixels, run_length_encode, run_length_slack_bytes

from .folder import export_folder
from .packed24 import Packer
from .selection import Selection

# With a DLP6500.
_ARRAY = (1920, 1080)
_MAX_PLANES = 400
_MAX_IMAGES = 18
_MIN_EXPOSURE_US = {1: 105, 2: 304, 3: 394, 4: 823, 5: 1215, 6: 1487, 7: 1998, 8: 4046}
_MAX_EXPOSURE_US = 2**24 - 1
_UNCOMPRESSED, _ENHANCED_RLE = 0, 2
_IMAGE_HEAD = struct.Struct("<4sHHI8s4xBB4s18x")
_BIG_ENDIAN = (16, 8, 0)
_CLEAR_AFTER = 1
_ALL_LEDS = 0b111


class _Entry(NamedTuple):
    pattern: int
    frame: int
    subframe: int
    leds: int
    """Red is bit 0."""
    bits: int
    exposure_us: int
    image: int
    position: int

    def pack(self) -> bytes:
        flags = _CLEAR_AFTER | (self.bits - 1) << 1 | self.leds << 4
        exposure = self.exposure_us.to_bytes(3, "little")
        return struct.pack(
            "<H3sB4xH", self.pattern, exposure, flags, self.image | self.position << 11
        )


class ImageEncoder:
    def __init__(self, rows: int, columns: int) -> None:
        self._rows, self._columns = rows, columns
        self._plain_bytes = rows * (3 * columns + -3 * columns % 16)
        size = _IMAGE_HEAD.size + self._plain_bytes + run_length_slack_bytes(columns)
        self._image = np.empty(size, np.uint8)

    def encode(self, planes: Planes) -> memoryview:
        """A whole pattern image from up to 24 planes, valid until the next call."""
        payload, source = self._image[_IMAGE_HEAD.size :], (planes, self._columns)
        kind, size = _ENHANCED_RLE, run_length_encode(*source, payload, self._plain_bytes)
        if not size:
            kind, size = _UNCOMPRESSED, self._plain_bytes
            pack_pixels(*source, _BIG_ENDIAN, payload[:size].reshape(self._rows, -1))
        fields = b"Spld", self._columns, self._rows, size, b"\xff" * 8, 1, kind, b"\1\0\0\1"
        _IMAGE_HEAD.pack_into(self._image.data, 0, *fields)
        return self._image[: _IMAGE_HEAD.size + size].data


def write_dlpc900(selection: Selection) -> None:
    header = selection.header
    lit = [color for color, share in enumerate(header.shares) if share]
    _check_size(selection, len(lit))
    packer = Packer(header.bits)
    entries = _entries(selection, lit, packer.patterns_per_image)
    _check_exposures(selection, entries)
    if (header.device.columns, header.device.rows) != _ARRAY:
        notice(f"a DLP6500 has {_ARRAY[0]}x{_ARRAY[1]} mirrors, and these images are another size")
    with export_folder(selection.output, selection.force) as folder:
        images = packer.images(frame.planes[:, lit] for frame in selection.frames())
        encoder = ImageEncoder(header.device.rows, header.device.columns)
        for index, planes in enumerate(images):
            (folder / f"image_{index:03}.bin").write_bytes(encoder.encode(planes))
        (folder / "lut.bin").write_bytes(b"".join(entry.pack() for entry in entries))
        with (folder / "lut.csv").open("w", newline="") as table:
            writer = csv.writer(table)
            writer.writerow([*_Entry._fields, "dark_us", "clear_after"])
            for entry in entries:
                leds = "+".join(
                    name for bit, name in enumerate(COLOR_NAMES) if entry.leds >> bit & 1
                )
                writer.writerow([*{**entry._asdict(), "leds": leds}.values(), 0, _CLEAR_AFTER])


def _entries(selection: Selection, lit: list[int], patterns_per_image: int) -> list[_Entry]:
    """Images hold patterns in the dump's order; entries play them in the sequence's color order."""
    header, rate_hz = selection.header, selection.settings.rate
    played = list(dict.fromkeys(slot[:2] for slot in header.slots))
    entries: list[_Entry] = []
    for count, index in enumerate(selection.indices):
        duration_ns = selection.dump.locate(index)[1].duration_ns
        frame_us = 10**6 / rate_hz if rate_hz else Fraction(duration_ns, 1000)
        for subframe, color in played:
            stored = (count * header.subframes + subframe) * len(lit) + lit.index(color)
            image, place = divmod(stored, patterns_per_image)
            exposure_us = round(frame_us * header.shares[color] / header.subframes)
            leds = 1 << color if header.colors == 3 else _ALL_LEDS
            where = image, place * header.bits
            entries.append(
                _Entry(len(entries), index, subframe, leds, header.bits, exposure_us, *where)
            )
    return entries


def _check_size(selection: Selection, lit_colors: int) -> None:
    header, origin = selection.header, selection.dump.origin
    if header.bits not in _MIN_EXPOSURE_US:
        raise Error(
            f"{origin}: it has {header.bits} bits and the DLPC900 takes 8; convert with --bits 8"
        )
    per_frame, per_image = header.subframes * lit_colors, Packer(header.bits).patterns_per_image
    patterns = per_frame * len(selection.indices)
    most_patterns = min(_MAX_PLANES // header.bits, _MAX_IMAGES * per_image)
    if patterns > most_patterns:
        excess = f"{patterns * header.bits} planes and the DLPC900 holds {_MAX_PLANES}"
        if most_patterns == _MAX_IMAGES * per_image:
            excess = (
                f"{patterns} patterns in {math.ceil(patterns / per_image)} images, and the DLPC900 "
                f"holds {most_patterns} in {_MAX_IMAGES}"
            )
        raise Error(f"{origin}: it has {excess}; --frames {most_patterns // per_frame} would fit")


def _check_exposures(selection: Selection, entries: list[_Entry]) -> None:
    header, origin = selection.header, selection.dump.origin
    shares = [share / header.subframes for share in header.shares if share]
    shortest_us = min(entry.exposure_us for entry in entries)
    longest_us = max(entry.exposure_us for entry in entries)
    if shortest_us < (least_us := _MIN_EXPOSURE_US[header.bits]):
        rate_hz = 10**6 * min(shares) / least_us
        fixes = f"--rate {math.floor(rate_hz) or math.floor(rate_hz * 1000) / 1000:g}"
        if depths := [bits for bits, us in _MIN_EXPOSURE_US.items() if us <= shortest_us]:
            fixes += f", or converting with --bits {max(depths)},"
        raise Error(
            f"{origin}: its shortest exposure is {shortest_us} us and the DLPC900 needs {least_us} "
            f"us at {header.bits} bits; {fixes} would fit"
        )
    if longest_us > _MAX_EXPOSURE_US:
        rate_hz = math.ceil(10**9 * max(shares) / _MAX_EXPOSURE_US) / Fraction(1000)
        raise Error(
            f"{origin}: its longest exposure is {longest_us} us and the DLPC900 takes "
            f"{_MAX_EXPOSURE_US}; --rate {float(rate_hz):g} would fit"
        )
