"""The pixel rules, written from the docs and apart from the product's code."""

from pathlib import Path

import numpy as np

import dmdplanes
from support import dump_reader


def levels_in(planes, columns=None):
    """(subframes, colors, rows, columns)"""
    bits = np.unpackbits(planes, axis=-1, count=columns)
    levels = sum(bits[:, :, bit] * np.uint16(2**bit) for bit in range(planes.shape[2]))
    return levels.astype(np.int32)


def level_formula(signal, gamma=2.2, gain=1, bits=8):
    return np.floor((2**bits - 1) * np.minimum(1, gain * signal**gamma) + 0.5)


def srgb_light(signal):
    """IEC 61966-2-1."""
    return np.where(signal > 0.04045, ((signal + 0.055) / 1.055) ** 2.4, signal / 12.92)


def dump_levels(path):
    with dmdplanes.open(path) as dump:
        return np.stack([levels_in(frame.planes, dump.columns) for frame in dump])


def dump_pictures(path):
    """The first subframe's levels, as (frames, rows, columns, colors)."""
    return np.moveaxis(dump_levels(path)[:, 0], 1, 3)


def shown(inputs, device, **options):
    """The codes that reach the mirrors, as (frames, rows, columns, colors)."""
    options = {"gamma": 1, "fit": "stretch", **options}
    dmdplanes.convert(inputs, "shown.dmdp", device=device, force=True, **options)
    header, frames = dump_reader.read(Path("shown.dmdp").read_bytes())
    first_subframes = np.stack([planes[0] for *_, planes in frames])
    return np.moveaxis(levels_in(first_subframes, header["device"]["columns"]), 1, 3)


def shown_durations_s():
    """Of the frames that `shown` last gave."""
    _, frames = dump_reader.read(Path("shown.dmdp").read_bytes())
    return [duration_ns / 1e9 for _, duration_ns, _ in frames]


def replayed_duty(path):
    with dmdplanes.open(path) as dump:
        on = np.zeros((dump.rows, dump.columns))
        total = sum(slot["weight"] for slot in dump.sequence)
        for frame in dump:
            for slot in dump.sequence:
                plane = frame.planes[slot["subframe"], slot["color"], slot["bit"]]
                seconds = frame.duration_s * slot["weight"] / total
                on += np.unpackbits(plane, axis=1, count=dump.columns) * seconds
        return on / dump.duration_s


def overlaps(pixels, mirrors, shift):
    """(pixels, mirrors): how much of each screen pixel each mirror covers."""
    edges = (np.arange(mirrors + 1) + shift) * pixels / mirrors
    left = np.arange(pixels)[:, None]
    return np.clip(np.minimum(left + 1, edges[1:]) - np.maximum(left, edges[:-1]), 0, None)
