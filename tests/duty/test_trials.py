"""Trying other render options on a library that has been measured."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from dmdplanes.duty.library.job import LibraryJob
from dmdplanes.duty.measuring import meter
from support.media import H264, noise, write_image, write_video

OPTION_SETS = [{"fit": "cover"}, {"bars": "73%"}, {"bars": 0.5, "overlay_gain": 0.4}]


def drifting(frames, size):
    """Blots that move and swell, over a fade."""
    blots = np.kron(noise(size[0] // 4, size[1] // 4, 3), np.ones((4, 4, 1)))
    return [
        (np.roll(blots, n // 20, 1) * (0.6 + 0.4 * np.sin(n / 30))).astype(np.uint8)
        for n in range(frames)
    ]


def measure(inputs, **options):
    return LibraryJob(inputs, options).run()


@pytest.fixture
def options(tiny_shifted):
    logo = np.zeros((28, 56, 4), np.uint8)
    logo[2:9, 3:14] = 255
    return {"device": tiny_shifted, "overlay": write_image("logo.png", logo), "idle": 0.1}


@pytest.mark.parametrize(
    ("name", "frames", "allowed"),
    [
        ("a.mp4", 20, 1e-6),
        ("a.mp4", 400, 0.01),
        pytest.param("a.ts", 500, 0.01, marks=pytest.mark.builds),
    ],
)
def test_a_trial_gives_the_map_of_a_run_with_its_options(options, name, frames, allowed):
    write_video(name, drifting(frames, (16, 64)), preset="veryfast", **H264)
    write_image("tall.png", noise(40, 20, 3))
    dmdplanes.convert("tall.png", "tall.dmdp", device=options["device"])
    rows = f"{name},,30,0.1\ntall.png,1\ntall.dmdp,1\ngone.png,1\n"
    Path("list.csv").write_text("path,plays,seconds,start\n" + rows)
    duty = pickle.loads(pickle.dumps(measure("list.csv", **options)))
    for own, on in zip(OPTION_SETS, duty.context.try_options(OPTION_SETS), strict=True):
        expected = measure("list.csv", **options, **own).on
        assert np.abs(on - expected).max() < allowed < 0.05 < np.abs(duty.on - expected).max()


def test_bars_of_many_shapes_keep_their_shares(tiny, monkeypatch):
    for limit in ("_FEWEST_SAMPLES", "_MOST_SAMPLES"):
        monkeypatch.setattr(f"dmdplanes.duty.library.trials.{limit}", 30)
    widths = np.random.default_rng(0).choice([10, 20, 30], 70)
    stills = [write_image(f"{n}.bmp", noise(24, width, 3)) for n, width in enumerate(widths)]
    [on] = measure(stills, device=tiny).context.try_options([{"bars": 0.73}])
    assert np.abs(on - measure(stills, device=tiny, bars=0.73).on).max() < 0.01


def test_options_that_change_no_picture_give_no_map(tiny):
    full, tall = write_image("full.png", noise(24, 44, 3)), write_image("tall.png", noise(24, 9, 3))
    assert measure(full, device=tiny).context.try_options(OPTION_SETS) == [None] * 3
    assert measure(tall, device=tiny, black=1).context.try_options(OPTION_SETS) == [None] * 3
    assert measure(tall, device=tiny, fit="cover").context.try_options(OPTION_SETS) == [None] * 3


def test_what_cannot_be_read_again_gives_no_map(tiny):
    duty = measure(iter([noise(24, 9, 3)]), device=tiny)
    assert pickle.loads(pickle.dumps(duty)).context.try_options(OPTION_SETS) == [None] * 3
    duty = measure(write_image("tall.png", noise(24, 9, 3)), device=tiny)
    Path("tall.png").write_bytes(b"overwritten")
    assert duty.context.try_options(OPTION_SETS) == [None] * 3


def test_a_trial_is_cached_by_its_files_weights_and_options(options, monkeypatch):
    def tried(plays, bars):
        Path("list.csv").write_text(f"path,plays\ntall.png,{plays}\nwide.png,1\n")
        return measure("list.csv", **options).context.try_options([{"bars": bars}])[0]

    write_image("tall.png", noise(24, 9, 3))
    write_image("wide.png", noise(9, 44, 3))
    first = tried(1, 0.7)
    assert np.abs(first - tried(1, 0.3)).max() > 0.1
    assert np.abs(tried(9, 0.7) - measure("list.csv", bars=0.7, **options).on).max() < 1e-6
    monkeypatch.delattr(meter, "open_source")
    assert np.array_equal(tried(1, 0.7), first)


def test_one_frame_is_enough_for_bars_without_pixel_shift(tiny):
    clip = write_video("a.mkv", drifting(40, (16, 64)))
    [on] = measure(clip, device=tiny).context.try_options([{"bars": 0.73}], one_frame_each=True)
    assert np.abs(on - measure(clip, device=tiny, bars=0.73).on).max() < 1e-6


def test_every_still_is_taken_since_none_stands_for_another(tiny, monkeypatch):
    monkeypatch.setattr("dmdplanes.duty.library.trials._FEWEST_SAMPLES", 2)
    stills = [write_image(f"{n}.bmp", noise(24, 20, 3, seed=n)) for n in range(9)]
    [on] = measure(stills, device=tiny).context.try_options([{"fit": "cover"}])
    assert np.abs(on - measure(stills, device=tiny, fit="cover").on).max() < 1e-6
