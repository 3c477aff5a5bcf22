"""Clips for a GPU's decoder, and jobs that must give what they give on the CPU."""

import os
from pathlib import Path

import numpy as np

import dmdplanes

from .media import H264, noise, write_video

ON_A_REAL_GPU = os.environ.get("DMDPLANES_REQUIRE_GPU") == "1"
BENCH = dmdplanes.Device("bench", columns=96, rows=64)
SHIFTED = dmdplanes.Device(
    "shifted",
    columns=68,
    rows=46,
    screen_columns=96,
    screen_rows=64,
    subframe_shifts=[[-0.25, -0.25], [0.25, 0.25]],
)


def clip(name="in.mp4", frames=12, size=(144, 160), **options):
    """Blots that come and go, so that mirrors dwell on and off. NVDEC has a smallest size."""
    blots = [(noise(8, 8, 1, seed=n // 3) > 127) * np.uint8([255] * 3) for n in range(frames)]
    pictures = [np.kron(own, np.ones((size[0] // 8, size[1] // 8, 1), np.uint8)) for own in blots]
    for number, picture in enumerate(pictures):
        picture[:16] = np.roll(noise(16, size[1], 3), number, 1)
    return write_video(name, pictures, **{**H264, **options})


def converted_as_on_the_cpu(inputs, **options):
    """Returns the backend and the decoder that `auto` ended with."""
    options = {"device": BENCH, "force": True, **options}
    wrote = dmdplanes.convert(inputs, "gpu.dmdp", gpu=0, **options)
    dmdplanes.convert(inputs, "cpu.dmdp", backend="cpu", **options)
    assert Path("gpu.dmdp").read_bytes() == Path("cpu.dmdp").read_bytes()
    return wrote.backend, wrote.decode


def same_duty(inputs, **options):
    options = {"device": BENCH, "cache": False, **options}
    gpu = dmdplanes.estimate_duty(inputs, gpu=0, **options)
    cpu = dmdplanes.estimate_duty(inputs, backend="cpu", **options)
    for name in ("on", "longest_on_s", "longest_off_s"):
        assert np.array_equal(getattr(gpu, name), getattr(cpu, name)), name
    for own, expected in zip(gpu.files, cpu.files, strict=True):
        for name in ("status", "min_on", "mean_on", "max_on"):
            assert getattr(own, name) == getattr(expected, name), name
    return gpu


def measured_as_on_the_cpu(inputs, **options):
    summary = same_duty(inputs, **options).summary
    return summary["backend"], summary["decode"]


def assert_as_on_the_cpu(inputs, decode, **options):
    assert converted_as_on_the_cpu(inputs, **options) == ("cuda", decode)
    assert measured_as_on_the_cpu(inputs, **options) == ("cuda", decode)
