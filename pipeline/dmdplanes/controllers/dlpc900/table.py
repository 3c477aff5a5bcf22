"""The DLPC900's look-up table: which pattern is shown when, checked against every limit."""

import math
import struct
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from dmdplanes.controllers.patterns import (
    Pattern,
    notice_changes,
    one_for_each,
    own_patterns,
    with_options,
)
from dmdplanes.controllers.positions import patterns_per_image
from dmdplanes.controllers.selection import Selection
from dmdplanes.controllers.settings import (
    MAX_TIME_US,
    PatternSettings,
    UploadSettings,
    WhichPatterns,
)
from dmdplanes.errors import Error, UsageError, notice
from dmdplanes.model.devices.dlpc900 import (
    DOCUMENTED_ENTRIES,
    DOCUMENTED_IMAGES,
    MAX_BITS,
    PatternDmd,
)
from dmdplanes.model.lights import COLOR_NAMES
from dmdplanes.system.messages import count_text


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
    dark_us: int
    clear_after: int
    wait_for_trigger: int
    pulses_out2: int

    @property
    def leds_text(self) -> str:
        names = (name for bit, name in enumerate(COLOR_NAMES) if self.leds >> bit & 1)
        return "+".join(names) or "none"

    def pack(self) -> bytes:
        flags = self.clear_after | self.bits - 1 << 1 | self.leds << 4 | self.wait_for_trigger << 7
        exposure, dark = (us.to_bytes(3, "little") for us in (self.exposure_us, self.dark_us))
        place = self.image | self.position << 11
        fields = self.pattern, exposure, flags, dark, not self.pulses_out2, place
        return struct.pack("<H3sB3sBH", *fields)


def look_up_table(selection: Selection, settings: PatternSettings, dmd: PatternDmd) -> list[Entry]:
    """Raises, with what would fit, unless a DLPC900 with this DMD can play it."""
    _check_depth(selection)
    _check_size(selection, dmd)
    patterns = own_patterns(selection, settings)
    per_image = patterns_per_image(selection.header.bits)
    places = [_place(own, selection, selection.header.lit_colors, per_image) for own in patterns]
    entries = _checked_entries(patterns, places, selection, settings, dmd)
    unconfirmed = f"whether a DLPC900 with a {dmd} holds more than"
    if (images := max(entry.image for entry in entries) + 1) > DOCUMENTED_IMAGES:
        notice(f"this takes {images} images; {unconfirmed} {DOCUMENTED_IMAGES} is unconfirmed")
    if len(entries) > DOCUMENTED_ENTRIES:
        notice(
            f"this takes {len(entries)} entries; {unconfirmed} {DOCUMENTED_ENTRIES} is unconfirmed"
        )
    return entries


def video_table(selection: Selection, settings: UploadSettings, dmd: PatternDmd) -> list[Entry]:
    """The entries for one `packed24` image. The controller plays every image by them."""
    _check_depth(selection)
    header = selection.header
    per_image = patterns_per_image(header.bits, settings.patterns_per_image)
    first_image: dict[int, Pattern] = {}
    # Rounded up, the exposures of a dump at just the video's pace would overrun its frame.
    for pattern in own_patterns(selection, settings, round_down=True):
        image, position = _place(pattern, selection, list(range(header.colors)), per_image)
        if not image:
            first_image[position] = pattern
        elif difference := _difference(pattern, first_image.get(position), settings):
            raise Error(
                f"{selection.origin}: one table plays every image, but image {image} differs from "
                f"the first in its {difference}"
            )
    if not first_image:
        raise Error(f"{selection.origin}: its first image has no lit color; put more in an image")
    places = [(0, position) for position in first_image]
    synced = replace(settings, trigger="first")  # The trigger is the video's vertical sync.
    return _checked_entries(list(first_image.values()), places, selection, synced, dmd)


def _difference(pattern: Pattern, first: Pattern | None, settings: PatternSettings) -> str | None:
    """What keeps two patterns at one position from sharing an entry, and the way out."""
    if not first or (pattern.color != first.color and not settings.leds):
        return "colors; give --patterns-per-image a whole number of frames"
    if abs(pattern.exposure_us - first.exposure_us) > 1 and not settings.exposure_us:
        return "times; give --exposure-us or --rate"
    return None


