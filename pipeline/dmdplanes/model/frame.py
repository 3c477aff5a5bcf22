"""A frame's planes, and the header that says how to play them."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.parsing.options import Uses
from dmdplanes.system.messages import count_text

from .devices import Device
from .screen import Overlay
from .sequence import sequence_for
from .sequence.slots import Slots, color_shares
from .sequence.timing import Timing
from .settings import DEFAULT_RATE_HZ, Settings

NS_PER_S = 10**9
_RUN_SLACK = Fraction(1, 100)  # A frame that is a rounding error short still gets its last run.

Planes = NDArray[np.uint8]


@dataclass(frozen=True)
class Header:
    """What all frames of a dump or a renderer share."""

    device: Device
    subframes: int
    colors: int
    bits: int
    settings: dict[str, Any]
    """The render options, for the record. Playing the planes needs none of them."""
    slots: Slots
    refresh_hz: float | None = None
    """The rate that the sequence was built for. Without one, it runs once a frame."""
    overlay: Overlay | None = None
    """`settings` has only its digest. With this, a dump can be held against its source."""

    @classmethod
    def of(cls, settings: Settings) -> "Header":
        if settings.lights and not settings.white and not settings.gamut.matrix:
            where = "on the planes without --white or --gamut srgb"
            settings.notice_unused([Uses(where, all_but=["lights"])])
        slots = sequence_for(settings)
        cycle = [float(share) for share in color_shares(slots, settings.colors)]
        record = settings.as_record() | {"cycle": cycle}
        refresh_hz = float(settings.rate or DEFAULT_RATE_HZ)
        shape = settings.planes_shape[:3]
        return cls(settings.device, *shape, record, slots, refresh_hz, settings.overlay)

    @property
    def planes_shape(self) -> tuple[int, int, int, int, int]:
        return self.subframes, self.colors, self.bits, self.device.rows, self.device.row_bytes

    @property
    def frame_bytes(self) -> int:
        return math.prod(self.planes_shape)

    @property
    def shares(self) -> tuple[Fraction, ...]:
        """Each color's share of the lit time."""
        return color_shares(self.slots, self.colors)

    @property
    def lit_colors(self) -> list[int]:
        return [color for color, share in enumerate(self.shares) if share]

    def repeats(self, duration_ns: int) -> int:
        """How often the sequence runs in a frame of this length."""
        if not self.refresh_hz:
            return 1
        runs = Fraction(self.refresh_hz) * duration_ns / NS_PER_S
        return max(1, math.floor(runs + _RUN_SLACK))

    def timing(self, duration_ns: int) -> Timing:
        """One of the equal runs that fill a frame of this length."""
        return Timing(self.device, self.slots, self.repeats(duration_ns) * NS_PER_S / duration_ns)


def planes_text(device: Device, shape: tuple[int, ...]) -> str:
    """As in `dlp2010 854x480, 3 colors x 8 bits`."""
    subframes, colors, bits = shape[:3]
    depth = f"{count_text(colors, 'color')} x {count_text(bits, 'bit')}"
    return (
        f"{device.name} {device.columns}x{device.rows}, {'2 subframes x ' * (subframes > 1)}{depth}"
    )


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame, from a dump or from `Renderer.frame`."""

    planes: Planes
    """Read-only, of shape (subframes, colors, bits, rows, ceil(columns / 8))."""
    index: int
    time_ns: int
    duration_ns: int
    header: Header

    @property
    def time_s(self) -> float:
        return self.time_ns / NS_PER_S

    @property
    def duration_s(self) -> float:
        return self.duration_ns / NS_PER_S

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.planes.flags.writeable = False  # Pickling an array drops that flag.

    def __repr__(self) -> str:
        planes = planes_text(self.header.device, self.planes.shape)
        return f"<Frame {self.index} at {self.time_s:g} s for {self.duration_s:g} s: {planes}>"
