"""All that one upload sends to a DLPC900, made and checked before the controller is touched."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from dmdplanes.controllers.positions import patterns_per_image
from dmdplanes.controllers.selection import Selection
from dmdplanes.controllers.settings import VIDEO, UploadSettings
from dmdplanes.errors import Error, UsageError, notice
from dmdplanes.model.devices.dlpc900 import DOCUMENTED_ENTRIES, PatternDmd
from dmdplanes.parsing.options import flag_name
from dmdplanes.system.messages import count_text
from dmdplanes.system.progress import watching_progress

from .images import pattern_images
from .protocol import BUFFERED_ORDER_STEPS, MAX_ORDER_STEPS, MAX_SHOWN, TriggerIn, TriggerOut
from .table import Entry, look_up_table, video_table

_TRIGGER_IN_OPTIONS = ("trigger_edge", "trigger_delay_us")
_NOT_IN_VIDEO = ("trigger", *_TRIGGER_IN_OPTIONS, "flip_x", "flip_y", "invert")
_OUT2_PULSE_US = 20
_MAX_SINGLE_PIXEL_HZ = 175e6
_BLANKING = 1.2  # The pixel clock of 1080p60, over its visible pixels a second.


class VideoInput(NamedTuple):
    is_displayport: bool
    is_dual_pixel: bool


@dataclass(frozen=True)
class Program:
    patterns: int
    steps: list[Entry]
    """One run of the sequence."""
    table: list[Entry]
    order: list[int] | None
    """Places in the table, if it is not played straight through."""
    shown: int
    """The patterns to show in all. 0 is forever."""
    images: list[list[bytes]]
    """Each has a part for each controller."""
    video: VideoInput | None
    trigger_in: TriggerIn | None
    triggers_out: list[TriggerOut]

    @property
    def size_bytes(self) -> int:
        return sum(len(part) for parts in self.images for part in parts)

    @property
    def period_us(self) -> int:
        return _period_us(self.steps)


def program_for(selection: Selection, settings: UploadSettings, dmd: PatternDmd) -> Program:
    _check_options(settings)
    entries = (video_table if settings.video else look_up_table)(selection, settings, dmd)
    steps = _steps(entries, settings, selection.origin)
    run_steps = len(steps) * (_video_images(selection, settings) if settings.video else 1)
    if (shown := settings.repeats * run_steps) > MAX_SHOWN:
        raise Error(
            f"--repeats: the DLPC900 counts to {MAX_SHOWN:,} patterns, which is "
            f"{MAX_SHOWN // run_steps:,} runs of these; 0 is forever"
        )
    table, order, images, video = steps, None, [], None
    if settings.video:
        _check_video_frame(steps, settings, selection.origin, dmd)
        video = _video_input(settings, dmd)
    elif settings.play_order:
        table, order = _reordered(entries, steps)
    if len(table) > len(entries):
        _check_longer_table(table, dmd)
    trigger_in, triggers_out = _trigger_in(settings, steps, dmd), _triggers_out(settings)
    if not settings.video:
        with watching_progress(lambda *_: None):  # The progress is that of sending.
            images = list(pattern_images(selection, dmd.controllers))
    table = [entry._replace(pattern=place) for place, entry in enumerate(table)]
    return Program(
        len(entries), steps, table, order, shown, images, video, trigger_in, triggers_out
    )


def _check_options(settings: UploadSettings) -> None:
    wrong = _NOT_IN_VIDEO if settings.video else UploadSettings.declared(VIDEO)
    for name in filter(settings.given.__contains__, wrong):
        if not settings.video:
            raise UsageError(f"{flag_name(name)} goes only with --video")
        reason = "each video frame is the trigger" if "trigger" in name else "it sends no images"
        raise UsageError(f"{flag_name(name)} is not for --video, since {reason}")


def _steps(entries: list[Entry], settings: UploadSettings, origin: str) -> list[Entry]:
    order = settings.play_order or range(len(entries))
    if max(order) >= len(entries):
        raise Error(
            f"{origin}: --play-order names pattern {max(order)}, and there are only "
            f"{len(entries)}{' in an image' * settings.video}, counted from 0"
        )
    steps = [entries[number] for number in order]
    # `first` is the first step of a run, not every showing of one pattern.
    if settings.trigger == "first" or settings.video:
        steps = [step._replace(wait_for_trigger=int(not n)) for n, step in enumerate(steps)]
    if settings.out2 == "first":
        steps = [step._replace(pulses_out2=int(not n)) for n, step in enumerate(steps)]
    if settings.hold and not any(step.wait_for_trigger for step in steps):
        raise UsageError("--hold needs a trigger, and no step of this --play-order waits for one")
    return steps


def _reordered(entries: list[Entry], steps: list[Entry]) -> tuple[list[Entry], list[int]]:
    """A table, and the places in it that play these steps.

    The controller clears the mirrors after each entry that comes before a waiting one in the table,
    whatever the order played. So a step needs an entry whose successor waits just as its own does.
    """
    if len(steps) > BUFFERED_ORDER_STEPS:
        steps = _shortest_period(steps)
    if len(steps) > MAX_ORDER_STEPS:
        raise Error(
            f"--play-order has {len(steps):,} steps and the DLPC900 takes {MAX_ORDER_STEPS}; "
            "--repeats plays a shorter one several times"
        )
    if len(steps) > BUFFERED_ORDER_STEPS:
        notice(
            f"--play-order has {len(steps)} steps. TI's guide allows {MAX_ORDER_STEPS}, but the "
            f"command buffer that it describes holds {BUFFERED_ORDER_STEPS}"
        )
    needs = _with_next_wait(steps)
    table = entries if set(needs) <= set(_with_next_wait(entries)) else _table_for(needs)
    places = {need: place for place, need in enumerate(_with_next_wait(table))}
    return table, [places[need] for need in needs]


def _shortest_period(steps: list[Entry]) -> list[Entry]:
    """The controller loops its order, so one that repeats itself need be sent only once."""
    lengths = (length for length in range(1, len(steps) + 1) if not len(steps) % length)
    return next(steps[:length] for length in lengths if steps[length:] == steps[:-length])


def _with_next_wait(loop: list[Entry]) -> list[tuple[Entry, int]]:
    return [(own, loop[(n + 1) % len(loop)].wait_for_trigger) for n, own in enumerate(loop)]


def _table_for(needs: list[tuple[Entry, int]]) -> list[Entry]:
    """Each run of entries from one trigger to the next has a waiting start, a middle and an end."""

    def kind(waits: int, next_waits: int) -> list[Entry]:
        distinct = dict.fromkeys(needs)
        return [
            own for own, then in distinct if (own.wait_for_trigger, then) == (waits, next_waits)
        ]

    table, starts, middles, ends = kind(1, 1), kind(1, 0), kind(0, 0), kind(0, 1)
    for run in range(max(len(starts), len(ends))):
        table += [starts[run % len(starts)], *middles * (not run), ends[run % len(ends)]]
    return table or middles


def _check_longer_table(table: list[Entry], dmd: PatternDmd) -> None:
    most = min(DOCUMENTED_ENTRIES, dmd.max_planes // table[0].bits)
    if len(table) > most:
        raise Error(
            f"--play-order: with these triggers it takes {len(table)} entries, and the DLPC900 "
            f"holds {most} at {count_text(table[0].bits, 'bit')}; use fewer patterns"
        )


def _period_us(steps: list[Entry]) -> int:
    return sum(step.exposure_us + step.dark_us for step in steps)


def _video_images(selection: Selection, settings: UploadSettings) -> int:
    """How many images one run of the sequence takes. The table plays once for each."""
    header = selection.header
    patterns = len(selection.indices) * header.subframes * header.colors
    return math.ceil(patterns / patterns_per_image(header.bits, settings.patterns_per_image))


def _check_video_frame(
    steps: list[Entry], settings: UploadSettings, origin: str, dmd: PatternDmd
) -> None:
    frame_us = math.floor(10**6 / settings.video_hz)
    if _period_us(steps) <= frame_us:
        return
    fitting_us = (frame_us - sum(step.dark_us for step in steps)) // len(steps)
    can_fit = fitting_us >= dmd.min_exposures_us[steps[0].bits - 1]
    way_out = f"--exposure-us {fitting_us} would fit" if can_fit else "put fewer in an image"
    raise Error(
        f"{origin}: an image's patterns take {_period_us(steps):,} us, and a video frame at "
        f"{float(settings.video_hz):g} Hz lasts {frame_us:,} us; {way_out}"
    )


def _video_input(settings: UploadSettings, dmd: PatternDmd) -> VideoInput:
    pixels_hz = dmd.device.columns * dmd.device.rows * settings.video_hz * _BLANKING
    port, is_dual = settings.video_port, dmd.controllers == 2
    return VideoInput(
        is_displayport=port == "displayport" or (port == "auto" and is_dual),
        is_dual_pixel=is_dual or pixels_hz > _MAX_SINGLE_PIXEL_HZ,
    )


def _trigger_in(settings: UploadSettings, steps: list[Entry], dmd: PatternDmd) -> TriggerIn | None:
    """None leaves it as the controller has it, which may be from its own batch file."""
    if not (given := [name for name in _TRIGGER_IN_OPTIONS if name in settings.given]):
        return None
    if not any(step.wait_for_trigger for step in steps):
        raise UsageError(f"{flag_name(given[0])} needs a pattern that waits; give --trigger")
    if settings.trigger_delay_us < (least_us := dmd.min_exposures_us[0]):
        raise Error(
            f"--trigger-delay-us: a {dmd} takes {least_us} us to load, so give that or more"
        )
    return TriggerIn(settings.trigger_delay_us, settings.trigger_edge == "falling")


def _triggers_out(settings: UploadSettings) -> list[TriggerOut]:
    outputs = []
    for number, delays_us, is_inverted, least_gap_us in (
        (1, settings.out1_delay_us, settings.invert_out1, 0),
        (2, settings.out2_delay_us, settings.invert_out2, _OUT2_PULSE_US),
    ):
        if not delays_us and not is_inverted:
            continue
        rise_us, fall_us = delays_us or (least_gap_us, 0)
        if (rise_us - fall_us if is_inverted else fall_us - rise_us) < least_gap_us:
            first, then = ("fall", "rise") if is_inverted else ("rise", "fall")
            gap = f"{least_gap_us} us or more after" if least_gap_us else "no less than"
            raise UsageError(f"--out{number}-delay-us: the {then} must be {gap} the {first}")
        outputs.append(TriggerOut(number, is_inverted, rise_us, fall_us))
    return outputs