def _place(
    pattern: Pattern, selection: Selection, stored_colors: list[int], per_image: int
) -> tuple[int, int]:
    """Its image and position. Images hold patterns in the dump's order, whatever the sequence's."""
    header = selection.header
    subframes_before = (pattern.frame - selection.indices[0]) * header.subframes + pattern.subframe
    stored = subframes_before * len(stored_colors) + stored_colors.index(pattern.color)
    return stored // per_image, stored % per_image * header.bits


def _checked_entries(
    patterns: list[Pattern],
    places: list[tuple[int, int]],
    selection: Selection,
    settings: PatternSettings,
    dmd: PatternDmd,
) -> list[Entry]:
    def for_each(name: str, which: WhichPatterns) -> list[bool]:
        if isinstance(which, tuple):
            return one_for_each(which, len(patterns), name, selection.origin)
        return [which == "each" or (which == "first" and not n) for n in range(len(patterns))]

    waits, pulses = for_each("trigger", settings.trigger), for_each("out2", settings.out2)
    entries = [
        Entry(
            pattern=number,
            frame=pattern.frame,
            subframe=pattern.subframe,
            leds=pattern.leds,
            bits=selection.header.bits,
            exposure_us=pattern.exposure_us,
            image=places[number][0],
            position=places[number][1],
            dark_us=pattern.dark_us,
            clear_after=int(not settings.hold),
            wait_for_trigger=int(waits[number]),
            pulses_out2=int(pulses[number]),
        )
        for number, pattern in enumerate(with_options(patterns, settings, selection.origin))
    ]
    _check_exposures(entries, selection, settings, dmd)
    least_us = dmd.min_exposures_us[0]  # A dark time is shown as a black one-bit pattern.
    if too_short := [entry.dark_us for entry in entries if 0 < entry.dark_us < least_us]:
        raise Error(
            f"--dark-us: a DLPC900 with a {dmd} takes 0, or {least_us} us or more, "
            f"not {too_short[0]}"
        )
    _check_hold(entries, selection, settings)
    notice_changes(selection, settings, "DLPC900")
    return entries


def _check_hold(entries: list[Entry], selection: Selection, settings: PatternSettings) -> None:
    if not settings.hold:
        return
    if not any(entry.wait_for_trigger for entry in entries):
        raise UsageError("--hold keeps a pattern until the next trigger, so give --trigger")
    if any(entry.dark_us for entry in entries):
        raise UsageError("--hold keeps a pattern that --dark-us would clear; give one of them")
    if selection.header.bits > 1:
        raise Error(
            f"{selection.origin}: it has {selection.header.bits} bits, and the DLPC900 can --hold "
            "only one; convert with --bits 1"
        )


def _check_depth(selection: Selection) -> None:
    if (bits := selection.header.bits) > MAX_BITS:
        raise Error(
            f"{selection.origin}: it has {bits} bits and the DLPC900 takes 8; convert with --bits 8"
        )


def _check_size(selection: Selection, dmd: PatternDmd) -> None:
    header, origin = selection.header, selection.origin
    per_frame = header.subframes * len(header.lit_colors)
    per_image = patterns_per_image(header.bits)
    patterns, most_patterns = per_frame * len(selection.indices), dmd.max_planes // header.bits
    excess = f"{patterns * header.bits} planes and the DLPC900 holds {dmd.max_planes}"
    if dmd.max_images and dmd.max_images * per_image <= most_patterns:
        most_patterns = dmd.max_images * per_image
        excess = (
            f"{patterns} patterns in {math.ceil(patterns / per_image)} images, and the DLPC900 "
            f"holds {most_patterns} in {dmd.max_images}"
        )
    if patterns > most_patterns:
        raise Error(
            f"{origin}: it has {excess}; --frames {most_patterns // per_frame} would fit, and "
            "upload's --play-order repeats patterns without storing them again"
        )


def _check_exposures(
    entries: list[Entry], selection: Selection, settings: PatternSettings, dmd: PatternDmd
) -> None:
    header, origin = selection.header, selection.origin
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
