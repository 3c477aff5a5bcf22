"""--tolerance, against exact runs and against sampling whose truth is known."""

import gc
import os
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from dmdplanes.duty.library import tolerance, trials
from dmdplanes.media.video.seeking import FrameFinder
from dmdplanes.system.progress import watching_progress
from support.command import refusal, run
from support.media import H264, flat_image, noise, write_image, write_video

FRAMES, KEY_INTERVAL = 1200, 12
SIZE = 24, 44


def gray_video(path, grays):
    frames = [np.full((*SIZE, 3), gray, np.uint8) for gray in grays]
    keys = {"g": str(KEY_INTERVAL), "sc_threshold": "0"}
    return write_video(path, frames, preset="superfast", **H264, **keys)


@pytest.fixture(scope="module")
def videos(tmp_path_factory):
    """In both, every key frame is black."""
    folder, since_key = tmp_path_factory.mktemp("videos"), np.arange(FRAMES) % KEY_INTERVAL
    gray_video(folder / "fades.mp4", np.minimum(255, 60 * since_key))
    gray_video(folder / "flashes.mkv", 255 * np.isin(since_key, (3, 7, 8)))
    return folder


def copies(video, count):
    """They count as distinct files, so a short video makes a long library."""
    names = [f"{number}-{video.name}" for number in range(count)]
    for name in names:
        Path(name).write_bytes(video.read_bytes())
    return names


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("fades.mp4", {}),
        ("flashes.mkv", {"idle": 0.2}),
        ("flashes.mkv", {"rate": 25 / 4, "start": 0.12}),
        ("fades.mp4", {"keystone": "0.1,0,0.9,0,1,1,0,1", "labb": True, "duration": 40}),
    ],
)
def test_key_frames_are_not_taken_for_typical(tiny, videos, name, options):
    exact = dmdplanes.estimate_duty(videos / name, device=tiny, **options)
    library = copies(videos / name, 5)
    sampled = dmdplanes.estimate_duty(library, device=tiny, tolerance="11%", **options)
    assert np.abs(sampled.on - exact.on).max() <= sampled.max_error <= 0.11 < exact.mean_on / 2
    assert sampled.duration_s == pytest.approx(5 * exact.duration_s, rel=0.01)
    assert 0 < sampled.frames < FRAMES / 2


def test_rare_content_of_heavy_weight_is_measured_exactly(tiny, videos):
    gray_video("short.mp4", [255] * 3)
    write_image("menu.png", noise(*SIZE, 3))
    rows = [f"{name},,20" for name in copies(videos / "flashes.mkv", 2)]
    Path("list.csv").write_text(
        "\n".join(["path,plays,seconds", *rows, "short.mp4,,100", "menu.png,4,", "gone.png,1,"])
    )
    exact, sampled = (
        dmdplanes.estimate_duty("list.csv", device=tiny, cache=False, **own)
        for own in ({}, {"tolerance": 0.05})
    )
    statuses = [file.status for file in sampled.files]
    assert statuses == [*["sampled"] * 2, "measured", "measured", "skipped"]
    assert np.abs(sampled.on - exact.on).max() <= sampled.max_error <= 0.05
    for own, whole in zip(sampled.files[:2], exact.files, strict=False):
        assert own.screen_s == whole.screen_s
        assert abs(own.mean_on - whole.mean_on) <= own.mean_on_error


def test_a_video_with_no_sample_is_not_read_again_for_bars_that_no_sample_showed(
    tiny, videos, monkeypatch
):
    monkeypatch.setattr(trials, "frames_of", lambda *_: pytest.fail("it was read again"))
    duty = dmdplanes.estimate_duty(copies(videos / "fades.mp4", 60), device=tiny, tolerance=0.25)
    assert {file.status for file in duty.files} == {"sampled"}
    assert min(file.frames for file in duty.files) == 0
    assert duty.summary["changes"] == []


def test_sampling_frees_each_decoder_without_a_garbage_collection(tiny, videos):
    names = copies(videos / "fades.mp4", 3)
    gc.collect()
    gc.disable()
    try:
        assert dmdplanes.estimate_duty(names, device=tiny, tolerance=0.25).max_error
        assert not [own for own in gc.get_objects() if type(own) is FrameFinder]
    finally:
        gc.enable()


def test_where_an_exact_run_is_cheaper_it_is_made(tiny, videos):
    duty = dmdplanes.estimate_duty(videos / "flashes.mkv", device=tiny, tolerance="2%")
    assert (duty.max_error, duty.frames) == (None, FRAMES)
    assert duty.longest_off_s.max() == pytest.approx(6 / 25)


