"""Whether a device can play a sequence at a given frame rate."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from dmdplanes.model.devices import Device
from dmdplanes.model.settings import Settings

from .build import build_sequence
from .slots import Slots

_SLACK = 1 + 1e-9  # A slot of exactly the limit passes.


@dataclass(frozen=True)
class Timing:
    """A limit that the device's profile lacks is not checked."""

    device: Device
    slots: Slots
    rate_hz: float

    @property
    def frame_us(self) -> float:
        return 1e6 / self.rate_hz

    @property
    def slot_us(self) -> list[float]:
        total = sum(slot.weight for slot in self.slots)
        return [self.frame_us * slot.weight / total for slot in self.slots]

    @property
    def shortest_slot_us(self) -> float:
        return min(self.slot_us)

    @property
    def max_loads(self) -> int | None:
        load_us = self.device.load_time_us
        return None if load_us is None else math.floor(self.frame_us / load_us * _SLACK)

    @property
    def mirrors_keep_up(self) -> bool:
        return self.shortest_slot_us * _SLACK >= (self.device.min_switch_us or 0)

    @property
    def bus_keeps_up(self) -> bool:
        return self.max_loads is None or len(self.slots) <= self.max_loads

    @property
    def feasible(self) -> bool:
        return self.mirrors_keep_up and self.bus_keeps_up

    @property
    def dark_share(self) -> float | None:
        """The light lost if each slot shorter than a load is followed by darkness until the load
        ends, with the whole then shrunk to fit the frame."""
        load_us = self.device.load_time_us
        if load_us is None:
            return None
        dark_us = sum(max(0, load_us - slot_us) for slot_us in self.slot_us)
        return dark_us / (self.frame_us + dark_us)

    @property
    def max_rate_hz(self) -> float | None:
        """The highest rate for these very slots."""
        limits = []
        if self.device.min_switch_us:
            limits.append(self.rate_hz * self.shortest_slot_us / self.device.min_switch_us)
        if self.device.load_time_us:
            limits.append(1e6 / (len(self.slots) * self.device.load_time_us))
        return min(limits, default=None)


def max_bits(settings: Settings, rate_hz: float) -> int | None:
    """The greatest depth at which a built-in sequence is feasible at this rate."""
    if isinstance(settings.sequence, Path):
        return None
    for bits in range(16, 0, -1):
        slots = build_sequence(replace(settings, bits=bits, rate=Fraction(rate_hz)))
        if Timing(settings.device, slots, rate_hz).feasible:
            return bits
    return None


def infeasibility(settings: Settings, timing: Timing) -> str | None:
    """One line on why the device cannot play the sequence and what would fit, if it cannot."""
    if timing.feasible or timing.max_rate_hz is None:
        return None
    if timing.mirrors_keep_up:
        cause = f"it needs {len(timing.slots)} loads a frame and the bus allows {timing.max_loads}"
    else:
        cause = (
            f"its shortest slot is {timing.shortest_slot_us:.2g} us and a mirror needs "
            f"{timing.device.min_switch_us:g} us"
        )
    step = 1 if timing.max_rate_hz >= 10 else 10 ** (math.floor(math.log10(timing.max_rate_hz)) - 1)
    fixes = [f"--rate {math.floor(timing.max_rate_hz / step) * step:g}"]
    if bits := max_bits(settings, timing.rate_hz):
        same_rate = "" if bits < settings.bits else f" --rate {timing.rate_hz:.6g}"
        fixes.insert(0, f"--bits {min(bits, settings.bits)}{same_rate}")
    return (
        f"{timing.device.name} cannot play this sequence at {timing.rate_hz:.4g} Hz: {cause}; "
        f"{' or '.join(fixes)} would fit"
    )
