"""Brings a still's colors to sRGB, from an ICC profile or from the tags of ITU-T H.273."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.color import BT709, PRIMARIES_BY_TAG, Primaries, conversion_matrix
from dmdplanes.model.curves import Curve, SrgbCurve, light_of

from ..hdr import HDR_TRANSFERS
from ..source import ReadContext, Warn

_UNSPECIFIED = 2
_PRIMARIES = PRIMARIES_BY_TAG | dict.fromkeys((0, _UNSPECIFIED), BT709)
_SRGB = SrgbCurve()
# Video's camera curves are shown as sRGB is, here as in SDR video.
_TRANSFERS: dict[int, float | Curve] = {
    **dict.fromkeys((0, 1, _UNSPECIFIED, 6, 7, 13, 14, 15), _SRGB),
    4: 2.2,
    5: 2.8,
    8: 1.0,
}
_SRGB_SLACK_CODES = 2  # Makers' sRGB profiles round their curves and primaries differently.
_RELATIVE_COLORIMETRIC, _UNOPTIMIZED = 1, 0x100  # Little CMS's intent and flag


class ColorSpace(NamedTuple):
    icc: bytes | None = None
    primaries: int = _UNSPECIFIED
    transfer: int = _UNSPECIFIED
    chromaticities: Primaries | None = None
    """In place of `primaries`, for light."""

    @classmethod
    def of(cls, icc: object, tags: tuple[int, int] | None = None) -> "ColorSpace":
        """`tags` are the primaries and transfer. A profile overrules them, unless they say HDR."""
        icc = icc if isinstance(icc, bytes) and icc else None
        for stated in (tags, icc and _tags_in(icc)):
            if stated and stated[1] in HDR_TRANSFERS:
                return cls(None, *stated)
        return cls(icc) if icc or not tags else cls(None, *tags)


def _tags_in(icc: bytes) -> tuple[int, int] | None:
    """A profile can describe HDR only by its `cicp` entry."""
    table = icc[132 : 132 + 12 * int.from_bytes(icc[128:132])]
    for entry in range(0, len(table), 12):
        if table[entry : entry + 4] == b"cicp":
            codes = icc[int.from_bytes(table[entry + 4 : entry + 8]) + 8 :][:2]
            return (codes[0], codes[1]) if len(codes) == 2 else None
    return None


def to_srgb(
    codes: NDArray[Any], space: ColorSpace, context: ReadContext, warn: Warn
) -> NDArray[Any]:
    """The same array if it is gray, or sRGB already, or to be passed through."""
    if codes.shape[2:] != (3,) or context.settings.gamma == 1:
        return codes
    primaries, transfer = _PRIMARIES.get(space.primaries), _TRANSFERS.get(space.transfer)
    if space.icc:
        is_srgb = space.icc[16:20] in (b"GRAY", b"CMYK", b"Lab ") or _is_srgb(space.icc)
    else:
        is_srgb = (primaries, transfer) == (BT709, _SRGB) if primaries and transfer else None
    if is_srgb or context.option("profile") == "ignore":
        return codes
    if is_srgb is None or not primaries or not transfer:
        warn("profile", "its color profile is damaged or of an unknown kind, so sRGB is assumed")
        return codes
    if space.icc:
        return _through_profile(codes, space.icc)
    light = _light_table(transfer, int(np.iinfo(codes.dtype).max))[codes]
    return _signal_of(_in_bt709(light, primaries), _SRGB)


def light_as_signal(
    light: NDArray[Any], space: ColorSpace, context: ReadContext, warn: Warn
) -> NDArray[np.uint16]:
    """The codes that --gamma turns back into this very light."""
    light = np.nan_to_num(light.astype(np.float32), posinf=1e6, neginf=0)
    gamma = context.settings.gamma
    own = space.chromaticities
    is_other_gamut = own and light.ndim == 3 and not np.allclose(own, BT709, atol=0.001)
    if own and is_other_gamut and gamma != 1 and context.option("profile") != "ignore":
        light = _in_bt709(light, own)
    if (peak := float(light.max())) > 1.001:
        warn("light", f"its HDR light reaches {peak:.3g} times white; what is over white clips")
    return _signal_of(light, gamma)


@lru_cache(16)
def _is_srgb(icc: bytes) -> bool | None:
    """By what it does, since sRGB goes by many names. None if it cannot be applied."""
    steps = np.linspace(0, 255, 16).astype(np.uint8)
    colors = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(64, 64, 3)
    try:
        converted = _through_profile(colors, icc)
    except (RuntimeError, ValueError):
        return None
    # Next to black, a tiny error in light is many codes, so those are compared as light.
    light = _light_table(_SRGB, 255)
    is_near = np.abs(converted.astype(int) - colors) <= _SRGB_SLACK_CODES
    return bool((is_near | (np.abs(light[converted] - light[colors]) < 0.002)).all())


def _through_profile(codes: NDArray[Any], icc: bytes) -> NDArray[Any]:
    from imagecodecs import cms_profile, cms_transform  # Pillow's own takes only 8 bits.

    return cms_transform(
        np.ascontiguousarray(codes),
        icc,
        cms_profile("srgb"),
        colorspace="rgb",
        outcolorspace="rgb",
        intent=_RELATIVE_COLORIMETRIC,
        flags=_UNOPTIMIZED if codes.itemsize > 1 else 0,  # Its fast tables are for 8 bits.
    )


def _light_table(curve: float | Curve, largest_code: int) -> NDArray[np.float32]:
    return light_of(np.linspace(0, 1, largest_code + 1), curve).astype(np.float32)


def _signal_of(light: NDArray[Any], curve: float | Curve) -> NDArray[np.uint16]:
    """Through a table over the root of light, whose steps are fine near black."""
    steps = np.linspace(0, 1, 65536)
    table = np.rint(np.interp(steps**2, light_of(steps, curve), steps) * 65535).astype(np.uint16)
    return np.asarray(table[np.rint(np.sqrt(light.clip(0, 1)) * 65535).astype(np.uint16)])


def _in_bt709(light: NDArray[Any], own: Primaries) -> NDArray[Any]:
    return np.asarray(light @ conversion_matrix(own, BT709).T.astype(np.float32))
