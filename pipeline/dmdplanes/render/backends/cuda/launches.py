"""The launches that take a batch of pictures to planes or duty sums, all on the current stream.

CuPy's memory pool keeps each stream's blocks apart, so scratch arrays may be dropped while their
kernels are still queued.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dmdplanes.render.plan import Plan
from dmdplanes.render.plan.geometry import ShiftSolver
from dmdplanes.render.plan.resample import Filter
from dmdplanes.render.plan.stage import Stage

from .arguments import IMAGES, FrameOnGpu, PlanOnGpu, Struct, batch_struct, code_channels, struct
from .gpu import Gpu


class Launches:
    def __init__(
        self, gpu: Gpu, plan: Plan, tables: PlanOnGpu, frames: Sequence[FrameOnGpu]
    ) -> None:
        self._gpu, self._plan, self._tables, self._frames = gpu, plan, tables, len(frames)
        self._plane_bytes = plan.rows * plan.planes_shape[-1]
        self.batch = batch_struct(frames)

    def render(self, planes: Any, level_totals: Any) -> None:
        """Of a batch of one."""
        self._finish("render", planes, level_totals)

    def accumulate(self, duty: Struct) -> None:
        self._finish("accumulate", duty)

    def residuals_of(self, planes: Any) -> Any:
        out = self._gpu.cupy.empty(planes.shape, np.uint8)
        layers = planes.shape[0] * planes.shape[1]
        self._gpu.launch(
            "frame.cu",
            "residual_planes",
            self._plane_bytes,
            layers,
            planes,
            self._tables.mirrors,
            out,
        )
        return out

    def _finish(self, action: str, *outputs: Any) -> None:
        tables = self._tables
        inputs: tuple[Any, ...]
        if tables.placement is not None:
            name = f"{action}_source_{tables.kind}"
            inputs = (tables.source_format, tables.placement)
        else:
            name, inputs = (
                f"{action}_light",
                (self._subframe_light(), np.int32(self._plan.channels)),
            )
        grid = self._plane_bytes, len(self._plan.subframes)
        self._gpu.launch("frame.cu", name, *grid, *inputs, self.batch, tables.mirrors, *outputs)

    def _new_light(self, count: int, rows: int, columns: int) -> Any:
        shape = self._frames * count, self._plan.channels, rows, columns + -columns % 8
        return self._gpu.cupy.empty(shape, np.uint16)

    def _subframe_light(self) -> Any:
        plan, tables = self._plan, self._tables
        source = self._source_light()
        if plan.fit:
            canvas = self._resample(source, [plan.fit], tables.fit)
            source = self._through(plan.canvas_stages, canvas, plan.fit.horizontal.outputs)
        light = self._resample(source, plan.subframes, tables.subframes)
        if plan.solver:
            self._solve_shift(source, light, plan.solver)
        return self._through(plan.mirror_stages, light, plan.columns)

    def _source_light(self) -> Any:
        plan, form, tables = self._plan, self._plan.format, self._tables
        light = self._new_light(1, form.height, form.width)
        grid = form.height * light.shape[-1] // 8, self._frames
        name = f"source_light_{tables.kind}"
        if not plan.code_stages:
            self._gpu.launch("frame.cu", name, *grid, tables.source_format, self.batch, light)
            return light
        codes = self._gpu.cupy.empty((len(light), code_channels(plan), *light.shape[2:]), np.uint16)
        self._gpu.launch("frame.cu", name, *grid, tables.codes_format, self.batch, codes)
        codes = self._through(plan.code_stages, codes, form.width)
        self._launch_stage("codes_to_light", codes, light, form.width, tables.source_format)
        return light

    def _through(self, stages: Sequence[Stage], images: Any, columns: int) -> Any:
        for stage in stages:
            out, fields = self._gpu.cupy.empty(images.shape, np.uint16), self._tables.stages[stage]
            self._launch_stage(f"{stage.kind}_stage", images, out, columns, self.batch, fields)
            images = out
        return images

    def _launch_stage(self, name: str, images: Any, out: Any, columns: int, *more: Struct) -> None:
        count, channels, rows, padded_columns = images.shape
        sizes = count // self._frames, channels, rows, columns
        both = struct(IMAGES, images.data.ptr, out.data.ptr, *sizes)
        self._gpu.launch("stages.cu", name, rows * padded_columns // 8, count, both, *more)

    def _resample(self, light: Any, filters: Sequence[Filter], on_gpu: Struct) -> Any:
        rows, across = filters[0].vertical.outputs, filters[0].horizontal
        between = self._new_light(len(filters), rows, across.inputs)
        out = self._new_light(len(filters), rows, across.outputs)
        grid = rows * between.shape[-1] // 8, len(between) * self._plan.channels
        self._gpu.launch("resample.cu", "resample_vertical", *grid, light, on_gpu, between)
        grid = rows * out.shape[-1], len(out)
        self._gpu.launch("resample.cu", "resample_horizontal", *grid, between, on_gpu, out)
        return out

    def _solve_shift(self, source: Any, light: Any, solver: ShiftSolver) -> None:
        gpu, tables = self._gpu, self._tables
        target = self._resample(source, [solver.target], tables.target)
        lookaheads = [gpu.cupy.empty(light.shape, np.uint16) for _ in range(2)]
        lookaheads[0].data.copy_from_device_async(light.data, light.nbytes)
        blocks = *tables.solver.tiles, self._frames * self._plan.channels
        for numbers in solver.steps:
            step = tables.solver.struct, np.array(numbers, np.int32).view("V16")
            gpu.launch_blocks("solver.cu", "solver_step", blocks, *step, target, *lookaheads, light)
            lookaheads.reverse()