def test_a_library_that_is_all_in_the_cache_is_not_sampled(tiny, videos):
    *known, new = copies(videos / "fades.mp4", 3)
    exact = dmdplanes.estimate_duty(known, device=tiny)
    again = dmdplanes.estimate_duty(known, device=tiny, tolerance=0.25)
    assert (again.max_error, [file.status for file in again.files]) == (None, ["cached"] * 2)
    assert np.array_equal(again.on, exact.on)
    assert dmdplanes.estimate_duty(known, device=tiny, tolerance=0.25, cache=False).max_error
    assert dmdplanes.estimate_duty([*known, new], device=tiny, tolerance=0.25).max_error


def test_a_damaged_video_is_skipped_and_leaves_no_trace(tiny, videos):
    library = copies(videos / "fades.mp4", 4)
    data = bytearray((videos / "flashes.mkv").read_bytes())
    data[len(data) // 2 : len(data) * 3 // 4] = noise(len(data) * 3 // 4 - len(data) // 2).tobytes()
    Path("damaged.mkv").write_bytes(data)
    sound, mixed = (
        dmdplanes.estimate_duty(own, device=tiny, tolerance=0.15)
        for own in (library, ["damaged.mkv", *library])
    )
    assert (mixed.skipped, mixed.max_error) == (["damaged.mkv"], sound.max_error)
    assert np.array_equal(mixed.on, sound.on)


def test_what_a_sample_cannot_know_is_null_and_its_error_counts_against_it(tiny):
    gray_video("gray.mp4", [135] * FRAMES)  # At --gamma 1, that is 53/47.
    command = "duty", "gray.mp4", "--device", tiny, "--gamma=1", "--within=55/45", "--check"
    run(*command, "--no-cache")
    assert "may be outside 45/55 to 55/45" in run(*command, "--tolerance=20%", expect=1).out
    facts = run(*command, "--tolerance=20%", "--json", "-o", "out", expect=1).json
    assert (facts["longest_on_s"], facts["longest_off_s"], facts["estimate"]) == (None, None, True)
    assert 0.55 - facts["max_error"] < facts["max_on"] < 0.55


def test_it_is_seeded_and_shows_its_progress(tiny, videos):
    library, seen = copies(videos / "fades.mp4", 3), []
    with watching_progress(lambda *state: seen.append(state)):
        first = dmdplanes.estimate_duty(library, device=tiny, tolerance=0.15, threads=3)
    again = dmdplanes.estimate_duty(library, device=tiny, tolerance=0.15, threads=1)
    assert np.array_equal(first.on, again.on)
    assert seen[0][0] < seen[-1][0] == first.frames
    assert not list(Path(os.environ["DMDPLANES_CACHE"]).glob("*.sums"))


@pytest.mark.parametrize("option", ["--quick", "--caic"])
def test_what_cannot_be_sampled_so_is_refused(option):
    assert option in refusal("duty", flat_image("a.png", "red"), "--tolerance=2%", option, expect=2)


def independent_mirrors(random, shape):
    return random.random((*shape, 100)) < 0.5


def one_picture(random, shape):
    return random.random((*shape, 1)) ** 3


def rare_flashes(random, shape):
    return random.random((*shape, 3)) < 0.03


@pytest.mark.parametrize(
    ("draw", "truth"), [(independent_mirrors, 0.5), (one_picture, 0.25), (rare_flashes, 0.03)]
)
def test_the_bound_holds_95_times_in_100_and_is_not_idle(draw, truth):
    """Each run goes on until its bound is small enough, which favors the runs that look calm."""
    random, ratios = np.random.default_rng(1), []
    for _ in range(100):
        sums, samples, bound = 0, 0, 1
        while bound > 0.04:
            each = max(8, samples // 32)
            sums += draw(random, (each, 16)).sum(axis=0, dtype=np.float32)
            samples += 16 * each
            bound = tolerance.bound_of(sums, samples)
        ratios.append(np.abs(sums.sum(axis=0) / samples - truth).max() / bound)
    assert 0.5 < np.quantile(ratios, 0.95) <= 1


@pytest.mark.builds
@pytest.mark.parametrize("name", ["fades.mp4", "flashes.mkv"])
def test_over_many_seeds_the_bound_holds_and_the_mean_is_true(tiny, videos, monkeypatch, name):
    exact, library = dmdplanes.estimate_duty(videos / name, device=tiny), copies(videos / name, 2)
    errors, bounds = [], []
    for seed in range(100):
        monkeypatch.setattr(tolerance, "_SEED", seed)
        duty = dmdplanes.estimate_duty(library, device=tiny, tolerance=0.15)
        errors.append(duty.mean_on - exact.mean_on)
        bounds.append(duty.max_error)
    assert np.mean(np.abs(errors) <= bounds) >= 0.95
    assert abs(np.mean(errors)) < 3 * np.std(errors) / 10
