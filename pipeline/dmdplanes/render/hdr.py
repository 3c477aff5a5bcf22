"""PQ and HLG to SDR, with BT.709 primaries. plan/adjustments.py has the curves."""

from dataclasses import replace

from .picture import Picture
from .rgb import flattened, in_color


def tone_mapped(picture: Picture, transfer: str, gamut: str) -> Picture:
    """Marks the picture for the kernels to tone-map. `transfer` is PQ or HLG."""
    picture = in_color(flattened(picture))
    form = replace(picture.format, transfer=transfer, gamut=gamut)
    return Picture(form, picture.planes)
