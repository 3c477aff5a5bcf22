"""The public `Renderer`: one image at a time to planes."""

import math
import threading
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from dmdplanes.errors import Error, UsageError, notice
from dmdplanes.model.devices import DEFAULT_DEVICE, DeviceLike
from dmdplanes.model.frame import NS_PER_S, Frame, Header, Planes, planes_text
from dmdplanes.model.settings import (
    CYCLE,
    DEFAULT_RATE_HZ,
    DEVICE,
    FEASIBILITY,
    MACHINE,
    PICTURE,
    PLANES,
    SEQUENCE,
    RenderOptions,
    Settings,
)
from dmdplanes.parsing.options import Uses

from .arrays import check_no_grad, host_array, is_on_gpu, picture_from_array
from .backends import choose_backend, open_backend
from .backends.base import Backend
from .picture import Picture
from .planner import Planner
from .underrange import UnderrangeCheck

_IMAGE = "the image"
_USES = (
    Uses("on a Renderer; timeline() checks the sequence", all_but=[FEASIBILITY]),
    Uses(
        "on a Renderer, which takes one image at a time",
        only=[DEVICE, PICTURE, PLANES, CYCLE, SEQUENCE, MACHINE, "rate"],
        all_but=["decode"],
    ),
)


class WrongIndexError(UsageError, TypeError, IndexError):
    pass


class Renderer:
    """Turns images into the planes of one device. Threads may share it, and it pickles.

    The options are the command line's render options as keywords: `gamma`, `gain`, `cycle`,
    `bits`, `mono`, `fit`, `filter`, `dither`, `shift`, `backend`, `threads` and the rest.
    """

    def __init__(
        self, device: DeviceLike = DEFAULT_DEVICE, **options: Unpack[RenderOptions]
    ) -> None:
        settings = Settings.of({"device": device, **options})
        settings.notice_unused(_USES)
        header: Header | str
        try:
            header = Header.of(settings)
        except Error as error:  # The planes do not depend on the sequence, so `render` still works.
            header = str(error)
            notice(f"--sequence has no effect on render(), and frame() will fail: {error}")
        self.__setstate__((replace(settings, decode="auto"), header))

    def __getstate__(self) -> tuple[Settings, Header | str]:
        return self._settings, self._header_or_problem

    def __setstate__(self, state: tuple[Settings, Header | str]) -> None:
        """The backend is chosen anew, since a pickle may arrive on another machine."""
        self._settings, self._header_or_problem = state
        # A host array's trip to a GPU and back pays only under pixel shift.
        self._backend = choose_backend(
            self._settings, math.inf if self._settings.subframes > 1 else 0, may_decode=False
        )
        self._planner = Planner(self._settings)
        self._underrange: UnderrangeCheck | None = UnderrangeCheck()
        self._underrange_lock = threading.Lock()

    def __repr__(self) -> str:
        return f"<Renderer: {planes_text(self._settings.device, self.shape)}, on {self.backend}>"

    @property
    def shape(self) -> tuple[int, int, int, int, int]:
        """Of a frame's planes: (subframes, colors, bits, rows, ceil(columns / 8))."""
        return self._settings.planes_shape

    @property
    def backend(self) -> str:
        """What renders an image on the host, such as `cpu (avx2)`."""
        return str(self._backend)

    @overload
    def render(
        self, rgb: np.ndarray[Any, Any], *, out: Planes | None = None, index: int = 0
    ) -> Planes: ...
    @overload
    def render(self, rgb: object, *, out: Any = None, index: int = 0) -> Any: ...
    def render(self, rgb: Any, *, out: Any = None, index: int = 0) -> Any:
        """The uint8 planes of one image.

        `rgb` is (H, W), (H, W, 3) or (H, W, 4): uint8, uint16, bool, or float in 0..1. Alpha goes
        over black. `out` is an array to fill in place of a new one. `index` is the frame's number,
        which moves the dither.

        A CuPy or DLPack array on the GPU gives a CuPy array, with the work queued on the current
        stream and no trip through the host.
        """
        if not isinstance(index, Integral) or index < 0:
            raise WrongIndexError(f"index: expected a frame number from 0, not {index!r}")
        if is_on_gpu(rgb):
            return self._render_on_gpu(rgb, out, int(index))
        image = host_array(rgb, _IMAGE)
        picture = picture_from_array(image, _IMAGE)
        self._notice_underrange(image)
        if out is None:
            out = np.empty(self.shape, np.uint8)
        else:
            self._check_out(out, picture, np)
        self._backend.start(self._planner.job(picture, int(index)), out)()
        return out

    def frame(self, rgb: object, *, index: int = 0) -> Frame:
        """`render` with the device and the sequence attached, which is what `simulate` takes.

        The frame lasts as a still does in `convert`. Its planes are on the host.
        """
        if isinstance(self._header_or_problem, str):
            raise Error(self._header_or_problem)
        planes = self.render(rgb, index=index)
        planes = planes.get() if is_on_gpu(planes) else planes
        planes.flags.writeable = False
        each_ns = NS_PER_S / (self._settings.rate or DEFAULT_RATE_HZ)
        time_ns, end_ns = round(int(index) * each_ns), round((int(index) + 1) * each_ns)
        return Frame(planes, int(index), time_ns, end_ns - time_ns, self._header_or_problem)

    @cached_property
    def _backend_for_gpu_arrays(self) -> Backend:
        is_free = self._settings.backend == "auto"
        return open_backend("cuda", self._settings) if is_free else self._backend

    def _render_on_gpu(self, image: Any, out: Any, index: int) -> Any:
        from .backends.cuda.backend import CudaBackend

        check_no_grad(image, _IMAGE)
        backend = self._backend_for_gpu_arrays
        if not isinstance(backend, CudaBackend):
            raise Error(
                f"{_IMAGE}: it is on a GPU, but the backend is {backend.name}; "
                "use backend='cuda', or copy the image to the host"
            )
        with backend.gpu.active():
            picture = picture_from_array(backend.device_array(image, _IMAGE))
            if out is None:
                out = planes = backend.gpu.cupy.empty(self.shape, np.uint8)
            else:
                planes = backend.device_array(out, "out") if is_on_gpu(out) else out
                self._check_out(planes, picture, backend.gpu.cupy)
            backend.render_on_device(self._planner.job(picture, index), planes)
        return out

    def _notice_underrange(self, image: NDArray[Any]) -> None:
        """Only the first image that is not black is looked at, so that later ones cost nothing."""
        with self._underrange_lock:
            if check := self._underrange:
                check.see(image[..., :3] if image.ndim == 3 else image)
                if advice := check.advice(self._settings):
                    notice(f"{_IMAGE}: {advice}")
                if advice or check.scaled:
                    self._underrange = None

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
