import av
import numpy as np
import pytest
from PIL import Image

import dmdplanes
from support.command import refusal, run
from support.media import flat_image, noise, noise_video, write_image
from support.planes import level_formula, levels_in, overlaps


def first_frame(image, **options):
    dmdplanes.convert(write_image("in.png", image), "in.dmdp", force=True, **options)
    with dmdplanes.open("in.dmdp") as dump:
        return dump[0]


@pytest.mark.parametrize("options", [{}, {"bits": 12}, {"sequence": "binary", "color_cycles": 3}])
def test_the_picture_is_the_levels(tiny, options):
    image, bits = noise(24, 44, 3), options.get("bits", 8)
    light = dmdplanes.simulate(first_frame(image, device=tiny, **options))
    assert light.dtype == np.float32
    assert light == pytest.approx(level_formula(image / 255, bits=bits) / (2**bits - 1), abs=1e-6)


@pytest.mark.parametrize(("shift", "offsets"), [("fast", (-0.25, 0.25)), ("off", (0,))])
def test_a_screen_pixel_is_the_area_mean_of_its_mirrors(tiny_shifted, shift, offsets):
    frame = first_frame(noise(28, 56), device=tiny_shifted, shift=shift, mono=True)
    expected = 0
    for levels, offset in zip(levels_in(frame.planes)[:, 0], offsets, strict=True):
        down, across = overlaps(28, 20, offset), overlaps(56, 40, offset)
        expected += down @ levels @ across.T / np.outer(down.sum(1), across.sum(1))
    assert dmdplanes.simulate(frame) == pytest.approx(
        expected[..., None] / 255 / len(offsets), abs=1e-6
    )


def test_an_exposure_gathers_only_its_own_time(tiny):
    white = first_frame(np.full((24, 44), 255, np.uint8), device=tiny)
    assert dmdplanes.simulate(white, exposure=(0.25, 0.75))[0, 0] == pytest.approx([0.5, 1, 1 / 6])
    frame = first_frame(noise(24, 44, 3), device=tiny)
    parts = [dmdplanes.simulate(frame, exposure=part) for part in [(0, 0.37), (0.37, 1)]]
    assert sum(parts) == pytest.approx(dmdplanes.simulate(frame), abs=1e-6)


def test_a_moving_eye_pulls_the_colors_apart(tiny):
    line = np.zeros((24, 44), np.uint8)
    line[:, 22] = 255
    row = dmdplanes.simulate(first_frame(line, device=tiny), track=(20, 0))[12]
    assert row.sum(0) == pytest.approx([1, 1, 1], abs=1e-4)
    # The colors' middles are at 0.25, 0.6 and 0.85 of the frame; a later one falls behind.
    assert np.arange(44) @ row == pytest.approx([27, 20, 15], abs=0.05)


def test_a_moving_eye_sees_false_contours_that_splitting_removes(tiny):
    step = np.tile(np.where(np.arange(44) < 22, 127, 128).astype(np.uint8), (24, 1))
    errors = {}
    for kind in ("binary", "split"):
        frame = first_frame(step, device=tiny, gamma=1, mono=True, sequence=kind)
        errors[kind] = np.abs(dmdplanes.simulate(frame, track=(8, 0))[12, 10:-10] - 0.5).max()
    assert errors["binary"] > 0.3
    assert errors["split"] < errors["binary"] / 6


def test_png_npy_and_one_slot(tiny):
    image = noise(24, 44, 3)
    frame = first_frame(image, device=tiny, bits=16, sequence="binary")
    run("simulate", "in.dmdp", "-o", "seen.npy")
    assert np.array_equal(np.load("seen.npy"), dmdplanes.simulate(frame))
    run("simulate", "in.dmdp", "-o", "seen.png")
    with Image.open("seen.png") as seen:
        assert np.abs(np.asarray(seen, int) - image).max() <= 1
    run("simulate", "in.dmdp", "-o", "slot.npy", "--slot", 20)
    green_bit_4 = np.unpackbits(frame.planes[0, 1, 4], axis=1, count=44)
    assert np.array_equal(np.load("slot.npy"), green_bit_4[..., None] * [0, 1, 0])


def test_mp4_keeps_times_and_colors(tiny):
    flat_image("a.png", (200, 60, 30))
    clip = noise_video("in.mkv", 3, times_ms=[0, 100, 150])
    dmdplanes.convert([clip, "a.png"], "in.dmdp", device=tiny)
    run("simulate", "in.dmdp", "-o", "seen.mp4")
    dmdplanes.convert("seen.mp4", "again.dmdp", device=tiny, gamma=1)
    with dmdplanes.open("in.dmdp") as before, dmdplanes.open("again.dmdp") as after:
        durations = [frame.duration_s for frame in before]
        assert [frame.duration_s for frame in after] == pytest.approx(durations, abs=1e-4)
        assert levels_in(after[3].planes)[0, :, 12, 20] == pytest.approx([200, 60, 30], abs=4)


def test_slow_motion_shows_each_slot(tiny):
    first_frame(np.full((24, 44), 255, np.uint8), device=tiny, bits=2, sequence="binary")
    run("simulate", "in.dmdp", "-o", "slow.mp4", "--slow")
    with av.open("slow.mp4") as video:
        frames = list(video.decode(video=0))
    colors = [frame.to_ndarray(format="rgb24")[9, 9].argmax() for frame in frames]
    assert colors == [0, 0, 1, 1, 2, 2]
    assert frames[2].time == pytest.approx(5, abs=0.01)


def test_psnr_against_the_source(tiny_shifted):
    clip = noise_video("in.mkv", 4, size=(28, 56))
    dmdplanes.convert(clip, "in.dmdp", device=tiny_shifted, start=0.04)
    result = run(
        "simulate", "in.dmdp", "-o", "o.npy", "--frame", 1, "--source", clip, "--json"
    ).json
    error = np.load("o.npy") - (noise(28, 56, 3, seed=2) / 255) ** 2.2
    assert result["psnr_db"] == pytest.approx(-10 * np.log10(np.mean(error**2)), abs=0.01)


def test_wrong_requests(tiny):
    first_frame(noise(24, 44), device=tiny)
    assert "frames are 0 to 0" in refusal("simulate", "in.dmdp", "-o", "o.png", "--frame", 1)
    assert "both input" in refusal("simulate", "in.dmdp", "-o", "in.png", "--source", "in.png")
    for options, cause in {
        "-o o.gif": "name a .png, .mp4 or .npy",
        "-o o.png --slow": "--slow makes an .mp4",
        "-o o.png --exposure 1,0": "a start and a later end",
    }.items():
        assert cause in refusal("simulate", "in.dmdp", *options.split(), expect=2)
