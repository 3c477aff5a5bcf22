"""PQ and HLG to SDR, with BT.709 primaries. plan/adjustments.py has the curves."""

from dataclasses import replace

from .picture import Picture
from .plan.adjustments import REFERENCE_WHITE_NITS
from .rgb import flattened, in_color

__all__ = ["REFERENCE_WHITE_NITS", "tone_mapped"]


def tone_mapped(picture: Picture, transfer: str, wide_gamut: bool) -> Picture:
    """Marks the picture for the kernels to tone-map. `transfer` is PQ or HLG."""
    picture = in_color(flattened(picture))
    form = replace(picture.format, transfer=transfer, wide_gamut=wide_gamut)
    return Picture(form, picture.planes)
