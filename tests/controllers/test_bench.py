"""The Verilog test bench in samples/, under Icarus Verilog."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from support import SAMPLES
from support.command import export, run
from support.media import noise_video
from support.needs import program

# A slow bus, so that the low bits are held for longer than they are lit.
DEVICE = dmdplanes.Device("small", columns=20, rows=6, data_pairs=1, data_clock_mhz=0.2)


def play(*export_flags):
    program("iverilog")
    export("hex", "planes.hex", *export_flags)
    command = [sys.executable, SAMPLES / "testbench/run.py", "planes.hex", "bench"]
    return subprocess.check_output(command, text=True)


@pytest.mark.parametrize(
    ("options", "flags"),
    [
        ({"bits": 6}, []),
        ({"mono": True, "rate": 50}, ["--word-bits=8", "--order=slots", "--row-align=4"]),
    ],
)
def test_the_bench_shows_the_planes_for_the_times_that_simulate_gives(options, flags):
    clip = noise_video("in.mkv", times_ms=[0, 17, 57, 77, 94, 111])
    dmdplanes.convert(clip, "in.dmdp", device=DEVICE, fit="none", gamma=1, **options)
    said = play(*flags)
    assert run("compare", "in.dmdp", "bench/shown.hex", "--order=slots", *flags).out[:4] == "same"

    sidecar = json.loads(Path("planes.hex.json").read_text())
    assert any(time["hold_us"] > 2 * time["lit_us"] for time in sidecar["timeline"])
    assert bool(sidecar["other_timelines"]) == (max(sidecar["repeats"]) > 1) == ("bits" in options)
    expected_us = np.zeros((6, 20, 3))
    with dmdplanes.open("in.dmdp") as dump:
        header = dump.header
        assert int(said.split()[1]) == pytest.approx(dump.duration_s * 1e12, rel=1e-7)
        for frame in dump:
            light_us = 1e6 * frame.duration_s * header.timing(frame.duration_ns).light_share
            color_us = light_us * np.array(header.shares, float)
            expected_us[..., : header.colors] += dmdplanes.simulate(frame) * color_us
    lit_us = np.loadtxt("bench/lit.txt").reshape(6, 20, 3) / 1e6
    assert len(np.unique(lit_us[..., 0])) > 60
    np.testing.assert_allclose(lit_us, expected_us, rtol=2e-6)
