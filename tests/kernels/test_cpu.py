"""The CPU variants, through the installed module."""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from dmdplanes import Error, Renderer, _native
from dmdplanes.model.devices import device_from
from dmdplanes.model.settings import Settings
from dmdplanes.render.arrays import picture_from_array
from dmdplanes.render.backends.base import Job
from dmdplanes.render.backends.cpu import CpuBackend, plane_bytes
from dmdplanes.render.backends.reference import ReferenceBackend, rgb_codes
from dmdplanes.render.backends.reference_stages import through_stages
from dmdplanes.render.packing import unslice
from dmdplanes.render.picture import Layout, Picture, PictureFormat
from dmdplanes.render.plan import make_plan
from dmdplanes.render.planner import Planner
from support.cases import (
    FULL_FRAME_DEVICES,
    GUARD,
    SEEDS,
    assert_same,
    case,
    full_frame_case,
    results,
)
from support.media import noise
from support.planes import levels_in
from support.variants import VARIANTS, each_variant, expected_origins


@each_variant
def test_variant_equals_the_reference(variant):
    for seed in SEEDS:
        job, weight, expected = case(seed)
        backend = CpuBackend(threads=1 + seed % 3, variant=variant)
        assert_same(results(backend, job, weight), expected, seed)


@each_variant
def test_a_variant_runs_its_own_kernels(variant, monkeypatch):
    monkeypatch.setenv("DMDPLANES_ISA", variant)
    job, _, _ = case(0)
    assert CpuBackend(1).prepared(job.plan).kernel_origins == expected_origins(variant)


@each_variant
@pytest.mark.parametrize("dither", ["none", "blue"])
def test_usual_gamma_tables_are_fitted_and_every_table_is_exact(variant, dither):
    """Without dither a code gives a level, of one byte; with it, light, of two."""
    device = device_from({"name": "ramp", "columns": 256, "rows": 1}, "ramp")
    picture = picture_from_array(np.arange(256, dtype=np.uint8)[None])
    backend, fitted = CpuBackend(1, variant), {}
    for gamma, gain in product([0.45, 1, 1.8, 2, 2.2, 2.4, 2.6, 4], [0.5, 1, 3]):
        options = {"device": device, "gamma": gamma, "gain": gain, "dither": dither}
        plan = make_plan(Settings.of(options), picture.format)
        job = Job(plan, picture, 0)
        assert_same(results(backend, job, 1), results(ReferenceBackend(), job, 1), (gamma, gain))
        fitted[gamma, gain] = backend.prepared(plan).tables_are_fitted
    usual = product([1, 1.8, 2, 2.2, 2.4], [0.5, 1])
    assert [table for table in usual if not fitted[table]] == []
    assert not all(fitted.values())


@each_variant
@pytest.mark.parametrize("depth", [10, 12, 16])
def test_every_deep_code_has_its_exact_level_and_usual_curves_are_fitted(variant, depth):
    codes = np.arange(2**depth, dtype=np.uint16).reshape(-1, 256)
    device = device_from({"name": "ramp", "columns": 256, "rows": len(codes)}, "ramp")
    picture = Picture(PictureFormat(Layout.GRAY, 256, len(codes), depth), (codes,))
    backend, fitted = CpuBackend(1, variant), {}
    for key in product([0.45, 1, 2.2, 2.4, "srgb", 4], [0.5, 1, 3], [8, 3]):
        options = dict(zip(("gamma", "gain", "bits"), key, strict=True))
        settings = Settings.of({"device": device, "mono": True, **options})
        job = Job(make_plan(settings, picture.format), picture, 0)
        planes, expected = np.empty((2, *settings.planes_shape), np.uint8)
        backend.start(job, planes)()
        ReferenceBackend().start(job, expected)()
        assert np.array_equal(planes, expected), key
        fitted[key] = backend.prepared(job.plan).tables_are_fitted
    usual = product([1, 2.2, 2.4, "srgb"], [0.5, 1], [8, 3])
    assert [table for table in usual if not fitted[table]] == []
    assert not all(fitted.values())


