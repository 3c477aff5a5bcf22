"""HDR video and stills, as their tags describe them. The codes are those of ITU-T H.273."""

from dmdplanes.render.hdr import REFERENCE_WHITE_NITS, tone_mapped
from dmdplanes.render.picture import Picture

from .source import Tell

HDR_TRANSFERS = {16: "PQ", 18: "HLG"}
_BT709_PRIMARIES = 1


def hdr_to_sdr(picture: Picture, transfer: int, primaries: int, tell: Tell) -> Picture:
    """Rotate and crop before this."""
    name = HDR_TRANSFERS[transfer]
    tell("hdr", f"HDR ({name}) is tone-mapped to SDR, for {REFERENCE_WHITE_NITS} nit white")
    return tone_mapped(picture, name, primaries != _BT709_PRIMARIES)
