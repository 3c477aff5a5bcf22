"""The simulator follows the timeline: its pulses, its dark time and its repeats."""

from dataclasses import replace
from pathlib import Path

import av
import numpy as np
import pytest

import dmdplanes
from dmdplanes import timeline
from support.command import run
from support.media import noise
from support.planes import levels_in

# A plane takes 120 us to load.
SLOW_BUS = dmdplanes.Device("slow-bus", columns=44, rows=24, data_pairs=1, data_clock_mhz=4.4)
WHITE = np.full((24, 44), 255, np.uint8)
# Bit 0 is lit from 0 to 90 us and held until 120; bit 1 is lit from there to 300.
TWO_BITS = {"mono": True, "bits": 2, "sequence": "binary", "rate": "10000/3"}


def lasting(seconds, image):
    return replace(dmdplanes.Renderer(SLOW_BUS).frame(image), duration_ns=round(seconds * 1e9))


def test_a_shutter_sees_pulses_and_dark_time():
    frame = dmdplanes.Renderer(SLOW_BUS, **TWO_BITS).frame(WHITE)
    windows = [(0, 0.15), (0, 0.3), (0.3, 0.4), (0.4, 1)]
    light = [dmdplanes.simulate(frame, exposure=window)[0, 0, 0] for window in windows]
    assert light == pytest.approx([1 / 6, 1 / 3, 0, 2 / 3], abs=1e-6)


@pytest.mark.parametrize(("seconds", "runs"), [(1 / 60, 1), (1 / 24, 2), (0.11, 6)])
def test_any_exposure_equals_the_pulses_added_one_by_one(seconds, runs):
    frame, (opens, closes) = lasting(seconds, noise(24, 44, 3)), (0.2137, 0.7719)
    slots = frame.header.slots
    rows = [",".join(map(str, slot)) for slot in slots]
    Path("slots.csv").write_text("\n".join(["subframe,color,bit,weight", *rows]))
    times = timeline(SLOW_BUS, sequence="slots.csv", rate=runs / seconds).timeline
    on = np.unpackbits(frame.planes[0], axis=-1, count=44)
    gathered, lit = np.zeros((24, 44, 3)), np.zeros(3)
    for run_index in range(runs):
        for slot, time in zip(slots, times, strict=True):
            start = run_index / runs + time["show_us"] / 1e6 / seconds
            end = start + time["lit_us"] / 1e6 / seconds
            overlap = max(0, min(end, closes) - max(start, opens))
            gathered[..., slot.color] += on[slot.color, slot.bit] * overlap
            lit[slot.color] += end - start
    light = dmdplanes.simulate(frame, exposure=(opens, closes))
    assert light == pytest.approx(gathered / lit, abs=1e-5)


@pytest.mark.parametrize("seconds", [0.001, 1 / 60, 3, 10**6])
def test_a_whole_frames_light_is_its_levels_however_long(seconds):
    frame = lasting(seconds, noise(24, 44, 3))
    levels = np.moveaxis(levels_in(frame.planes, 44)[0], 0, 2)
    assert np.array_equal(dmdplanes.simulate(frame), (levels / 255).astype(np.float32))


def test_a_long_frame_is_not_red_for_its_first_half():
    frame = lasting(3, WHITE)
    assert dmdplanes.simulate(frame, exposure=(0, 0.5))[0, 0] == pytest.approx([0.5] * 3)
    first_release = replace(frame, header=replace(frame.header, refresh_hz=None))
    assert dmdplanes.simulate(first_release, exposure=(0, 0.5))[0, 0] == pytest.approx([1, 0, 0])


def test_repeats_narrow_the_color_fringes():
    line = np.zeros((24, 44), np.uint8)
    line[:, 22] = 255
    apart_px = []
    for seconds in (1 / 60, 1 / 30):
        row = dmdplanes.simulate(lasting(seconds, line), track=(20, 0))[12]
        red, _, blue = np.arange(44) @ row
        apart_px.append(red - blue)
    assert apart_px == pytest.approx([12, 6], abs=0.2)


def test_slow_motion_goes_by_the_holds():
    dmdplanes.convert(WHITE, "in.dmdp", device=SLOW_BUS, **TWO_BITS)
    run("simulate", "in.dmdp", "-o", "slow.mp4", "--slow")
    with av.open("slow.mp4") as video:
        frames = list(video.decode(video=0))
    assert [frame.time for frame in frames] == pytest.approx([0, 4], abs=0.01)
    light = [(frame.to_ndarray(format="rgb24")[9, 9, 1] / 255) ** 2.2 for frame in frames]
    assert light == pytest.approx([0.75, 1], abs=0.03)


def test_a_view_of_holds_that_do_not_fit_comes_with_a_notice():
    dmdplanes.convert(WHITE, "in.dmdp", device=SLOW_BUS, rate=1000)
    assert not run("simulate", "in.dmdp", "-o", "o.npy").err
    assert "cannot be loaded" in run("simulate", "in.dmdp", "-o", "o.npy", "--track", "1,0").err
