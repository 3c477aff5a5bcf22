"""What duty needs of a frame, read back from its planes."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from dmdplanes.model.frame import Frame, Planes
from dmdplanes.render.packing import unslice
from dmdplanes.render.picture import Layout, Picture, PictureFormat


def extremes_in(planes: Planes, shares: Sequence[Fraction]) -> Planes:
    lit = [color for color, share in enumerate(shares) if share]
    planes = planes if len(lit) == len(shares) else planes[:, lit]
    off, on = ~np.bitwise_or.reduce(planes, (1, 2)), np.bitwise_and.reduce(planes, (1, 2))
    return np.stack([off, on], axis=1)


def level_pictures(frame: Frame) -> list[Picture]:
    """One for each subframe."""
    header = frame.header
    layout = Layout.GRAY if header.colors == 1 else Layout.RGB_PLANAR
    columns, rows = header.device.columns, header.device.rows
    form = PictureFormat(layout, columns, rows, depth=8 if header.bits <= 8 else 16)
    return [
        Picture(form, tuple(unslice(planes, columns) for planes in subframe))
        for subframe in frame.planes
    ]
