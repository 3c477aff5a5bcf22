"""The block of internal patterns that a DLPC3470, DLPC3478 or DLPC3479 plays from its flash.

docs/controllers.md gives the layout, which is that of TI's sample program.
"""

import struct
from collections.abc import Iterator
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np

from dmdplanes.controllers.patterns import notice_changes, one_for_each, own_patterns, with_options
from dmdplanes.errors import Error, notice
from dmdplanes.model.frame import Planes
from dmdplanes.model.lights import COLOR_NAMES

from .job import ExportJob


class _Dmd(NamedTuple):
    name: str
    controllers: int
    rows_before: int
    """Zero bits that start a line of rows."""
    columns_after: int
    """Zero bits that end a line of columns."""


_DMDS = {
    (854, 480): _Dmd("dlp2010", 1, 32, 10),
    (1280, 720): _Dmd("dlp3010", 1, 48, 0),
    (1920, 1080): _Dmd("dlp4710", 2, 8, 0),
}
_BY_ROW, _BY_COLUMN = 0, 1
_BLOCK_HEAD = struct.Struct("<4sIIII")
_ENTRY = struct.Struct("<BBBx8xIII4x")  # No pattern is inverted, and each set plays from its first.
_SET_HEAD = struct.Struct("<BBBxI")
_MAX_SETS = 256  # An entry names its set in one byte.
_MAX_TIME_US = 2**32 - 1


class _Playing(NamedTuple):
    """What the patterns of one set share."""

    direction: int
    leds: int
    exposure_us: int
    dark_before_us: int
    dark_after_us: int


def write_dlpc347x(job: ExportJob) -> None:
    header, settings = job.header, job.settings
    dmd, bits = _checked_dmd(job), header.bits
    patterns = with_options(own_patterns(job, settings), settings, job.origin)
    befores_us = one_for_each(settings.dark_before_us, len(patterns), "dark_before_us", job.origin)
    if wrong := [own.exposure_us for own in patterns if not 0 < own.exposure_us <= _MAX_TIME_US]:
        raise Error(
            f"{job.origin}: an exposure of {wrong[0]} us cannot be stored; give --exposure-us"
        )
    stripes = list(_stripes(job))
    # A flat pattern runs either way, so it takes its neighbor's way and stays in that set.
    direction = next((min(lines) for lines in stripes if len(lines) == 1), _BY_COLUMN)
    played = []
    for pattern, before_us, lines in zip(patterns, befores_us, stripes, strict=True):
        direction = direction if direction in lines else min(lines)
        playing = _Playing(direction, pattern.leds, pattern.exposure_us, before_us, pattern.dark_us)
        played.append((playing, lines[direction]))
    entries: list[bytes] = []
    sets: list[bytes] = []
    for playing, group in groupby(played, key=lambda pair: pair[0]):
        alike = [lines for _, lines in group]
        for first in range(0, len(alike), settings.patterns_per_set):
            members = alike[first : first + settings.patterns_per_set]
            if len(sets) == _MAX_SETS:
                raise Error(
                    f"{job.origin}: it needs over {_MAX_SETS} sets, one for each change of "
                    "direction, light or time; use --frames, or put like patterns together"
                )
            data = _set_data(np.stack(members), playing.direction, dmd)
            entries.append(_ENTRY.pack(len(sets), len(members), *playing[1:]))
            sets.append(_SET_HEAD.pack(len(members), playing.direction, bits, len(data)) + data)
    notice_changes(job, settings, "DLPC347x")
    if not all(befores_us) or not all(pattern.dark_us for pattern in patterns):
        notice(
            "a DLPC347x's shortest dark times are not known, and these have 0; if it refuses "
            "them, give --dark-before-us and --dark-us"
        )
    with job.open_output() as file:
        file.write(_block(entries, sets))


def _checked_dmd(job: ExportJob) -> _Dmd:
    header, device = job.header, job.header.device
    if not (dmd := _DMDS.get((device.columns, device.rows))) or header.subframes > 1:
        raise Error(
            f"{job.origin}: it is for the {device.name} ({device.columns}x{device.rows}), which no "
            f"DLPC347x drives; convert with --device {'|'.join(own.name for own in _DMDS.values())}"
        )
    if header.bits not in (1, 8):
        raise Error(
            f"{job.origin}: it has {header.bits} bits, and a DLPC347x takes 1 or 8; convert with "
            "--bits 1 or --bits 8"
        )
    if device.name != dmd.name:
        notice(f"{job.origin}: it is for the {device.name}, and this block for the {dmd.name}")
    return dmd


def _stripes(job: ExportJob) -> Iterator[dict[int, Planes]]:
    """For each pattern as played: its (bits, mirrors) of 0 and 1, by each way that it can run."""
    header, columns = job.header, job.header.device.columns
    colors = dict.fromkeys(slot.color for slot in header.slots)
    full_row = np.packbits(np.ones(columns, bool))
    for count, frame in enumerate(job.frames()):
        for number, color in enumerate(colors, count * len(colors)):
            planes = frame.planes[0, color]
            leftmost, lines = planes[:, :, :1] >> 7, {}
            if np.array_equal(planes, leftmost * full_row):
                lines[_BY_ROW] = leftmost[:, :, 0]
            if (planes == planes[:, :1]).all():
                lines[_BY_COLUMN] = np.unpackbits(planes[:, 0], 1, count=columns)
            if not lines:
                which = f", {COLOR_NAMES[color]}" * (header.colors == 3)
                raise Error(
                    f"{job.origin}: pattern {number} (frame {frame.index}{which}) is not made of "
                    "stripes, each a whole row or a whole column; convert stripes with --fit "
                    "stretch and no dither, or send other patterns as packed24"
                )
            yield lines


def _set_data(lines: Planes, direction: int, dmd: _Dmd) -> bytes:
    """From (patterns, bits, mirrors): all patterns for the first controller, then the second."""
    if direction == _BY_ROW:
        parts, before, after = [lines] * dmd.controllers, dmd.rows_before, 0
    else:
        parts, before, after = np.split(lines, dmd.controllers, axis=2), 0, dmd.columns_after
    after += -(before + parts[0].shape[2] + after) % 32
    padded = np.pad(np.concatenate(parts), ((0, 0), (0, 0), (before, after)))
    return np.packbits(padded, 2, bitorder="little").tobytes()


def _block(entries: list[bytes], sets: list[bytes]) -> bytes:
    table = struct.pack("<I", len(entries)) + b"".join(entries)
    sets_start = _BLOCK_HEAD.size + len(table)
    *offsets, end = accumulate(map(len, sets), initial=sets_start + 4 + 4 * len(sets))
    head = _BLOCK_HEAD.pack(b"PATN", sets_start, end - sets_start, _BLOCK_HEAD.size, len(table))
    return b"".join([head, table, struct.pack(f"<I{len(sets)}I", len(sets), *offsets), *sets])
