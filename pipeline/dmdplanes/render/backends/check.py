"""Compares a backend with the reference on this machine."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.devices import device_from
from dmdplanes.model.settings import Settings
from dmdplanes.render.picture import ChromaAxis, Layout, Picture, PictureFormat
from dmdplanes.render.plan import make_plan

from .base import Backend, Job
from .reference import ReferenceBackend

_WEIGHT = 33_366_667


def noise_picture(form: PictureFormat, seed: int = 0) -> Picture:
    random = np.random.default_rng(seed)

    def noise(shape: tuple[int, ...], depth: int) -> NDArray[Any]:
        return random.integers(0, 2**depth, shape, np.uint8 if depth == 8 else np.uint16)

    color_shapes = form.plane_shapes[: form.color_planes]
    planes = [noise(shape, form.depth) << form.sample_shift for shape in color_shapes]
    if form.alpha_depth:
        planes.append(noise((form.height, form.width), form.alpha_depth))
    if form.gain_rows:
        planes.append(random.integers(0, 3 * 2**16, form.plane_shapes[-1], np.int32))
    return Picture(form, tuple(planes))


def video_format(
    width: int, height: int, layout: Layout = Layout.YUV_PLANAR, depth: int = 8
) -> PictureFormat:
    halved = {"chroma_x": ChromaAxis(True, 0), "chroma_y": ChromaAxis(True, 1)}
    return PictureFormat(layout, width, height, depth, full_range=False, **halved)  # type: ignore[arg-type]


def _cases() -> Iterator[tuple[str, dict[str, Any], PictureFormat]]:
    """Small, and between them they reach every stage."""
    yield "RGB at the array's size", {}, PictureFormat(Layout.RGB_PACKED, 150, 20)
    yield "YUV at the array's size", {}, video_format(150, 20)
    yield "NV12 at the array's size", {}, video_format(150, 20, Layout.YUV_SEMIPLANAR)
    p010 = replace(video_format(150, 20, Layout.YUV_SEMIPLANAR, 10), sample_shift=6)
    yield "P010 at the array's size", {}, p010
    yield "NV12, shrunk", {"bits": 5}, video_format(341, 51, Layout.YUV_SEMIPLANAR)
    yield "10-bit YUV, enlarged", {"bits": 12}, video_format(64, 12, depth=10)
    yield "12-bit YUV, mono", {"mono": True}, video_format(150, 20, depth=12)
    yield "16-bit gray, dithered", {"dither": "blue"}, PictureFormat(Layout.GRAY, 150, 20, 16)
    deep = video_format(150, 20, depth=10)
    yield "PQ", {"bits": 12}, replace(deep, transfer="PQ", gamut="BT.2020")
    yield "HLG with alpha", {"bits": 12}, replace(deep, transfer="HLG", alpha_depth=10)
    yield (
        "alpha and a gain map",
        {"bits": 16},
        replace(video_format(150, 20), alpha_depth=8, gain_rows=3),
    )
    yield "fast pixel shift", {"shift": "fast"}, video_format(210, 28)
    yield "best pixel shift", {"shift": "best"}, PictureFormat(Layout.RGB_PLANAR, 210, 28)


def _results(backend: Backend, job: Job) -> list[Any]:
    planes = backend.new_planes(job.plan.planes_shape)
    totals = backend.start(job, planes)()
    accumulator = backend.accumulator(job.plan, lit_colors=7)
    accumulator.add(job, _WEIGHT)
    sums, dwell_times = accumulator.finish()
    residuals = backend.new_planes(planes.shape)
    backend.start(job._replace(as_residuals=True), residuals)()
    return [planes, totals, sums, dwell_times.maps, residuals]


@cache
def _expected() -> list[tuple[str, Job, list[Any]]]:
    profile = {"name": "check", "columns": 150, "rows": 20, "screen_columns": 210}
    shift = {"screen_rows": 28, "subframe_shifts": [[-0.25, -0.25], [0.25, 0.25]]}
    device = device_from(profile | shift, "the self-check")
    jobs = []
    for name, options, form in _cases():
        settings = Settings.of({"device": device, "shift": "off", **options})
        jobs.append((name, Job(make_plan(settings, form), noise_picture(form), frame_index=3)))
    return [(name, job, _results(ReferenceBackend(), job)) for name, job in jobs]


def first_mismatch(backend: Backend) -> str | None:
    """The first case in which any result differs from the reference's, if any."""
    for name, job, expected in _expected():
        if not all(map(np.array_equal, _results(backend, job), expected)):
            return name
    return None
