"""The DMDs that a DLPC900 drives, and its limits with each."""

from dataclasses import dataclass
from functools import cached_property

from . import Device, load_device

MAX_BITS = 8
# TI's guide, DLPU018J, gives these two for every DMD here.
DOCUMENTED_IMAGES = 18
DOCUMENTED_ENTRIES = 400


@dataclass(frozen=True)
class PatternDmd:
    name: str
    """Of its built-in profile."""
    number: int
    """What the controller answers when asked for its DMD."""
    controllers: int
    max_planes: int
    max_images: int | None
    """None where no source gives it."""
    min_exposures_us: tuple[int, ...]
    """For 1 to 8 bits."""

    def __str__(self) -> str:
        return self.name.upper()

    @cached_property
    def device(self) -> Device:
        return load_device(self.name)

    @property
    def size_text(self) -> str:
        return f"{self.device.columns}x{self.device.rows}"


DLP6500 = PatternDmd(
    "dlp6500", 1, 1, 400, DOCUMENTED_IMAGES, (105, 304, 394, 823, 1215, 1487, 1998, 4046)
)
DMDS = (
    DLP6500,
    # Its data sheet says 480 planes, but TI's own tool stops at 400.
    PatternDmd(
        "dlp9000", 2, 2, 400, DOCUMENTED_IMAGES, (105, 304, 380, 733, 1215, 1487, 1998, 4046)
    ),
    # DLPU018J says 100 us at one bit. The longer time is safe with either source.
    PatternDmd(
        "dlp670s", 3, 2, 400, DOCUMENTED_IMAGES, (105, 343, 438, 768, 1299, 1488, 2000, 4046)
    ),
    PatternDmd("dlp500yx", 4, 2, 800, None, (62, 184, 269, 458, 682, 807, 1083, 2263)),
)


def dmd_of_size(device: Device) -> PatternDmd | None:
    size = device.columns, device.rows
    return next((dmd for dmd in DMDS if (dmd.device.columns, dmd.device.rows) == size), None)


def dmd_of_profile(device: Device) -> PatternDmd | None:
    """None unless the profile has both the size and the `controller` of one of these DMDs."""
    dmd = dmd_of_size(device) if "DLPC900" in (device.controller or "") else None
    return dmd if dmd and device.controller == dmd.device.controller else None
