"""`--average`, and `delta_e` against the textbook's formulas in double precision."""

from pathlib import Path

import av
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import dmdplanes
from dmdplanes.simulator.quality import Ideal, Score
from support.command import refusal, run
from support.media import noise, noise_video, write_image
from support.planes import dump_pictures

SRGB_TO_XYZ = np.array(
    [[0.412391, 0.357584, 0.180481], [0.212639, 0.715169, 0.072192], [0.019331, 0.119195, 0.950532]]
)
LEDS = "color,x,y,lumens\nred,0.69,0.31,300\ngreen,0.19,0.72,900\nblue,0.15,0.03,70\n"


def lab(linear_rgb):
    blurred = gaussian_filter(np.asarray(linear_rgb, float) * np.ones(3), (1, 1, 0))
    t = blurred @ SRGB_TO_XYZ.T / SRGB_TO_XYZ.sum(axis=1)
    x, y, z = np.moveaxis(np.where(t > 216 / 24389, np.cbrt(t), (24389 / 27 * t + 16) / 116), 2, 0)
    return np.stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def delta_e(ours, theirs):
    return np.linalg.norm(lab(ours) - lab(theirs), axis=0).mean()


def scored(source, *flags, output="o.npy"):
    return run("simulate", "in.dmdp", "-o", output, "--source", source, *flags, "--json").json


@pytest.mark.parametrize("brightest", [40, 255])
@pytest.mark.parametrize("is_mono", [False, True])
def test_delta_e_is_the_mean_cie_difference_after_a_blur(tiny, brightest, is_mono):
    image = (noise(24, 44, 1 if is_mono else 3) / 255 * brightest).astype(np.uint8)
    source = write_image("in.png", image.squeeze())
    dmdplanes.convert(source, "in.dmdp", device=tiny, bits=4, mono=is_mono)
    expected = delta_e(dump_pictures("in.dmdp")[0] / 15, (image / 255) ** 2.2)
    assert expected > 0.3
    assert scored(source)["delta_e"] == pytest.approx(expected, rel=0.003)


def test_a_score_is_the_same_wherever_the_picture_lies_in_memory():
    for pair in np.random.default_rng(0).random((20, 2, 24, 44, 3), np.float32) ** 7:
        scores = set()
        for offset in range(16):
            moved = np.concatenate([np.zeros(offset, np.float32), pair.ravel()])[offset:]
            score, (light, meant) = Score(), moved.reshape(pair.shape)
            score.add(light, light, Ideal(meant, meant))
            scores.add((score.psnr_db, score.delta_e))
        assert len(scores) == 1


def test_it_prefers_dithered_darks_where_psnr_prefers_bands(tiny):
    np.save("dark.npy", np.tile(np.linspace(5, 30, 44).astype(np.uint8), (8, 24, 1)))
    results = {}
    for dither in ("none", "blue"):
        dmdplanes.convert("dark.npy", "in.dmdp", device=tiny, dither=dither, force=True)
        results[dither] = [scored("dark.npy", "--average", count) for count in (1, 8)]
    (banded, banded_mean), (dithered, dithered_mean) = results.values()
    assert dithered["psnr_db"] < banded["psnr_db"]
    assert dithered["delta_e"] < 0.7 * banded["delta_e"]
    assert dithered_mean["delta_e"] < 0.6 * dithered["delta_e"]
    assert banded_mean["delta_e"] == pytest.approx(banded["delta_e"], rel=1e-3)


def test_through_the_lights_only_the_srgb_gamut_gives_the_sources_colors(tiny):
    Path("leds.csv").write_text(LEDS)
    image = noise(3, 4, 3).repeat(8, 0).repeat(11, 1)
    source, meant = write_image("in.png", image), (image / 255) ** 2.2
    options = {"device": tiny, "bits": 12, "lights": "leds.csv", "white": "d65", "force": True}
    results = {}
    for gamut in ("native", "srgb"):
        dmdplanes.convert(source, "in.dmdp", gamut=gamut, **options)
        assert scored(source)["delta_e"] < 0.1  # The planes are right for the gamut chosen.
        result = scored(source, "--lights", "leds.csv")
        assert result["delta_e"] == pytest.approx(delta_e(np.load("o.npy"), meant), abs=0.02)
        assert result["psnr_db"] > 75
        results[gamut] = result["delta_e"]
    assert np.load("o.npy") == pytest.approx(meant, abs=0.002)
    assert results["srgb"] < 0.1 < 10 < results["native"]


def test_the_average_weighs_each_frame_by_its_time(tiny):
    clip = noise_video("in.mkv", 5, times_ms=[0, 40, 140, 160, 200])
    dmdplanes.convert(clip, "in.dmdp", device=tiny, bits=4)
    result = scored(clip, "--frame", 1, "--average", 3)
    shown = np.average(dump_pictures("in.dmdp")[1:4] / 15, 0, [100, 20, 40])
    meant = np.average([(noise(24, 44, 3, seed=n) / 255) ** 2.2 for n in (1, 2, 3)], 0, [5, 1, 2])
    assert np.load("o.npy") == pytest.approx(shown, abs=1e-6)
    assert result["frames"] == 3
    assert result["delta_e"] == pytest.approx(delta_e(shown, meant), rel=0.003)
    assert result["psnr_db"] == pytest.approx(-10 * np.log10(np.mean((shown - meant) ** 2)), 1e-3)

    assert scored(clip, "--average", 3, output="o.mp4")["frames"] == 5
    with av.open("o.mp4") as video:
        assert [frame.time for frame in video.decode(video=0)] == pytest.approx([0, 0.16])


def test_a_tracking_eye_keeps_what_moves_with_it_in_place(tiny):
    frames = np.zeros((3, 24, 44), np.uint8)
    for index in range(3):
        frames[index, 10 - index, 12 + 4 * index] = 255
    np.save("dot.npy", frames)
    dmdplanes.convert("dot.npy", "in.dmdp", device=tiny)
    alone = scored("dot.npy", "--track", "4,-1")
    first = np.load("o.npy")
    mean = scored("dot.npy", "--track", "4,-1", "--average", 3)
    assert np.load("o.npy") == pytest.approx(first, abs=1e-6)
    assert mean["delta_e"] == pytest.approx(alone["delta_e"], rel=1e-3)


def test_an_average_that_cannot_be_taken(tiny):
    dmdplanes.convert(noise(3, 24, 44, 3), "in.dmdp", device=tiny)
    for flags, code, cause in [
        ("--frame 1 --average 3", 1, "only 2 frames from frame 1 on"),
        ("--average 0", 2, "average"),
        ("--average 2 --slot 0", 2, "do not go with"),
    ]:
        assert cause in refusal("simulate", "in.dmdp", "-o", "o.png", *flags.split(), expect=code)
    assert not Path("o.png").exists()
