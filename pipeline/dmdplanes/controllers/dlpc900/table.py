"""The DLPC900's look-up table: which pattern is shown when, checked against every limit."""

import math
import struct
from collections.abc import Iterator
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

from dmdplanes.controllers.positions import Packer
from dmdplanes.controllers.selection import Selection
from dmdplanes.errors import Error, UsageError, notice
from dmdplanes.model.lights import COLOR_NAMES
from dmdplanes.parsing.options import flag_name
from dmdplanes.system.messages import count_text, time_text

from .dmds import DOCUMENTED_IMAGES, MAX_BITS, PatternDmd
from .settings import ALL_LEDS, MAX_TIME_US, PatternSettings


class Entry(NamedTuple):
    """The fields are the columns of lut.csv."""

    pattern: int
    frame: int
    subframe: int
    leds: int
    """Red is bit 0."""
    bits: int
    exposure_us: int
    image: int
    position: int
    dark_us: int = 0
    clear_after: int = 1
    wait_for_trigger: int = 0

    @property
    def leds_text(self) -> str:
        names = (name for bit, name in enumerate(COLOR_NAMES) if self.leds >> bit & 1)
        return "+".join(names) or "none"

    def pack(self) -> bytes:
        flags = self.clear_after | self.bits - 1 << 1 | self.leds << 4 | self.wait_for_trigger << 7
        exposure, dark = (us.to_bytes(3, "little") for us in (self.exposure_us, self.dark_us))
        place = self.image | self.position << 11
        return struct.pack("<H3sB3sxH", self.pattern, exposure, flags, dark, place)


def look_up_table(selection: Selection, settings: PatternSettings, dmd: PatternDmd) -> list[Entry]:
    """Raises, with what would fit, unless a DLPC900 with this DMD can play it."""
    if settings.rate and settings.exposure_us:
        raise UsageError("--rate and --exposure-us both set the exposure; give one of them")
    _check_size(selection, dmd)
    entries = _with_options(list(_entries(selection, settings.rate)), settings, selection)
    _check_exposures(entries, selection, settings, dmd)
    _notice_changes(selection, settings)
    if (images := max(entry.image for entry in entries) + 1) > DOCUMENTED_IMAGES:
        notice(
            f"this takes {images} images; whether a DLPC900 with a {dmd} holds more than "
            f"{DOCUMENTED_IMAGES} is unconfirmed"
        )
    return entries


def _entries(selection: Selection, rate_hz: Fraction | None) -> Iterator[Entry]:
    """Images hold patterns in the dump's order; entries play them in the sequence's color order."""
    header, lit = selection.header, selection.header.lit_colors
    played = list(dict.fromkeys(slot[:2] for slot in header.slots))
    per_image, shares = Packer(header.bits).patterns_per_image, header.shares
    for count, duration_ns in enumerate(selection.durations_ns()):
        frame_us = 10**6 / rate_hz if rate_hz else Fraction(duration_ns, 1000)
        for turn, (subframe, color) in enumerate(played):
            stored = (count * header.subframes + subframe) * len(lit) + lit.index(color)
            yield Entry(
                pattern=count * len(played) + turn,
                frame=selection.indices[count],
                subframe=subframe,
                leds=1 << color if header.colors == 3 else ALL_LEDS,
                bits=header.bits,
                exposure_us=round(frame_us * shares[color] / header.subframes),
                image=stored // per_image,
                position=stored % per_image * header.bits,
            )


