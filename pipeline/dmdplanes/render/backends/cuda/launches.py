"""The launches that take one picture to planes or duty sums, all on the current stream.

CuPy's memory pool keeps each stream's blocks apart, so scratch arrays may be dropped while their
kernels are still queued.
"""

from typing import Any

import numpy as np

from dmdplanes.render.backends.base import Job
from dmdplanes.render.plan.geometry import ShiftSolver
from dmdplanes.render.plan.resample import Filter

from .arguments import PlanOnGpu, Struct
from .gpu import Gpu

_LIGHT_MAX = 65535


def _octets(pixels: int) -> int:
    return (pixels + 7) // 8


class Launches:
    def __init__(self, gpu: Gpu, job: Job, tables: PlanOnGpu, picture: list[Struct]) -> None:
        self._gpu, self._job, self._tables, self._picture = gpu, job, tables, picture
        self._sample_bits = 8 if job.plan.format.depth == 8 else 16

    def render(self, planes: Any, level_totals: Any) -> None:
        self._finish("render", planes, level_totals)

    def accumulate(self, duty: Struct) -> None:
        self._finish("accumulate", duty)

    def _finish(self, action: str, *outputs: Any) -> None:
        plan, tables = self._job.plan, self._tables
        inputs: tuple[Any, ...]
        if tables.placement is not None:
            name, inputs = (
                f"{action}_source_{self._sample_bits}",
                (*self._picture, tables.placement),
            )
        else:
            name, inputs = f"{action}_light", (self._subframe_light(), np.int32(tables.channels))
        threads = plan.rows * _octets(plan.columns)
        mirrors = tables.mirrors(plan, self._job.frame_index)
        self._gpu.launch("frame.cu", name, threads, len(plan.subframes), *inputs, mirrors, *outputs)

    def _new_light(self, count: int, rows: int, columns: int) -> Any:
        shape = count, self._tables.channels, rows, 8 * _octets(columns)
        return self._gpu.cupy.empty(shape, np.uint16)

    def _subframe_light(self) -> Any:
        plan, form = self._job.plan, self._job.plan.format
        source = self._new_light(1, form.height, form.width)
        name = f"{'adjusted' if form.is_adjusted else 'source'}_light_{self._sample_bits}"
        threads = form.height * _octets(form.width)
        self._gpu.launch("frame.cu", name, threads, 1, *self._picture, source)
        light = self._resample(source, plan.subframes, plan.white)
        if plan.solver:
            self._solve_shift(source, light, plan.solver)
        return light

    def _resample(self, light: Any, filters: tuple[Filter, ...], ceiling: int) -> Any:
        """Filter n reads light[n], or the only one there is."""
        rows, across = filters[0].vertical.outputs, filters[0].horizontal
        channels, row_octets = self._tables.channels, _octets(across.inputs)
        between = self._new_light(1, rows, across.inputs)
        out = self._new_light(len(filters), rows, across.outputs)
        for index, member in enumerate(filters):
            down_taps, across_taps = (self._tables.taps(t, ceiling) for t in vars(member).values())
            self._gpu.launch(
                *("resample.cu", "resample_vertical", rows * row_octets, channels),
                *(light[index % len(light)], down_taps, np.int32(row_octets), between),
            )
            self._gpu.launch(
                *("resample.cu", "resample_horizontal", rows * out.shape[-1], 1),
                *(between, across_taps, np.int32(channels), np.int32(rows), out[index]),
            )
        return out

    def _solve_shift(self, source: Any, light: Any, solver: ShiftSolver) -> None:
        cupy, white = self._gpu.cupy, self._job.plan.white
        target = self._resample(source, (solver.target,), white)
        error, lookahead = cupy.empty(target.shape, np.uint16), cupy.empty(light.shape, np.uint16)
        lookahead.data.copy_from_device_async(light.data, light.nbytes)
        for momentum in solver.momentums:
            shown = self._resample(lookahead, solver.to_screen, _LIGHT_MAX)
            self._gpu.launch(
                *("resample.cu", "measure_error", target.size // 8, 1),
                *(target, shown, np.int32(target.size // 8), error),
            )
            gradient = self._resample(error, solver.to_mirrors, _LIGHT_MAX)
            self._gpu.launch(
                *("resample.cu", "take_step", light.size // 8, 1),
                *(gradient, *map(np.int32, (momentum, white, light.size // 8)), light, lookahead),
            )
