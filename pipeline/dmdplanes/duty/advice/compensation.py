"""The pattern that evens out a duty map, as a dump."""

from typing import BinaryIO

import numpy as np

from dmdplanes.dump.encoding import FrameEncoder
from dmdplanes.dump.writer import DumpWriter
from dmdplanes.duty.library.result import LibraryDuty
from dmdplanes.model.frame import NS_PER_S, Frame, Header
from dmdplanes.model.settings import DEFAULT_RATE_HZ, Settings
from dmdplanes.render.backends.reference import slice_levels

from .remedies import compensation_ratio

_COMPENSATION_FRAMES = 16  # Of 8 bits each, which resolves 1 part in 4080.


def write_compensation(duty: LibraryDuty, file: BinaryIO) -> None:
    """A short dump, to be looped with the light off."""
    wanted_on = np.clip(0.5 - (duty.on - 0.5) / (compensation_ratio(duty) or 1), 0, 1)
    total = np.rint(wanted_on * 255 * _COMPENSATION_FRAMES).astype(np.int32)
    settings = Settings.of(
        {"device": duty.context.header.device, "mono": True, "gamma": 1, "shift": "off"}
    )
    header, frame_ns = Header.of(settings), round(NS_PER_S / DEFAULT_RATE_HZ)

    def frame(index: int) -> Frame:
        levels = ((total + index) // _COMPENSATION_FRAMES).astype(np.uint8)  # They sum to `total`.
        return Frame(slice_levels(levels[None, None], 8), index, index * frame_ns, frame_ns, header)

    writer = DumpWriter(file, header)
    for record in FrameEncoder("zstd", threads=1).records(map(frame, range(_COMPENSATION_FRAMES))):
        writer.write_frame(record)
    writer.finish()
