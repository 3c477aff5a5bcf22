"""HDR video and stills, as their tags describe them. The codes are those of ITU-T H.273."""

from dmdplanes.model.color import BT709, BT2020, P3
from dmdplanes.render.picture import Picture
from dmdplanes.render.plan.adjustments import REFERENCE_WHITE_NITS

from .source import Warn

HDR_TRANSFERS = {16: "PQ", 18: "HLG"}
_GAMUTS = {1: BT709, 11: P3, 12: P3, 9: BT2020}


def hdr_to_sdr(picture: Picture, transfer: int, primaries: int, warn: Warn) -> Picture:
    """Rotate and crop before this."""
    name = HDR_TRANSFERS[transfer]
    assumed = "" if primaries in _GAMUTS else ", and its colors are taken to be BT.2020's"
    warn(
        "hdr", f"HDR ({name}) is tone-mapped to SDR, for {REFERENCE_WHITE_NITS} nit white{assumed}"
    )
    return picture.tone_mapped(name, _GAMUTS.get(primaries, BT2020))
