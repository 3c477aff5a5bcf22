"""Pictures to planes."""

import os
from functools import lru_cache, partial
from numbers import Integral
from typing import Any

import numpy as np

from dmdplanes.errors import Error, UsageError, notice
from dmdplanes.model.settings import Settings

from .backends import choose_backend
from .backends.base import Job
from .picture import Picture, picture_from_array
from .plan import make_plan
from .underrange import FaintWatch

_PLANS_KEPT = 8
_DLPACK_ON_GPU = (2, 13)  # kDLCUDA and kDLCUDAManaged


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
        self._faint: FaintWatch | None = FaintWatch()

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

        A CuPy or DLPack array on the GPU gives a CuPy array, with the work queued on the current
        stream and no trip through the host.
        """
        if not isinstance(index, Integral) or index < 0:
            raise UsageError(f"index: expected a frame number from 0, not {index!r}")
        if _is_on_gpu(rgb):
            return self._render_on_gpu(rgb, out, int(index))
        image = _host_array(rgb)
        picture = picture_from_array(image)
        self._notice_if_faint(image)
        if out is None:
            out = np.empty(self.shape, np.uint8)
        else:
            self._check_out(out, picture, np)
        self._backend.start(self._planner.job(picture, int(index)), out)()
        return out

    def _render_on_gpu(self, image: Any, out: Any, index: int) -> Any:
        from .backends.cuda.backend import CudaBackend

        backend = self._backend
        if not isinstance(backend, CudaBackend):
            why = f" ({backend.note})" if backend.note else ""
            raise Error(
                f"the image: it is on a GPU, but the backend is {backend.name}{why}; "
                "use backend='cuda', or copy the image to the host"
            )
        with backend.gpu.active():
            picture = picture_from_array(backend.device_array(image, "the image"))
            if out is None:
                out = planes = backend.gpu.cupy.empty(self.shape, np.uint8)
            else:
                planes = backend.device_array(out, "out") if _is_on_gpu(out) else out
                self._check_out(planes, picture, backend.gpu.cupy)
            backend.render_on_device(self._planner.job(picture, index), planes)
        return out

    def _notice_if_faint(self, image: Any) -> None:
        """Only the first image that is not black is looked at, so that later ones cost nothing."""
        if self._faint:
            self._faint.see(image)
            if advice := self._faint.advice(self._settings):
                notice(f"the image: {advice}")
            if advice or self._faint.scaled:
                self._faint = None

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


def _is_on_gpu(array: Any) -> bool:
    return hasattr(array, "__dlpack_device__") and array.__dlpack_device__()[0] in _DLPACK_ON_GPU


def _host_array(image: Any) -> Any:
    if getattr(image, "mode", None) in ("P", "YCbCr", "HSV", "LAB"):
        raise Error(f"the image: its {image.mode} values are not RGB; call .convert('RGB') first")
    try:
        only_dlpack = hasattr(image, "__dlpack__") and not hasattr(image, "__array__")
        return np.from_dlpack(image) if only_dlpack else np.asarray(image)
    except (TypeError, ValueError) as error:
        raise Error(f"the image: it is not an array: {error}") from error
