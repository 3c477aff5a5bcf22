"""A transfer curve that is no power law gives the reference's bits on every backend."""

from dataclasses import replace

import numpy as np
import pytest

import dmdplanes
from dmdplanes.model.settings import Settings
from dmdplanes.render.backends.base import Job
from dmdplanes.render.backends.cpu import CpuBackend
from dmdplanes.render.backends.cuda import cuda_backend
from dmdplanes.render.backends.reference import ReferenceBackend
from dmdplanes.render.picture import Layout, Picture, PictureFormat
from dmdplanes.render.plan import make_plan
from support.cases import assert_same, results
from support.variants import each_variant


def rough_curve():
    """Flats and cliffs, from a black above 0 to a white under 1. No smooth fit comes near it."""
    rises = np.random.default_rng(1).random(300) ** 12
    return {"signal": np.linspace(0, 1, 300), "light": 0.05 + 0.9 * rises.cumsum() / rises.sum()}


@pytest.fixture(scope="module")
def curve_cases():
    """Each curve at each depth, unscaled and scaled, with the reference's results."""
    random, cases = np.random.default_rng(2), []
    knee = {"signal": [0, 0.5, 1], "light": [0, 0.2, 1]}
    step = {"signal": [0, 0.499, 0.5, 1], "light": [0, 0, 1, 1]}
    plain = Settings.of({"device": dmdplanes.Device("bench", columns=128, rows=6)})
    for gamma in ("srgb", knee, step, rough_curve()):
        curved = replace(plain, gamma=Settings.of({"gamma": gamma}).gamma)
        for depth in (8, 9, 10, 12, 14, 16):
            for layout, width, options in [
                (Layout.RGB_PACKED, 128, {}),
                (Layout.YUV_PLANAR, 128, {}),
                (Layout.YUV_PLANAR, 200, {"dither": "blue", "fit": "stretch"}),
                (Layout.RGB_PACKED, 90, {"mono": True, "bits": 11, "gain": 1.3}),
                (Layout.GRAY, 128, {"bits": 16}),
            ]:
                form = PictureFormat(layout, width, 6, depth)
                dtype = np.uint8 if depth == 8 else np.uint16
                planes = [random.integers(0, 2**depth, own, dtype) for own in form.plane_shapes]
                plan = make_plan(replace(curved, **options), form)
                job = Job(plan, Picture(form, tuple(planes)), 3)
                cases.append((job, results(ReferenceBackend(), job, 7)))
    return cases


def assert_equals_the_reference(backend, cases):
    for number, (job, expected) in enumerate(cases):
        assert_same(results(backend, job, 7), expected, number)


@each_variant
def test_curves_give_the_same_bits_on_the_cpu(variant, curve_cases):
    assert_equals_the_reference(CpuBackend(2, variant=variant), curve_cases)


def test_curves_give_the_same_bits_on_the_gpu(cupy, curve_cases):
    assert_equals_the_reference(cuda_backend(0), curve_cases)
