"""A sequence in time: when each slot is shown, how long it is held, and how long it is lit."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from dmdplanes.model.devices import Device
from dmdplanes.model.devices.dlpc900 import MAX_BITS, dmd_of_profile
from dmdplanes.model.settings import DEFAULT_MIN_PULSE_US

from .slots import Slots

_SLACK = 1 + 1e-9  # A time of exactly the limit passes.


class SlotTime(NamedTuple):
    """The mirrors take the slot's plane at `show_us`, and its light pulse starts then too."""

    show_us: float
    hold_us: float
    lit_us: float


@dataclass(frozen=True)
class Timing:
    """One run of a sequence. A limit that the device's profile lacks is not checked."""

    device: Device
    slots: Slots
    rate_hz: float
    """Runs of the sequence a second."""
    min_pulse_us: float = DEFAULT_MIN_PULSE_US

    @property
    def period_us(self) -> float:
        return 1e6 / self.rate_hz

    @property
    def min_hold_us(self) -> float:
        """A plane stays until the next one is loaded, and until the mirrors may switch again."""
        return max(self.device.load_time_us or 0, self.device.min_switch_us or 0)

    @property
    def _least_hold_us(self) -> float:
        return min(self.min_hold_us, self.period_us / len(self.slots))

    @cached_property
    def lit_us_per_weight(self) -> float:
        """However many of the heaviest slots are lit throughout, they must fit beside the rest."""
        heaviest = accumulate(sorted((slot.weight for slot in self.slots), reverse=True))
        period_us, least_us = self.period_us, self._least_hold_us
        return min(
            (period_us - (len(self.slots) - count) * least_us) / weight
            for count, weight in enumerate(heaviest, 1)
        )

    @cached_property
    def times(self) -> tuple[SlotTime, ...]:
        """In slot order. The holds fill the period, with as much light as that allows.

        Where the holds do not fit, each gets an equal part of the period, which is too short.
        """
        least_us = self._least_hold_us
        lit_us = [self.lit_us_per_weight * slot.weight for slot in self.slots]
        hold_us = [max(least_us, us) for us in lit_us]
        return tuple(map(SlotTime, accumulate(hold_us, initial=0.0), hold_us, lit_us))

    @property
    def light_share(self) -> float:
        """The share of the period for which a light is on."""
        return 1 - math.fsum(time.hold_us - time.lit_us for time in self.times) / self.period_us

    @property
    def shortest_pulse_us(self) -> float:
        return min(time.lit_us for time in self.times)

    @property
    def max_loads(self) -> int | None:
        load_us = self.device.load_time_us
        return None if load_us is None else math.floor(self.period_us / load_us * _SLACK)

    @property
    def holds_fit(self) -> bool:
        return len(self.slots) * self.min_hold_us <= self.period_us * _SLACK

    @property
    def bits(self) -> int:
        return max(slot.bit for slot in self.slots) + 1

    @property
    def min_exposure_us(self) -> float | None:
        """The least that a DLPC900 takes for one color. Infinite if it has too many bits."""
        if not (dmd := dmd_of_profile(self.device)):
            return None
        return dmd.min_exposures_us[self.bits - 1] if self.bits <= MAX_BITS else math.inf

    @cached_property
    def controller_max_rate_hz(self) -> float:
        """The rate at which the briefest color gets just the controller's shortest exposure."""
        if not (least_us := self.min_exposure_us):
            return math.inf
        weights: dict[tuple[int, int], int] = defaultdict(int)
        for slot in self.slots:
            weights[slot.subframe, slot.color] += slot.weight
        return 1e6 * min(weights.values()) / sum(weights.values()) / least_us

    @property
    def exposures_fit(self) -> bool:
        return self.rate_hz <= self.controller_max_rate_hz * _SLACK

    @property
    def feasible(self) -> bool:
        pulses_fit = self.shortest_pulse_us * _SLACK >= self.min_pulse_us
        return self.holds_fit and pulses_fit and self.exposures_fit

    @property
    def max_rate_hz(self) -> float:
        """The highest rate at which these very slots are feasible."""
        us_per_weight = self.min_pulse_us / min(slot.weight for slot in self.slots)
        least_us = self.min_hold_us
        period_us = math.fsum(max(least_us, us_per_weight * slot.weight) for slot in self.slots)
        return min(1e6 / period_us, self.controller_max_rate_hz)

    @property
    def max_duty_shift(self) -> float:
        """The most by which a mirror's share of time on can differ from the data sheets' formula.

        The formula goes by weight, and a mirror by holds. The worst mirror is on in just those
        planes that are held for longer than their weight says.
        """
        total = sum(slot.weight for slot in self.slots)
        excess: dict[tuple[int, ...], float] = defaultdict(float)
        for slot, time in zip(self.slots, self.times, strict=True):
            plane = slot.subframe, slot.color, slot.bit
            excess[plane] += time.hold_us / self.period_us - slot.weight / total
        return round(math.fsum(max(0, share) for share in excess.values()), 12)


def pulse_text(pulse_us: float) -> str:
    return f"{pulse_us:.3g} us" if pulse_us < 100 else f"{pulse_us:,.0f} us"
