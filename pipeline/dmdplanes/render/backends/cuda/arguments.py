"""A plan's tables on the GPU, and the structs that kernels take by value."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.render.picture import Layout
from dmdplanes.render.plan import Plan
from dmdplanes.render.plan.resample import TAP_BITS, Taps

from .gpu import Gpu

Struct = NDArray[np.void]


def _struct_type(wide: list[tuple[Any, ...]], ints: str) -> np.dtype[np.void]:
    return np.dtype([*wide, *((name, np.int32) for name in ints.split())], align=True)


_SOURCE = _struct_type(
    [
        ("planes", np.uint64, 3),
        ("strides_bytes", np.int64, 3),
        ("matrix", np.int64, 6),
        ("light_tables", np.uint64),
    ],
    "layout width height depth sample_shift chroma_halved_x chroma_halved_y chroma_phase_x "
    "chroma_phase_y channels mixes_to_mono white",
)
_TONE_TABLES = ("light", "hlg_gains", "roll_offs", "signal")
_TONE_MAP = _struct_type(
    [
        ("tables", np.uint64, len(_TONE_TABLES)),
        ("luminance", np.int32, 3),
        ("gamut", np.int32, (3, 2)),
    ],
    "",
)
_ADJUSTMENTS = _struct_type(
    [
        ("alpha_and_gains", np.uint64, 2),
        ("strides_bytes", np.int64, 2),
        ("alpha_scales", np.uint64),
        ("tone_map", _TONE_MAP),
    ],
    "alpha_depth gain_rows",
)
_MIRRORS = _struct_type(
    [("thresholds", np.uint64)], "rows columns row_bytes colors bits dither_phase"
)
_TAPS = _struct_type(
    [("starts", np.uint64), ("weights", np.uint64)], "inputs outputs count ceiling"
)
_DUTY = _struct_type(
    [("sums", np.uint64), ("extremes", np.uint64), ("weight", np.uint32)], "lit_colors"
)
_PLACEMENT = _struct_type([], "first_row first_lit end_lit")


def _struct(dtype: np.dtype[np.void], *values: object) -> Struct:
    return np.array([values], dtype)


def duty_struct(sums: Any, extremes: Any, weight: int, lit_colors: int) -> Struct:
    return _struct(_DUTY, sums.data.ptr, extremes.data.ptr, weight, lit_colors)


class PlanOnGpu:
    """It does not refer to the plan, so that it can be cached for just as long as that lives."""

    def __init__(self, gpu: Gpu, plan: Plan) -> None:
        solver = plan.solver
        filters = [*plan.subframes]
        filters += [solver.target, *solver.to_screen, *solver.to_mirrors] if solver else []
        stream = gpu.cupy.cuda.get_current_stream()

        def upload(table: NDArray[Any]) -> Any:
            host = np.ascontiguousarray(table)
            array = gpu.cupy.empty(host.shape, host.dtype)
            array.data.copy_from_host_async(host.ctypes.data, host.nbytes)
            stream.synchronize()  # `host` may be a temporary.
            return array

        self._light, self._thresholds = upload(plan.light), upload(plan.thresholds)
        optional: dict[str, NDArray[Any]] = {"alpha_scales": plan.alpha_scales}
        if plan.tone_map:
            optional |= {name: getattr(plan.tone_map, name) for name in _TONE_TABLES}
        self._optional = {name: upload(table) for name, table in optional.items() if table.size}
        self._taps = {
            taps: (upload(taps.starts), upload(taps.weights.T))
            for member in filters
            for taps in (member.vertical, member.horizontal)
        }
        self.channels = 1 if plan.format.layout == Layout.GRAY else plan.colors
        self.placement = _placement(plan)

    def picture(self, plan: Plan, addresses: list[int], strides_bytes: list[int]) -> list[Struct]:
        """The Source of a picture whose planes lie there, and its Adjustments if it has any."""
        count = plan.format.color_planes
        source = self._source(plan, addresses[:count], strides_bytes[:count])
        if not plan.format.is_adjusted:
            return [source]
        return [source, self._adjustments(plan, addresses, strides_bytes)]

    def _adjustments(self, plan: Plan, addresses: list[int], strides_bytes: list[int]) -> Struct:
        form, tone_map = plan.format, plan.tone_map

        def of_alpha_and_gains(by_plane: list[int]) -> list[int]:
            alpha = by_plane[form.color_planes] if form.alpha_depth else 0
            return [alpha, by_plane[-1] if form.gain_rows else 0]

        def address(name: str) -> int:
            return self._optional[name].data.ptr if name in self._optional else 0

        factors = (tone_map.luminance, tone_map.gamut) if tone_map else (0, 0)
        return _struct(
            _ADJUSTMENTS,
            *(of_alpha_and_gains(addresses), of_alpha_and_gains(strides_bytes)),
            *(address("alpha_scales"), ([address(name) for name in _TONE_TABLES], *factors)),
            *(form.alpha_depth, form.gain_rows),
        )

    def _source(self, plan: Plan, addresses: list[int], strides_bytes: list[int]) -> Struct:
        form, unused = plan.format, [0] * (3 - len(addresses))
        return _struct(
            _SOURCE,
            *(addresses + unused, strides_bytes + unused, list(plan.yuv), self._light.data.ptr),
            *(form.layout, form.width, form.height, form.depth, form.sample_shift),
            *(form.chroma_x.halved, form.chroma_y.halved, form.chroma_x.phase, form.chroma_y.phase),
            *(self.channels, len(plan.light) == 3, plan.white),
        )

    def mirrors(self, plan: Plan, frame_index: int) -> Struct:
        _, colors, bits, rows, row_bytes = plan.planes_shape
        fields = rows, plan.columns, row_bytes, colors, bits, plan.dither_phase(frame_index)
        return _struct(_MIRRORS, self._thresholds.data.ptr, *fields)

    def taps(self, taps: Taps, ceiling: int) -> Struct:
        starts, weights = self._taps[taps]
        counts = taps.inputs, taps.outputs, taps.weights.shape[1]
        return _struct(_TAPS, starts.data.ptr, weights.data.ptr, *counts, ceiling)


def _copied_run(taps: Taps) -> tuple[int, int, int] | None:
    """(first input, first output, end output), if the taps only copy a run of inputs."""
    lit = np.flatnonzero(taps.weights[:, 0])
    if taps.weights.shape[1] != 1 or not len(lit):
        return None
    run = slice(lit[0], lit[-1] + 1)
    if (taps.weights[run] != 2**TAP_BITS).any() or (np.diff(taps.starts[run]) != 1).any():
        return None
    return int(taps.starts[run.start]), int(run.start), int(run.stop)


def _placement(plan: Plan) -> Struct | None:
    """Not None if one launch can take the picture straight to the mirrors."""
    if plan.format.is_adjusted:
        return None
    down, across = (_copied_run(taps) for taps in vars(plan.subframes[0]).values())
    whole_width = across == (0, 0, plan.columns) and plan.format.width == plan.columns
    return _struct(_PLACEMENT, *down) if down and whole_width and len(plan.subframes) == 1 else None
