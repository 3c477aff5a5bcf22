"""Slots, and the rule that a sequence's weights must keep."""

from collections import Counter
from fractions import Fraction
from typing import NamedTuple

from dmdplanes.model.lights import COLOR_NAMES

MAX_SLOTS = 65536
MAX_SLOT_WEIGHT = 2**53


class Slot(NamedTuple):
    """Its share of the lit time is its weight over the sum of all weights."""

    subframe: int
    color: int
    bit: int
    weight: int


Slots = tuple[Slot, ...]


def color_shares(slots: Slots, colors: int) -> tuple[Fraction, ...]:
    total = sum(slot.weight for slot in slots)
    return tuple(
        Fraction(sum(slot.weight for slot in slots if slot.color == color), total)
        for color in range(colors)
    )


def check_weights(slots: Slots, subframes: int, colors: int, bits: int) -> None:
    """Raises ValueError unless replaying planes through the slots shows their levels."""
    if not 0 < len(slots) <= MAX_SLOTS:
        raise ValueError(f"a sequence has 1 to {MAX_SLOTS} slots, not {len(slots)}")
    totals: Counter[tuple[int, int, int]] = Counter()
    for slot in slots:
        totals[slot.subframe, slot.color, slot.bit] += slot.weight
    for color in range(colors):
        name = COLOR_NAMES[color] if colors == 3 else "the color"
        unit = totals[0, color, 0]
        for subframe in range(subframes):
            for bit in range(bits):
                if (total := totals[subframe, color, bit]) != unit << bit:
                    where = f" in subframe {subframe}" if subframes > 1 else ""
                    raise ValueError(
                        f"the weights of bit {bit} of {name}{where} sum to {total}, but must sum "
                        f"to {unit << bit}, since bit 0 has {unit} and --bits is {bits}"
                    )
