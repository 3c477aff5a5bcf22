"""A plan's tables on the GPU, and the structs that kernels take by value."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dmdplanes.render.picture import ChromaAxis, Layout
from dmdplanes.render.plan import Plan
from dmdplanes.render.plan.resample import TAP_BITS, Filter, Taps
from dmdplanes.render.plan.stage import Stage

from .gpu import Gpu
from .solver import SolverOnGpu

Struct = NDArray[np.void]

MAX_FRAMES = 8  # kMaxFrames in kernels/cuda/batch.cuh
# The kinds of source in kernels/cuda/frame.cu, by layout, depth and sample shift.
_VIDEO_KINDS = {
    (Layout.YUV_PLANAR, 8, 0): "yuv420p",
    (Layout.YUV_SEMIPLANAR, 8, 0): "nv12",
    (Layout.YUV_SEMIPLANAR, 10, 6): "p010",
}


def _struct_type(wide: list[tuple[Any, ...]], ints: str) -> np.dtype[np.void]:
    return np.dtype([*wide, *((name, np.int32) for name in ints.split())], align=True)


_SOURCE_FORMAT = _struct_type(
    [("matrix", np.int64, 6), ("light_tables", np.uint64)],
    "layout width height depth sample_shift chroma_halved_x chroma_halved_y chroma_phase_x "
    "chroma_phase_y channels mixes_to_mono white",
)
_FRAME = _struct_type(
    [
        ("planes", np.uint64, 5),
        ("strides_bytes", np.int64, 5),
        ("weight", np.uint64),
        ("start_s", np.float64),
    ],
    "dither_phase",
)
_BATCH = _struct_type([("frames", _FRAME, MAX_FRAMES)], "count")
IMAGES = _struct_type([("in", np.uint64), ("out", np.uint64)], "subframes channels rows columns")
_MIRRORS = _struct_type([("thresholds", np.uint64)], "rows columns row_bytes subframes colors bits")
_TAPS = _struct_type([("starts", np.uint64), ("weights", np.uint64)], "inputs outputs count")
_FILTERS = _struct_type(
    [("vertical", _TAPS, 2), ("horizontal", _TAPS, 2)], "count channels ceiling fill"
)
_PLACEMENT = _struct_type([], "first_row first_lit end_lit")
DUTY = _struct_type([("sums", np.uint64), ("extremes", np.uint64)], "lit_colors")


def struct(dtype: np.dtype[np.void], *values: object) -> Struct:
    return np.array([values], dtype)


class FrameOnGpu(NamedTuple):
    planes: list[tuple[int, int]]
    """The address and row stride of each of the picture's planes."""
    dither_phase: int
    weight: int = 0
    start_s: float = 0


def batch_struct(frames: Sequence[FrameOnGpu]) -> Struct:
    batch = np.zeros(1, _BATCH)
    batch["count"] = len(frames)
    for own, frame in zip(batch["frames"][0], frames, strict=False):
        used = slice(len(frame.planes))
        own["planes"][used], own["strides_bytes"][used] = zip(*frame.planes, strict=True)
        own["weight"], own["start_s"], own["dither_phase"] = (
            frame.weight,
            frame.start_s,
            frame.dither_phase,
        )
    return batch


def code_channels(plan: Plan) -> int:
    return 1 if plan.format.layout == Layout.GRAY else 3


class PlanOnGpu:
    """It does not refer to the plan, so that it can be cached for just as long as that lives."""

    def __init__(self, gpu: Gpu, plan: Plan) -> None:
        self._gpu, self._tables = gpu, list[Any]()
        form, solver = plan.format, plan.solver
        self._channels = plan.channels
        self.kind = _kind_of_source(plan)
        self.placement = _placement(plan)
        subframes, colors, bits, rows, row_bytes = plan.planes_shape
        self.mirrors = struct(
            _MIRRORS,
            self._upload(plan.thresholds),
            rows,
            plan.columns,
            row_bytes,
            subframes,
            colors,
            bits,
        )
        self.source_format = struct(
            _SOURCE_FORMAT,
            *(list(plan.yuv), self._upload(plan.light)),
            *(form.layout, form.width, form.height, form.depth, form.sample_shift),
            *(form.chroma_x.halved, form.chroma_y.halved, form.chroma_x.phase, form.chroma_y.phase),
            *(plan.channels, len(plan.light) == 3, plan.white),
        )
        self.codes_format = self.source_format.copy()
        self.codes_format["light_tables"], self.codes_format["channels"] = 0, code_channels(plan)
        stages = *plan.code_stages, *plan.canvas_stages, *plan.mirror_stages
        self.stages = {stage: self._stage(stage) for stage in stages}
        if plan.fit:
            self.fit = self._filters([plan.fit], plan.white)
        self.subframes = self._filters(plan.subframes, plan.white)
        if solver:
            self.target = self._filters([solver.target], plan.white)
            self.solver = SolverOnGpu(solver, plan.channels, plan.white, self._upload)

    def _upload(self, table: NDArray[Any]) -> int:
        """Its address, or null if it is empty."""
        if not table.size:
            return 0
        self._tables.append(self._gpu.upload_now(table))
        return int(self._tables[-1].data.ptr)

    def _stage(self, stage: Stage) -> Struct:
        """Its fields in order: a pointer for each array, and ints for the rest."""
        types: list[tuple[Any, ...]] = []
        values = []
        for name, value in vars(stage).items():
            is_array = isinstance(value, np.ndarray)
            types.append((name, np.uint64) if is_array else (name, np.int32, np.shape(value)))
            values.append(self._upload(value) if is_array else value)
        return struct(_struct_type(types, ""), *values)

    def _filters(self, filters: Sequence[Filter], ceiling: int) -> Struct:
        def axis(all_taps: list[Taps]) -> list[tuple[int, ...]]:
            structs = [
                (
                    self._upload(taps.starts),
                    self._upload(taps.weights.T),
                    taps.inputs,
                    *taps.weights.shape,
                )
                for taps in all_taps
            ]
            return [structs[0], structs[-1]]

        vertical = axis([own.vertical for own in filters])
        horizontal = axis([own.horizontal for own in filters])
        return struct(
            _FILTERS, vertical, horizontal, len(filters), self._channels, ceiling, filters[0].fill
        )


def _kind_of_source(plan: Plan) -> str:
    form = plan.format
    is_usual = (form.chroma_x, form.chroma_y) == (ChromaAxis(True, 0), ChromaAxis(True, 1))
    kind = _VIDEO_KINDS.get((form.layout, form.depth, form.sample_shift))
    if kind and is_usual and (plan.colors, plan.bits) == (3, 8):
        return kind
    return "any8" if form.depth == 8 else "any16"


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
    if plan.code_stages or plan.fit or plan.mirror_stages or plan.subframes[0].fill:
        return None
    down, across = map(_copied_run, (plan.subframes[0].vertical, plan.subframes[0].horizontal))
    whole_width = across == (0, 0, plan.columns) and plan.format.width == plan.columns
    return struct(_PLACEMENT, *down) if down and whole_width and len(plan.subframes) == 1 else None
