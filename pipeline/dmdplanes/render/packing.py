"""Planes to and from the other forms that hold the same bits."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes import _native
from dmdplanes.model.frame import Planes

from .backends.cpu import chosen_variant


def unslice(planes: Planes, columns: int) -> NDArray[Any]:
    """(..., bits, rows, row bytes) planes to (..., rows, columns) levels: uint16 above 8 bits."""
    *leading, bits, rows, _ = planes.shape
    halves = []
    for first_bit in range(0, bits, 8):
        levels = np.empty((*leading, rows, columns + -columns % _native.BLOCK), np.uint8)
        for at in np.ndindex(*leading):
            own = planes[at][first_bit : first_bit + 8]
            _native.unslice(chosen_variant(), own, columns, levels[at])
        halves.append(levels[..., :columns])
    return halves[0] if len(halves) == 1 else halves[0] | halves[1].astype(np.uint16) << 8


def to_residuals(planes: Planes, columns: int) -> Planes:
    """A frame's planes to those of its prediction residuals, as docs/dump-format.md gives them."""
    return _by_subframe(_native.to_residuals, planes, columns)


def from_residuals(residuals: Planes, columns: int) -> Planes:
    return _by_subframe(_native.from_residuals, residuals, columns)


def _by_subframe(kernel: Callable[..., None], planes: Planes, columns: int) -> Planes:
    out, stacked = np.empty(planes.shape, np.uint8), (len(planes), -1, *planes.shape[3:])
    for source, target in zip(planes.reshape(stacked), out.reshape(stacked), strict=True):
        kernel(chosen_variant(), source, columns, planes.shape[1], target)
    return out


def pack_pixels(planes: Planes, columns: int, firsts: Sequence[int], out: Planes) -> None:
    """Up to 24 planes as rows of 3-byte pixels. Byte n holds the 8 planes from `firsts[n]`."""
    _native.pack_pixels(chosen_variant(), planes, columns, firsts, out)


def run_length_slack_bytes(columns: int) -> int:
    """How much longer than its limit the buffer of `run_length_encode` must be."""
    return _native.erle_slack_bytes(columns)


def run_length_encode(planes: Planes, columns: int, out: Planes, limit_bytes: int) -> int:
    """Up to 24 planes in the DLPC900's enhanced RLE. Returns the size, or 0 if over the limit."""
    return _native.encode_erle(chosen_variant(), planes, columns, out, limit_bytes)