def _with_options(
    entries: list[Entry], settings: PatternSettings, selection: Selection
) -> list[Entry]:
    def for_each(name: str, times_us: tuple[int, ...]) -> tuple[int, ...]:
        if len(times_us) not in (1, len(entries)):
            raise Error(
                f"{selection.dump.origin}: it has {count_text(len(entries), 'pattern')} and "
                f"{flag_name(name)} has {len(times_us)} values; give one, or one for each"
            )
        return times_us * (len(entries) // len(times_us))

    own_us = tuple(entry.exposure_us for entry in entries)
    exposures_us = for_each("exposure_us", settings.exposure_us or own_us)
    darks_us = for_each("dark_us", settings.dark_us)
    waiting = {"none": 0, "first": 1, "each": len(entries)}[settings.trigger]
    return [
        entry._replace(
            exposure_us=exposure_us,
            dark_us=dark_us,
            leds=entry.leds if settings.leds is None else settings.leds,
            wait_for_trigger=int(entry.pattern < waiting),
        )
        for entry, exposure_us, dark_us in zip(entries, exposures_us, darks_us, strict=True)
    ]


def _notice_changes(selection: Selection, settings: PatternSettings) -> None:
    """Of what the dump says and the table will not do, unless that is just what was asked for."""
    header, longest_ns = selection.header, max(selection.durations_ns())
    shares = [share for share in header.shares if share]
    if any(settings.dark_us) and not settings.exposure_us:
        notice("--dark-us is added to each exposure, so frames last longer; see --exposure-us")
    if len(settings.exposure_us or ()) == 1 and len(set(shares)) > 1:
        notice("one --exposure-us gives all colors the same time, in place of the dump's cycle")
    if settings.leds is not None and len(shares) > 1:
        notice("--leds lights the patterns of all colors alike, so the dump's colors are lost")
    turns = [color for color, _ in groupby(slot[:2] for slot in header.slots)]
    if len(turns) > len(set(turns)):
        notice("the DLPC900 shows each color once a frame, so the dump's color cycles are dropped")
    keeps_times = not settings.rate and not settings.exposure_us
    if keeps_times and len(shares) > 1 and (runs := header.repeats(longest_ns)) > 1:
        notice(
            f"the DLPC900 shows each color once in a frame of {time_text(longest_ns / 1e9)}, not "
            f"{runs} times as the dump does, so colors may be seen apart; convert with --rate 60"
        )


def _check_size(selection: Selection, dmd: PatternDmd) -> None:
    header, origin = selection.header, selection.dump.origin
    if header.bits > MAX_BITS:
        raise Error(
            f"{origin}: it has {header.bits} bits and the DLPC900 takes 8; convert with --bits 8"
        )
    per_frame = header.subframes * len(header.lit_colors)
    per_image = Packer(header.bits).patterns_per_image
    patterns, most_patterns = per_frame * len(selection.indices), dmd.max_planes // header.bits
    excess = f"{patterns * header.bits} planes and the DLPC900 holds {dmd.max_planes}"
    if dmd.max_images and dmd.max_images * per_image <= most_patterns:
        most_patterns = dmd.max_images * per_image
        excess = (
            f"{patterns} patterns in {math.ceil(patterns / per_image)} images, and the DLPC900 "
            f"holds {most_patterns} in {dmd.max_images}"
        )
    if patterns > most_patterns:
        raise Error(f"{origin}: it has {excess}; --frames {most_patterns // per_frame} would fit")


def _check_exposures(
    entries: list[Entry], selection: Selection, settings: PatternSettings, dmd: PatternDmd
) -> None:
    header, origin = selection.header, selection.dump.origin
    shares = [share / header.subframes for share in header.shares if share]
    shortest_us = min(entry.exposure_us for entry in entries)
    longest_us = max(entry.exposure_us for entry in entries)
    if shortest_us < (least_us := dmd.min_exposures_us[header.bits - 1]):
        rate_hz = 10**6 * min(shares) / least_us
        fixes = f"--rate {math.floor(rate_hz) or math.floor(rate_hz * 1000) / 1000:g}"
        if settings.exposure_us:
            fixes = f"--exposure-us {least_us}"
        if depth := sum(us <= shortest_us for us in dmd.min_exposures_us):
            fixes += f", or converting with --bits {depth},"
        raise Error(
            f"{origin}: its shortest exposure is {shortest_us} us and the DLPC900 needs {least_us} "
            f"us at {count_text(header.bits, 'bit')}; {fixes} would fit"
        )
    if longest_us > MAX_TIME_US:
        rate_hz = math.ceil(10**9 * max(shares) / MAX_TIME_US) / Fraction(1000)
        raise Error(
            f"{origin}: its longest exposure is {longest_us} us and the DLPC900 takes "
            f"{MAX_TIME_US}; --rate {float(rate_hz):g} would fit"
        )
