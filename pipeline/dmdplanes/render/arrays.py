"""Arrays of other libraries, on the host or a GPU, as pictures."""

from typing import Any

import numpy as np

from dmdplanes.errors import Error

from .picture import Layout, Picture, PictureFormat, check_size

_DLPACK_ON_GPU = (2, 13)  # kDLCUDA and kDLCUDAManaged
_PLAIN_PILLOW_MODES = ("1", "L", "I", "F", "RGB", "RGBA")
_CHANNEL_COUNTS = (1, 3, 4)
_ROUNDING_ERROR = 1e-4  # How far a float may stray outside 0..1, and be clipped.


def is_on_gpu(array: Any) -> bool:
    return hasattr(array, "__dlpack_device__") and array.__dlpack_device__()[0] in _DLPACK_ON_GPU


def check_no_grad(array: Any, origin: object) -> None:
    if getattr(array, "requires_grad", False):
        raise Error(f"{origin}: it is a tensor that needs grad; pass its .detach()")


def host_array(image: Any, origin: object) -> Any:
    """A NumPy array, from a Pillow image, a tensor or anything else that can give one."""
    check_no_grad(image, origin)
    mode = image.mode.partition(";")[0] if hasattr(image, "getbands") else "RGB"
    if mode not in _PLAIN_PILLOW_MODES:
        raise Error(f"{origin}: its {mode} values are not RGB; call .convert('RGBA') first")
    if is_on_gpu(image):
        raise Error(f"{origin}: it is on a GPU; copy it to the host, or use a Renderer")
    try:
        only_dlpack = hasattr(image, "__dlpack__") and not hasattr(image, "__array__")
        return np.from_dlpack(image) if only_dlpack else np.asarray(image)
    except (TypeError, ValueError, RuntimeError, BufferError) as error:
        raise Error(f"{origin}: it is not an array: {error}") from error


def has_channels_last(shape: tuple[int, ...]) -> bool:
    return len(shape) > 2 and shape[-1] in _CHANNEL_COUNTS


def wrong_shape(shape: tuple[int, ...], expected: str, origin: object) -> Error:
    if len(shape) > 2 and shape[-3] in _CHANNEL_COUNTS and not has_channels_last(shape):
        return Error(
            f"{origin}: its shape is {shape}, with the channels first; put them last, as "
            "np.moveaxis(x, -3, -1) or a tensor's .movedim(-3, -1) does"
        )
    return Error(f"{origin}: its shape is {shape}; expected {expected}")


def picture_from_array(array: Any, origin: object = "the image") -> Picture:
    """From gray, RGB or RGBA of any type that `as_codes` takes. Alpha goes over black."""
    if array.ndim - has_channels_last(array.shape) != 2:
        raise wrong_shape(array.shape, "(H, W), (H, W, 3) or (H, W, 4)", origin)
    height, width = array.shape[:2]
    check_size(width, height, origin)
    codes = as_codes(array, origin)
    if codes.shape[2:] == (1,):
        codes = codes[..., 0]
    depth = 8 * codes.itemsize
    if codes.shape[2:] == (4,):
        *colors, alpha = (codes[..., channel] for channel in range(4))
        form = PictureFormat(Layout.RGB_PLANAR, width, height, depth)
        return Picture(form, tuple(colors)).over_black(alpha, depth)
    layout = Layout.GRAY if codes.ndim == 2 else Layout.RGB_PACKED
    return Picture(PictureFormat(layout, width, height, depth), (codes,))


def as_codes(array: Any, origin: object) -> Any:
    """As uint8 or uint16 in this machine's byte order, with 1.0 and True at the largest code."""
    kind, size = array.dtype.kind, array.dtype.itemsize
    if kind == "b":
        return array.astype(np.uint8) * np.uint8(255)
    if kind == "u" and size <= 2:
        return array if array.dtype.isnative else array.astype(np.uint16)
    if kind != "f":
        raise Error(
            f"{origin}: its type is {array.dtype}, which has no agreed white; "
            "convert it to uint8, uint16, bool, or float in 0..1"
        )
    low, high = float(array.min()), float(array.max())
    if np.isnan(low):
        raise Error(f"{origin}: it holds NaN; replace those values")
    slack = max(_ROUNDING_ERROR, 2 * float(np.finfo(array.dtype).eps))
    if low < -slack or high > 1 + slack:
        raise Error(f"{origin}: its floats run from {low:g} to {high:g}; scale or clip to 0..1")
    if low < 0 or high > 1:
        array = array.clip(0, 1)
    scaled = array.astype(np.float32 if size <= 4 else np.float64) * 65535
    return scaled.round().astype(np.uint16)
