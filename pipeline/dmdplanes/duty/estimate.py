"""The duty of a whole library."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from ..backends import choose_backend
from ..dump.reader import is_dump, open_dump
from ..media.listing import Inputs
from ..media.source import Reading
from ..sequence import sequence_for
from ..sequence.slots import color_shares
from ..settings import Settings, parse_option, positive_seconds
from ..units import NS_PER_S
from .library import list_entries
from .measure import Meter
from .sums import Floats, OnTime


@dataclass(frozen=True, eq=False)
class Duty:
    on: Floats = field(repr=False)
    frames: int
    duration_s: float


def estimate_duty(inputs: Inputs, *, still_seconds: Any = 5, **options: Any) -> Duty:
    settings = Settings.of(options)
    reading = Reading(settings, parse_option("still_seconds", still_seconds, positive_seconds))
    meter = Meter(reading, choose_backend(settings))
    total = OnTime((settings.device.rows, settings.device.columns))
    frames, seconds = 0, Fraction(0)
    for entry in list_entries(inputs):
        shares = color_shares(sequence_for(settings), settings.colors)
        if is_dump(entry.path):
            with open_dump(entry.path) as dump:
                sums, shares = meter.measure_dump(dump, lambda _: None), dump._header.shares
        else:
            sums = meter.measure_media(entry.path, lambda _: None)
        screen_s = entry.screen_s(Fraction(sums.duration_ns, NS_PER_S))
        total.add_shown(sums.on_share(shares), screen_s)
        frames, seconds = frames + sums.frames, seconds + screen_s
    return Duty(total.on_share(), frames, float(seconds))
