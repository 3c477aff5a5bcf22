"""What would bring the mirrors back toward 50/50. It balances time, and promises no lifetime."""

from fractions import Fraction
from typing import BinaryIO

import numpy as np

from dmdplanes.dump.encoding import FrameEncoder
from dmdplanes.dump.writer import DumpWriter
from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.model.frame import NS_PER_S, Frame, Header
from dmdplanes.model.settings import DEFAULT_RATE_HZ, Settings
from dmdplanes.render.backends.reference import slice_levels

_COMPENSATION_FRAMES = 16  # Of 8 bits each, which resolves 1 part in 4080.


def worst_on(duty: LibraryDuty) -> float:
    return duty.max_on if duty.max_on - 0.5 > 0.5 - duty.min_on else duty.min_on


def idle_needed(duty: LibraryDuty, within_on: Fraction) -> float | None:
    """The --idle that keeps every mirror within this duty, or None if black time rules that out."""
    idle, black = float(duty.context.duty.idle), float(duty.context.duty.black)
    limit, shown = abs(float(within_on) - 0.5), 1 - idle - black
    if black / 2 > limit or shown <= 0:
        return None
    # With content on screen for a share s, a mirror's duty is 1/2 + s (own - 1/2) - black / 2.
    low, high = ((on - idle / 2) / shown - 0.5 for on in (duty.min_on, duty.max_on))
    most_shown = [1 - black]
    most_shown += [(limit - black / 2) / -low] if low < 0 else []
    most_shown += [(limit + black / 2) / high] if high > 0 else []
    return float(1 - black - min(most_shown))


def compensation_s(duty: LibraryDuty) -> float | None:
    """How long the compensating pattern must play: the worst mirror is then held the other way."""
    shown = float(duty.context.duty.content_share)
    return 2 * abs(worst_on(duty) - 0.5) * duty.duration_s / shown if shown > 0 else None


def write_compensation(duty: LibraryDuty, file: BinaryIO) -> None:
    """A short dump, to be looped with the light off."""
    wanted_on = 0.5 - (duty.on - 0.5) / (2 * abs(worst_on(duty) - 0.5) or 1)
    total = np.rint(wanted_on * 255 * _COMPENSATION_FRAMES).astype(np.int32)
    settings = Settings.of(
        {"device": duty.context.header.device, "mono": True, "gamma": 1, "shift": "off"}
    )
    header, frame_ns = Header.of(settings), round(NS_PER_S / DEFAULT_RATE_HZ)

    def frame(index: int) -> Frame:
        levels = ((total + index) // _COMPENSATION_FRAMES).astype(np.uint8)  # They sum to `total`.
        return Frame(slice_levels(levels[None, None], 8), index, index * frame_ns, frame_ns, header)

    writer = DumpWriter(file, header)
    for record in FrameEncoder("zstd", threads=1).records(map(frame, range(_COMPENSATION_FRAMES))):
        writer.write_frame(record)
    writer.finish()
