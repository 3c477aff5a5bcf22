"""The built-in sequences: plain binary, and bit-split."""

import math
from collections.abc import Iterator
from fractions import Fraction

from dmdplanes.model.settings import DEFAULT_CYCLE, DEFAULT_RATE_HZ, Settings

from .slots import Slot, Slots

# The top bit is cut into 2^cuts pieces, which divides the worst running difference by as much.
_WANTED_CUTS = 3
_MOST_CUTS = 5

_Piece = list[tuple[int, int]]
"""Neighboring (bit, length in least significant bits) that stay in one color cycle."""


def build_sequence(settings: Settings) -> Slots:
    shares = (Fraction(1),) if settings.mono else settings.cycle or DEFAULT_CYCLE
    cuts = [0] * settings.colors
    if settings.sequence == "split":
        cuts = _cuts_that_fit(settings, shares)
    return _arrange(settings, shares, cuts)


def _cuts_that_fit(settings: Settings, shares: tuple[Fraction, ...]) -> list[int]:
    """Halves the longest pieces first, for as long as the bus can load them all.

    Past the wanted cuts, a piece must also outlast a load, or it would cost light as dark time.
    """
    frame_us = 1e6 / float(settings.rate or DEFAULT_RATE_HZ)
    load_us = settings.device.load_time_us
    cuts = [0] * settings.colors
    open_colors = {color for color, share in enumerate(shares) if share}
    while open_colors:
        color = min(
            open_colors, key=lambda c: (min(cuts[c], _WANTED_CUTS), -shares[c] / 2 ** cuts[c], c)
        )
        trial = [count + (index == color) for index, count in enumerate(cuts)]
        piece_us = frame_us / settings.subframes * shares[color] / 2 ** (trial[color] + 1)
        worthwhile = trial[color] <= _WANTED_CUTS or (
            load_us is not None and piece_us >= load_us and trial[color] <= _MOST_CUTS
        )
        if (
            worthwhile
            and trial[color] < settings.bits
            and sum(1 for _ in _slot_facts(settings, shares, trial)) * (load_us or 0) <= frame_us
        ):
            cuts = trial
        else:
            open_colors.remove(color)
    return cuts


def _pieces(bits: int, cuts: int) -> list[_Piece]:
    """Equal pieces in ruler order (7 6 7 5 7 6 7), and in the middle the bits too short to cut.

    Each bit then alternates with those below it, so neighboring levels never differ by more than
    one piece. And every level's light is centered on nearly the same moment.
    """
    if cuts == 0:
        return [[(bit, 1 << bit) for bit in range(bits)]]
    uncut_bits = bits - 1 - cuts
    ruler = [
        [(bits - (place & -place).bit_length(), 1 << uncut_bits)] for place in range(1, 2 << cuts)
    ]
    if uncut_bits:
        ruler.insert(1 << cuts, [(bit, 1 << bit) for bit in range(uncut_bits)])
    return ruler


def _arrange(settings: Settings, shares: tuple[Fraction, ...], cuts: list[int]) -> Slots:
    facts = list(_slot_facts(settings, shares, cuts))
    common = math.gcd(*(weight for *_, weight in facts))
    return tuple(
        Slot(subframe, color, bit, weight // common) for subframe, color, bit, weight in facts
    )


def _slot_facts(
    settings: Settings, shares: tuple[Fraction, ...], cuts: list[int]
) -> Iterator[tuple[int, int, int, int]]:
    """The fields of each slot in turn. Plain tuples, since every trial of cuts counts them."""
    order = [0] if settings.mono else ["rgb".index(letter) for letter in settings.color_order]
    cycles = 1 if settings.mono else settings.color_cycles
    scale = math.lcm(*(share.denominator for share in shares))
    pieces = [_pieces(settings.bits, count) for count in cuts]
    for subframe in range(settings.subframes):
        for cycle in range(cycles):
            for color in (color for color in order if shares[color]):
                own, unit = pieces[color], int(shares[color] * scale)
                # Deal the pieces out among the cycles; with too few, every cycle shows them all.
                if len(own) >= 2 * cycles:
                    own = own[len(own) * cycle // cycles : len(own) * (cycle + 1) // cycles]
                    unit *= cycles
                for piece in own:
                    for bit, length in piece:
                        yield subframe, color, bit, length * unit