@each_variant
@pytest.mark.parametrize(
    ("screen_rows", "height", "options"),
    [
        (562, 562, {"shift": "best"}),
        (562, 562, {"shift": "good", "flip_y": True}),
        (562, 300, {"shift": "best", "fit": "none", "offset": (0, 70), "flip_y": True}),
        (400, 1300, {"shift": "good", "fit": "stretch"}),
        (800, 90, {"shift": "best", "fit": "stretch"}),
    ],
)
def test_the_solver_is_exact_wherever_its_bands_begin(variant, screen_rows, height, options):
    profile = {"name": "tall", "columns": 10, "rows": 400, "screen_columns": 14}
    profile |= {"screen_rows": screen_rows, "subframe_shifts": [[0, 0.5], [0.5, -0.5]]}
    settings = Settings.of({"device": device_from(profile, "tall"), **options})
    job = Planner(settings).job(picture_from_array(noise(height, 14, 3)))
    expected = results(ReferenceBackend(), job, 1)
    for threads in (1, 2, 6):
        assert_same(results(CpuBackend(threads, variant), job, 1), expected, threads)


@pytest.mark.parametrize("options", [{}, {"bits": 16}, {"mono": True, "shift": "fast"}])
@pytest.mark.parametrize("steady_ns", [(40,), (33, 33, 34), (2**32 - 1,), (2**32,), (5, 6, 7)])
def test_long_runs_of_frames_add_up_exactly(options, steady_ns):
    """Long enough to overflow 16 bits several times, with odd durations and a `take` on the way."""
    profile = {"name": "small", "columns": 70, "rows": 10}
    if "shift" in options:
        profile |= {
            "screen_columns": 98,
            "screen_rows": 14,
            "subframe_shifts": [[0, 0], [0.5, 0.5]],
        }
    settings = Settings.of({"device": device_from(profile, "small"), **options})
    pixels = np.stack([noise(10, 70, 3), 255 - noise(10, 70, 3), noise(10, 70, 3) // 2])
    pixels[:, :, :30] = 255
    planner, backend = Planner(settings), CpuBackend(2)
    jobs = [planner.job(picture_from_array(own)) for own in pixels]
    planes = [results(ReferenceBackend(), job, 1)[0] for job in jobs]
    levels = [levels_in(own, 70).sum(axis=0).astype(np.uint64) for own in planes]
    accumulator, expected = backend.accumulator(jobs[0].plan, lit_colors=1), 0
    for index in range(1000):
        duration_ns = 99 if index in (100, 101, 400) else steady_ns[index % len(steady_ns)]
        accumulator.add(jobs[index % 7 % 3], duration_ns)
        expected += levels[index % 7 % 3] * np.uint64(duration_ns)
        if index == 700:
            assert np.array_equal(accumulator.take(), expected)
            expected = 0
    assert np.array_equal(accumulator.finish()[0], expected)


@each_variant
@pytest.mark.parametrize("lit_colors", [0b111, 0b101])
@pytest.mark.parametrize("options", [{}, {"flip_x": True, "flip_y": True, "offset": (0, 3)}])
def test_video_that_fills_whole_rows_adds_up_as_in_the_reference(variant, lit_colors, options):
    """Between bars, in batches that are tallied and in one whose durations are out of order."""
    device = device_from({"name": "wide", "columns": 128, "rows": 20}, "wide")
    planner = Planner(Settings.of({"device": device, "fit": "none", **options}))
    pixels = noise(5, 12, 128, 3)
    pixels[:3, :, :30], pixels[1:, :, 90:] = 255, 0
    pixels[2, ::2, :, 1] = 100
    jobs = [planner.job(picture_from_array(own)) for own in pixels]
    both = [
        backend.accumulator(jobs[0].plan, lit_colors)
        for backend in (CpuBackend(2, variant), ReferenceBackend())
    ]
    for index, accumulator in product(range(330), both):
        accumulator.add(jobs[index % 5], 99 - index if 70 < index < 80 else 33 + index % 3 // 2)
    (sums, dwell_times), (expected_sums, expected_times) = (own.finish() for own in both)
    assert np.array_equal(sums, expected_sums)
    assert np.array_equal(dwell_times.maps, expected_times.maps)


@each_variant
@pytest.mark.parametrize("flip_y", [False, True])
def test_subframes_that_read_rows_far_apart_are_exact(variant, flip_y):
    profile = {"name": "apart", "columns": 10, "rows": 9, "screen_columns": 14, "screen_rows": 13}
    device = device_from(profile | {"subframe_shifts": [[0, 0.5], [0.5, -0.5]]}, "apart")
    planner = Planner(Settings.of({"device": device, "fit": "stretch", "flip_y": flip_y}))
    for height in range(10, 24):
        job = planner.job(picture_from_array(noise(height, 14, 3)))
        expected = results(ReferenceBackend(), job, 1)
        assert_same(results(CpuBackend(1, variant), job, 1), expected, height)


def test_no_usable_variant_is_left_out_of_the_tests():
    assert set(_native.variants()) <= set(VARIANTS)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc/cpuinfo")
def test_every_variant_that_the_system_reports_is_usable():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    avx512 = {"avx512f", "avx512dq", "avx512bw", "avx512vl"}
    needs = {"portable": set(), "avx2": {"avx2"}, "avx512": avx512, "neon": {"asimd"}}
    needs["avx512vbmi"] = avx512 | {"avx512vbmi", "gfni"}
    assert _native.variants() == [variant for variant in VARIANTS if needs[variant] <= flags]


@each_variant
@pytest.mark.parametrize("device", FULL_FRAME_DEVICES)
def test_full_frames_equal_the_reference(device, variant):
    job, weight, expected = full_frame_case(device)
    assert_same(results(CpuBackend(3, variant), job, weight), expected, variant)


@each_variant
@pytest.mark.parametrize(("rows", "height"), [(200, 200), (200, 131), (200, 207), (203, 203)])
def test_packed_rgb_is_exact_wherever_its_planes_start(variant, rows, height):
    device = device_from({"name": "wide", "columns": 704, "rows": rows}, "wide")
    picture = picture_from_array(noise(height, 704, 3))
    job = Job(make_plan(Settings.of({"device": device, "fit": "none"}), picture.format), picture, 0)
    expected = np.empty(job.plan.planes_shape, np.uint8)
    totals = ReferenceBackend().start(job, expected)()
    for offset in (0, 1, 4, 8, 56):
        memory = np.full(expected.size + 256, GUARD, np.uint8)
        planes = memory[64 + offset :][: expected.size].reshape(expected.shape)
        assert list(CpuBackend(1 + offset % 3, variant).start(job, planes)()) == list(totals)
        assert np.array_equal(planes, expected)
        planes[:] = GUARD
        assert (memory == GUARD).all()


@each_variant
def test_wide_rows_slice_and_unslice_at_every_depth(variant, monkeypatch):
    monkeypatch.setenv("DMDPLANES_ISA", variant)
    for bits in range(1, 17):
        columns = 450 + 67 * bits
        device = device_from({"name": "wide", "columns": columns, "rows": 3}, "wide")
        levels = np.random.default_rng(bits).integers(0, 2**bits, (3, columns))
        renderer = Renderer(device, mono=True, bits=bits, gamma=1, backend="cpu")
        planes = renderer.render(levels / (2**bits - 1))
        assert np.array_equal(levels_in(planes, columns)[0, 0], levels)
        assert np.array_equal(unslice(planes[0, 0], columns), levels)


@each_variant
def test_unslice_and_rgb_codes_equal_plain_numpy(variant, monkeypatch):
    monkeypatch.setenv("DMDPLANES_ISA", variant)
    for seed in SEEDS[::4]:
        job, _, (planes, *_) = case(seed)
        plan, picture = job.plan, job.picture
        assert np.array_equal(
            unslice(planes[0, 0], plan.columns), levels_in(planes, plan.columns)[0, 0]
        )
        if not (picture.format.is_yuv or picture.adjustments):
            continue
        step = 1 + seed % 5
        expected = through_stages(plan.code_stages, rgb_codes(picture, plan.yuv), picture)[
            :, ::step, ::step
        ]
        codes = CpuBackend(1).rgb_codes(job, step)
        assert np.array_equal(codes, np.broadcast_to(expected, (3, *expected.shape[1:])))


@each_variant
def test_the_environment_picks_the_variant(variant, monkeypatch):
    monkeypatch.setenv("DMDPLANES_ISA", variant.upper())
    assert Renderer(backend="cpu").backend == f"cpu ({variant})"


def test_a_variant_that_cannot_run_is_refused(monkeypatch):
    monkeypatch.setenv("DMDPLANES_ISA", "avx2" if "neon" in _native.variants() else "neon")
    with pytest.raises(Error, match="cannot run on this processor"):
        Renderer(backend="cpu")


def test_the_binding_refuses_arrays_that_do_not_match_its_plan():
    job, _, (planes, *_) = case(0)
    native, source = CpuBackend(1).prepared(job.plan), plane_bytes(job.picture)
    with pytest.raises(ValueError, match="picture plane"):
        native.render([noise(3, 1001)] * len(source), 0, False, planes.copy(), 1)
    with pytest.raises(ValueError, match="output"):
        native.render(source, 0, False, np.concatenate([planes, planes]), 1)
    with pytest.raises(ValueError, match="sums"):
        native.accumulate(
            [(source, 0, 1, None)], 1, np.zeros((1, 1, 1), np.uint64), planes.copy(), 1
        )
