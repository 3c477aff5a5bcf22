"""Planes to and from the other forms that hold the same bits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes import _native
from dmdplanes.model.frame import Planes

from .backends.cpu import chosen_variant


def unslice(planes: Planes, columns: int) -> NDArray[Any]:
    """(bits, rows, row bytes) planes back to (rows, columns) levels: uint16 above 8 bits."""
    halves = []
    for first_bit in range(0, len(planes), 8):
        levels = np.empty((planes.shape[1], columns + -columns % _native.BLOCK), np.uint8)
        _native.unslice(chosen_variant(), planes[first_bit : first_bit + 8], columns, levels)
        halves.append(levels[:, :columns])
    return halves[0] if len(halves) == 1 else halves[0] | halves[1].astype(np.uint16) << 8


def pack_pixels(planes: Planes, columns: int, firsts: Sequence[int], out: Planes) -> None:
    """Up to 24 planes as rows of 3-byte pixels. Byte n holds the 8 planes from `firsts[n]`."""
    _native.pack_pixels(chosen_variant(), planes, columns, firsts, out)


def run_length_slack_bytes(columns: int) -> int:
    """How much longer than its limit the buffer of `run_length_encode` must be."""
    return _native.erle_slack_bytes(columns)


def run_length_encode(planes: Planes, columns: int, out: Planes, limit_bytes: int) -> int:
    """Up to 24 planes in the DLPC900's enhanced RLE. Returns the size, or 0 if over the limit."""
    return _native.encode_erle(chosen_variant(), planes, columns, out, limit_bytes)
