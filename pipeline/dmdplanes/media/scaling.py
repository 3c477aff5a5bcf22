"""What counts as white in integers and floats that do not say so by their type."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import Error

from .source import Warn


class Scaling:
    """Decides from all the images of an array or file, so that a dark one is read like the rest.

    `every_image` is called only if a type needs it, and at most once for each type.
    """

    def __init__(
        self, every_image: Callable[[], Iterable[NDArray[Any]]], origin: object, warn: Warn
    ) -> None:
        self._every_image, self._origin, self._warn = every_image, origin, warn
        self._meant_types: dict[np.dtype[Any], Any] = {}

    def applied(self, image: NDArray[Any]) -> NDArray[Any]:
        """As bool, uint8 or uint16 where its values call for that, and else as it is."""
        dtype = image.dtype
        if dtype.kind not in "iuf" or (dtype.kind == "u" and dtype.itemsize <= 2):
            return image
        if dtype not in self._meant_types:
            alike = (other for other in self._every_image() if other.dtype == dtype)
            decide = self._type_of_floats if dtype.kind == "f" else self._type_of_integers
            self._meant_types[dtype] = decide(alike) or dtype
        return image.astype(self._meant_types[dtype], copy=False)

    def _type_of_integers(self, images: Iterable[NDArray[Any]]) -> Any:
        largest = 0
        for image in images:
            low, high = int(image.min()), int(image.max())
            if low < 0 or high > 65535:
                raise Error(
                    f"{self._origin}: its {image.dtype.name} values run from {low} to {high}, "
                    "so it has no agreed white; scale them to 0..255 or 0..65535"
                )
            largest = max(largest, high)
        return np.bool_ if largest <= 1 else np.uint8 if largest <= 255 else np.uint16

    def _type_of_floats(self, images: Iterable[NDArray[Any]]) -> Any:
        largest = 0.0
        for image in images:
            largest = max(largest, float(image.max()))
            if not (image.min() >= 0 and largest <= 255 and (image == np.rint(image)).all()):
                return None
        if largest <= 1:
            return None
        self._warn(
            "scale", f"its floats are whole numbers up to {largest:g}, so 255 is taken for white"
        )
        return np.uint8
