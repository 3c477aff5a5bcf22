"""Finds the slip in layout, if there is one, that accounts for every difference."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from dmdplanes.controllers.selection import REVERSED_BITS, PlaneIndex, flipped_and_inverted
from dmdplanes.model.frame import Header, Planes
from dmdplanes.parsing.options import flag_name

from .sources import PlaneSource

_SLIPS = {
    "invert": "on and off are swapped",
    "flip_y": "top and bottom are swapped",
    "flip_x": "left and right are swapped",
    "bit_order": "the mirrors run the other way within each {unit}",
    "plane_order": "each color's planes run from the top bit down",
}
_SWITCHES = ("flip_x", "flip_y", "invert")


class Explainer:
    """Tries every set of slips on each plane, and drops a set at the first plane that it misses."""

    def __init__(self, source: PlaneSource, header: Header) -> None:
        self._source, self._header = source, header
        self._mirrors = np.packbits(np.ones(header.device.columns, bool))
        has_plane_order = header.bits > 1 and source.settings.order == "planes"
        names = [name for name in _SLIPS if name != "plane_order" or has_plane_order]
        sizes = range(1, len(names) + 1)
        self._candidates = [slips for size in sizes for slips in combinations(names, size)]

    def add(self, own_planes: Planes, index: PlaneIndex, other: Planes) -> None:
        if not self._candidates:
            return
        subframe, color, bit = index
        is_blank = not other.any()
        self._candidates = [
            slips
            for slips in self._candidates
            if self._matches(
                own_planes[subframe, color, -1 - bit if "plane_order" in slips else bit],
                other,
                slips,
                is_blank,
            )
        ]

    def text(self) -> str | None:
        """Of the fewest slips that fit."""
        if not self._candidates:
            return None
        unit = "byte" if self._source.word_bits == 8 else "word"
        return ", and ".join(
            _SLIPS[name].format(unit=unit) + self._flag_text(name) for name in self._candidates[0]
        )

    def _matches(self, own: Planes, other: Planes, slips: tuple[str, ...], is_blank: bool) -> bool:
        settings, device = self._source.settings, self._header.device
        switches = {name: getattr(settings, name) != (name in slips) for name in _SWITCHES}
        if is_blank:  # Long dark scenes would keep most candidates, and each costs a pass.
            return not ((own ^ 0xFF if switches["invert"] else own) & self._mirrors).any()
        if "bit_order" in slips:
            other = _reversed_words(other, self._source.word_bits, device.columns)
        other = flipped_and_inverted(
            other[:, : device.row_bytes], device.columns, replace(settings, **switches)
        )
        return not ((own ^ other) & self._mirrors).any()

    def _flag_text(self, name: str) -> str:
        settings = self._source.settings
        if name in _SWITCHES:
            return f" ({'without' if getattr(settings, name) else 'try'} {flag_name(name)})"
        if name == "bit_order" and self._source.takes_bit_order:
            return f" (try --bit-order {'lsb' if settings.bit_order == 'msb' else 'msb'})"
        return ""


def _reversed_words(plane: Planes, word_bits: int, columns: int) -> Planes:
    if word_bits == 8:
        return REVERSED_BITS[plane]
    bits = np.unpackbits(plane, 1, count=columns + -columns % word_bits)
    return np.packbits(bits.reshape(len(plane), -1, word_bits)[..., ::-1].reshape(bits.shape), 1)
