"""Notices patterns that are cropped, or scaled so that their pixels cover unequal mirrors."""

from fractions import Fraction

from dmdplanes.errors import notice
from dmdplanes.model.settings import Settings


def notice_uneven_scale(
    settings: Settings, size_px: tuple[int, int], fitted_px: tuple[int, int]
) -> None:
    """Sizes are (width, height): the picture's own, and what `--fit` made of it."""
    is_pattern = settings.gamma == 1 and (settings.filter == "nearest" or settings.bits == 1)
    if not is_pattern:
        return
    device, shifted = settings.device, settings.subframes > 1
    width, height = map(Fraction, fitted_px)
    if shifted:  # The picture was fitted to the screen, which has more pixels than mirrors.
        width *= Fraction(device.columns, device.screen_columns)
        height *= Fraction(device.rows, device.screen_rows)
    scales = width / size_px[0], height / size_px[1]
    crops = size_px[0] > device.columns or size_px[1] > device.rows
    if all(scale.denominator == 1 for scale in scales):
        if crops:
            is_turned = size_px == (device.rows, device.columns)
            notice(
                f"a {size_px[0]}x{size_px[1]} pattern is cropped to {device.columns}x{device.rows} "
                f"mirrors{'; transposed, it would fit' * is_turned}"
            )
        return
    factor = " x ".join(dict.fromkeys(f"{float(scale):.5g}" for scale in scales))
    effect = "some pixels are lost" if min(scales) < 1 else "its pixels come out unequal"
    fixes = ["--fit none"] * (settings.fit != "none") + ["--shift off"] * shifted
    way_out = "its pixels are not square"
    if fixes:
        way_out = f"{' '.join(fixes)} gives each pixel one mirror{', and crops' * crops}"
    notice(
        f"a {size_px[0]}x{size_px[1]} pattern is scaled by {factor} to {round(width)}x"
        f"{round(height)} mirrors, so {effect}; {way_out}"
    )
