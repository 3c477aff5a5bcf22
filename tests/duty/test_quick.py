import av
import numpy as np
import pytest

import dmdplanes
from support.command import run
from support.media import H264, counting_video, noise, write_video

KEY_EVERY_10 = {**H264, "g": "10", "sc_threshold": "0"}


def wandering(seed, frames=900):
    """Scenes of any length and brightness, each drifting."""
    random, grays = np.random.default_rng(seed), []
    while len(grays) < frames:
        drift = random.normal(0, 1.5, random.integers(5, 60))
        grays += list(random.uniform(60, 200) + drift.cumsum())
    texture = noise(24, 44, 3) / 8
    return [(gray + texture).clip(0, 255).astype(np.uint8) for gray in grays[:frames]]


@pytest.mark.parametrize("seed", range(8))
def test_the_error_figure_covers_the_exact_mean(tiny, seed):
    name = ("a.mp4", "a.mkv", "a.ts")[seed % 3]
    clip = write_video(name, wandering(seed), rate=5, preset="veryfast", **KEY_EVERY_10)
    exact, quick = (
        dmdplanes.estimate_duty(clip, device=tiny, quick=flag) for flag in (False, True)
    )
    assert (exact.frames, quick.frames, exact.mean_on_error) == (900, 90, None)
    assert quick.duration_s == pytest.approx(exact.duration_s)
    assert abs(quick.mean_on - exact.mean_on) <= quick.mean_on_error < 0.05


def test_real_footage_is_within_a_point(real_media):
    with av.open(real_media / "nasa_two_video_streams.mp4") as source:
        once = [
            frame.to_ndarray(width=96, height=54, format="rgb24")
            for frame in source.decode(video=1)
        ]
    options = KEY_EVERY_10 | {"g": "60", "preset": "ultrafast", "rate": 30}
    clip = write_video("long.mp4", once * 8, **options)
    with open("small.toml", "w") as profile:
        profile.write("columns = 96\nrows = 54")
    exact, quick = (
        dmdplanes.estimate_duty(clip, device="small.toml", quick=q) for q in (False, True)
    )
    assert abs(quick.mean_on - exact.mean_on) <= min(0.01, quick.mean_on_error)


def test_it_is_labeled_and_never_served_for_an_exact_run(tiny):
    clip = counting_video("a.mp4", 200, **KEY_EVERY_10)
    assert "estimate" in run("duty", clip, "--device", tiny, "--quick").out
    facts = run("duty", clip, "--device", tiny, "--json").json
    assert (facts["estimate"], facts["frames"]) == (False, 200)


def test_a_file_with_few_key_frames_is_read_in_full(tiny):
    result = dmdplanes.estimate_duty(
        counting_video("a.mp4", 30, **KEY_EVERY_10), device=tiny, quick=True
    )
    assert (result.frames, result.mean_on_error) == (30, 0)


def test_quick_says_what_it_ignores_and_what_it_may_miss(tiny):
    clip = counting_video("in.mp4", 60, **H264, g="2")
    outcome = run("duty", clip, "--device", tiny, "--quick", "--rate", "1")
    assert "--rate has no effect" in outcome.err
    assert "key frames may miss the worst mirror" in outcome.out.split("\n\n")[0]


def test_what_was_read_in_full_is_not_called_an_estimate(tiny):
    clip = counting_video("in.mp4", 30, **KEY_EVERY_10)
    assert "estimate" not in run("duty", clip, "--device", tiny, "--quick").out


def test_the_error_figure_is_three_standard_errors(tiny):
    """Key frames of independent grays: their mean's standard error is known from the grays."""
    grays = np.random.default_rng(0).integers(0, 256, 300)
    frames = [np.full((24, 44, 3), gray, np.uint8) for gray in grays.repeat(2)]
    clip = write_video("a.mp4", frames, preset="ultrafast", **KEY_EVERY_10 | {"g": "2"})
    quick = dmdplanes.estimate_duty(clip, device=tiny, gamma=1, quick=True)
    standard_error = np.std(grays / 255) / len(grays) ** 0.5
    assert quick.mean_on_error == pytest.approx(3 * standard_error, rel=0.12)
