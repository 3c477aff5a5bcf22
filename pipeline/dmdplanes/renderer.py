"""Pictures to planes."""

import os
from functools import lru_cache, partial
from numbers import Integral
from typing import Any

import numpy as np

from .backends import choose_backend
from .backends.base import Job
from .errors import Error, UsageError
from .picture import Picture, picture_from_array
from .plan import make_plan
from .settings import Settings

_PLANS_KEPT = 8


class Planner:
    """Makes a plan for each picture format that it meets, and keeps the recent ones."""

    def __init__(self, settings: Settings) -> None:
        self._plan_for = lru_cache(_PLANS_KEPT)(partial(make_plan, settings))

    def job(self, picture: Picture, frame_index: int) -> Job:
        return Job(self._plan_for(picture.format), picture, frame_index)


class Renderer:
    """Turns images into the planes of one device.

    The options are the command line's render options as keywords: `gamma`, `gain`, `cycle`,
    `bits`, `mono`, `fit`, `filter`, `dither`, `shift`, `backend`, `threads` and the rest.
    """

    def __init__(self, device: str | os.PathLike[str] = "dlp4710", **options: Any) -> None:
        self._settings = Settings.of({"device": device, **options})
        self._backend = choose_backend(self._settings)
        self._planner = Planner(self._settings)

    @property
    def shape(self) -> tuple[int, int, int, int, int]:
        """Of a frame's planes: (subframes, colors, bits, rows, ceil(columns / 8))."""
        return self._settings.planes_shape

    @property
    def backend(self) -> str:
        """What does the work, such as `cpu (avx2)`."""
        return str(self._backend)

    def render(self, rgb: Any, *, out: Any = None, index: int = 0) -> Any:
        """The uint8 planes of one image.

        `rgb` is (H, W, 3) or (H, W): uint8, uint16, bool, or float in 0..1. `out` is an array to
        fill in place of a new one. `index` is the frame's number, which moves the dither.
        """
        if not isinstance(index, Integral) or index < 0:
            raise UsageError(f"index: expected a frame number from 0, not {index!r}")
        picture = picture_from_array(_host_array(rgb))
        if out is None:
            out = np.empty(self.shape, np.uint8)
        else:
            self._check_out(out, picture, np)
        self._backend.start(self._planner.job(picture, int(index)), out)()
        return out

    def _check_out(self, out: Any, picture: Picture, array_module: Any) -> None:
        if not isinstance(out, array_module.ndarray):
            raise Error(f"out: expected a {array_module.__name__} array, not {type(out).__name__}")
        if out.shape != self.shape or out.dtype != np.uint8:
            raise Error(
                f"out: expected uint8 of shape {self.shape}, not {out.dtype} of shape {out.shape}"
            )
        if not out.flags.c_contiguous or not getattr(out.flags, "writeable", True):
            raise Error("out: the array must be C-contiguous and writable")
        if array_module.may_share_memory(out, picture.planes[0]):
            raise Error("out: it overlaps the image; give it memory of its own")


def _host_array(image: Any) -> Any:
    if getattr(image, "mode", None) in ("P", "YCbCr", "HSV", "LAB"):
        raise Error(f"the image: its {image.mode} values are not RGB; call .convert('RGB') first")
    try:
        return np.asarray(image)
    except (TypeError, ValueError) as error:
        raise Error(f"the image: it is not an array: {error}") from error
