"""Compares a backend with the reference on this machine."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdplanes.model.color import BT709, BT2020
from dmdplanes.model.devices import device_from
from dmdplanes.model.lights import Lights, Source
from dmdplanes.model.settings import Settings
from dmdplanes.render.picture import ChromaAxis, Layout, Picture, PictureFormat
from dmdplanes.render.planner import Planner

from .base import Backend, Job
from .reference import ReferenceBackend

_WEIGHT = 33_366_667


def _noise(shape: tuple[int, ...], depth: int, seed: int = 0) -> NDArray[Any]:
    dtype = np.uint8 if depth == 8 else np.uint16
    return np.random.default_rng(seed).integers(0, 2**depth, shape, dtype)


def noise_picture(form: PictureFormat, seed: int = 0) -> Picture:
    shapes = enumerate(form.plane_shapes, 3 * seed)
    planes = (_noise(shape, form.depth, own_seed) for own_seed, shape in shapes)
    return Picture(form, tuple(plane << form.sample_shift for plane in planes))


def video_format(
    width: int, height: int, layout: Layout = Layout.YUV_PLANAR, depth: int = 8
) -> PictureFormat:
    halved = {"chroma_x": ChromaAxis(True, 0), "chroma_y": ChromaAxis(True, 1)}
    return PictureFormat(layout, width, height, depth, full_range=False, **halved)  # type: ignore[arg-type]


def _cases() -> Iterator[tuple[str, dict[str, Any], Picture]]:
    """Small, and between them they reach every kernel."""

    def video(*form: Any, **more: Any) -> Picture:
        return noise_picture(replace(video_format(*form), **more))

    def still(*form: Any) -> Picture:
        return noise_picture(PictureFormat(*form))

    yield "RGB at the array's size", {}, still(Layout.RGB_PACKED, 150, 20)
    yield "YUV at the array's size", {}, video(150, 20)
    yield "NV12 at the array's size", {}, video(150, 20, Layout.YUV_SEMIPLANAR)
    yield "P010 at the array's size", {}, video(150, 20, Layout.YUV_SEMIPLANAR, 10, sample_shift=6)
    yield "NV12, shrunk", {"bits": 5, "bars": 0.5}, video(341, 51, Layout.YUV_SEMIPLANAR)
    yield "10-bit YUV, enlarged", {"bits": 12, "flip_x": True}, video(64, 12, depth=10)
    yield "12-bit YUV, mono", {"mono": True}, video(150, 20, depth=12)
    yield "16-bit gray, dithered", {"dither": "blue"}, still(Layout.GRAY, 150, 20, 16)
    deep, alpha, gains = video(150, 20, depth=10), _noise((20, 150), 8), _noise((3, 3, 150), 8) / 85
    yield "PQ", {"bits": 12}, deep.tone_mapped("PQ", BT2020)
    yield "HLG with alpha", {"bits": 12}, deep.tone_mapped("HLG", BT709).over_black(alpha, 8)
    yield "alpha and gains", {"bits": 16}, video(150, 20).over_black(alpha, 8).with_gains(gains)
    lights = Lights(tuple(Source(*color, lumens=1) for color in BT2020[:3]))
    projector = {"lights": lights, "white": "d65", "gamut": "srgb", "dither": "diffusion"}
    yield "a projector's stages", projector | {"keystone": "0.1,0,0.9,0.1,1,1,0,1"}, video(150, 20)
    yield "fast pixel shift", {"shift": "fast"}, video(210, 28)
    yield "good pixel shift", {"shift": "good", "mono": True}, video(210, 28)
    yield "best pixel shift", {"shift": "best"}, still(Layout.RGB_PLANAR, 210, 28)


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
    for name, options, picture in _cases():
        settings = Settings.of({"device": device, "shift": "off", **options})
        jobs.append((name, Planner(settings).job(picture, frame_index=3)))
    return [(name, job, _results(ReferenceBackend(), job)) for name, job in jobs]


def first_mismatch(backend: Backend) -> str | None:
    """The first case in which any result differs from the reference's, if any."""
    for name, job, expected in _expected():
        if not all(map(np.array_equal, _results(backend, job), expected)):
            return name
    return None
