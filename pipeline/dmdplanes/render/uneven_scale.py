"""Notices patterns that are cropped, or scaled so that their pixels cover unequal mirrors."""

from fractions import Fraction

from dmdplanes.errors import notice
from dmdplanes.model.settings import Settings


def notice_uneven_scale(
    settings: Settings, size_px: tuple[int, int], fitted_px: tuple[int, int], crops: bool
) -> None:
    """Sizes are (width, height): the picture's own, and what `--fit` or `--scale` made of it."""
    is_pattern = settings.gamma == 1 and (settings.filter == "nearest" or settings.bits == 1)
    if not is_pattern and not settings.scale:
        return
    device, pattern = settings.device, f"a {size_px[0]}x{size_px[1]} pattern"
    width, height = map(Fraction, fitted_px)
    if settings.subframes > 1:  # It was fitted to the screen, which has more pixels than mirrors.
        width *= Fraction(device.columns, device.screen_columns)
        height *= Fraction(device.rows, device.screen_rows)
    scales = width / size_px[0], height / size_px[1]
    largest = min(device.columns // size_px[0], device.rows // size_px[1])
    if any(scale.denominator != 1 for scale in scales):
        factor = " x ".join(dict.fromkeys(f"{float(scale):.5g}" for scale in scales))
        effect = "some pixels are lost" if min(scales) < 1 else "its pixels come out unequal"
        cell = f"{largest}x{largest} mirrors" if largest > 1 else "one mirror"
        notice(
            f"{pattern} is scaled by {factor} to {round(width)}x{round(height)} mirrors, so "
            f"{effect}; --scale {largest or 1} gives each pixel {cell}"
            f"{'' if largest else ' and crops'}, and --offset moves it"
        )
    elif crops:
        way_out = ""
        if size_px == (device.rows, device.columns) and not largest:
            way_out = "; transposed, it would fit"
        elif largest:
            way_out = f"; it fits whole at --scale {largest}, without --offset"
        notice(f"{pattern} is cropped to {device.columns}x{device.rows} mirrors{way_out}")
