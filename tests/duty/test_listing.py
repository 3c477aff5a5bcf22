"""Nested playlists, stretches of files, days of the week, and long logs."""

import errno
import os
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from dmdplanes.duty.library import longest
from dmdplanes.duty.measuring import meter
from dmdplanes.errors import ResourceError
from dmdplanes.system.spool import Spool
from support.command import refusal, run
from support.media import flat_image, noise, write_image, write_video


@pytest.fixture
def duty(tiny):
    """Of a CSV playlist's lines, over two stills and a video: 1 s black, 2 s white, 1 s black."""
    flat_image("white.png", "white")
    flat_image("black.png", "black")
    frames = [np.full((24, 44, 3), gray, np.uint8) for gray in (0, 255, 255, 0)]
    write_video("blink.mkv", frames, rate=1)

    def of(*lines, **options):
        Path("list.csv").write_text("\n".join(lines))
        return dmdplanes.estimate_duty("list.csv", device=tiny, **options)

    return of


def longest_of(result):
    return result.longest_on_s.max(), result.longest_off_s.max()


def test_a_nested_playlist_repeats_as_a_whole(duty):
    Path("day.csv").write_text("path,hours\nwhite.png,8\nblack.png,2\n")
    result = duty("path,plays", "day.csv,5")
    assert (result.duration_s, result.mean_on) == (50 * 3600, pytest.approx(0.8))
    assert longest_of(result) == (8 * 3600, 2 * 3600)


def test_eight_nested_playlists_of_ten_lines(duty):
    Path("1.m3u").write_text("white.png\n" * 3 + "blink.mkv\n" * 7)
    for depth in range(2, 9):
        Path(f"{depth}.m3u").write_text(f"{depth - 1}.m3u\n" * 10)
    result = duty("path", "8.m3u")
    assert (result.duration_s, len(result.files)) == (43 * 10**7, 2)
    assert result.mean_on == pytest.approx(29 / 43)
    assert (*longest_of(result), result.summary["longest_is_bound"]) == (15, 2, False)


def test_nesting_and_plays_have_limits(duty):
    for depth in range(1, 100):
        Path(f"{depth}.csv").write_text(f"path,plays\n{depth - 1}.csv,1000000000\n")
    Path("0.csv").write_text("path\nwhite.png\n")
    assert "nest over 64 deep" in refusal("duty", "99.csv", "--device=tiny.toml")
    assert "plays too often" in refusal("duty", "60.csv", "--device=tiny.toml")


def test_a_missing_file_is_told_of_once(duty):
    Path("log.m3u").write_text("white.png\ngone.png\n" * 1000)
    outcome = run("duty", "log.m3u", "--device=tiny.toml", "--json", expect=3)
    assert (outcome.json["skipped"], outcome.err.count("gone.png")) == (["gone.png"], 1)


def test_no_longest_time_is_minus_zero(duty):
    for rows in (["white.png", "blink.mkv,,2", "white.png"], ["blink.mkv,,2"] * 3):
        result = duty("path,plays,stop", *rows, gamma=1, gain=0.5)
        assert not np.signbit([result.longest_on_s, result.longest_off_s]).any()


@pytest.mark.parametrize(
    ("row", "options", "expected"),
    [
        ("blink.mkv,1,3", {}, (2, 1)),
        ("blink.mkv,0.5,", {}, (3.5, 2 / 3.5)),
        ("blink.mkv,,1.5", {}, (1.5, 1 / 3)),
        ("blink.mkv,2,99", {}, (2, 0.5)),
        ("blink.mkv,2,4", {"start": 0.5, "duration": 1}, (1, 0.5)),
        ("blink.dmdp,1,3", {}, (2, 1)),
        ("white.png,10,40", {}, (30, 1)),
    ],
)
def test_a_row_plays_from_its_start_to_its_stop(duty, row, options, expected):
    dmdplanes.convert("blink.mkv", "blink.dmdp", device="tiny.toml")
    duty("path", "blink.mkv", **options)  # The cache must not serve the whole file.
    result = duty("path,start,stop", row, **options)
    assert (result.duration_s, result.mean_on) == pytest.approx(expected)


def test_days_give_the_weeks_mix_and_mean_hours(duty):
    rows = "path,hours,days", "white.png,10,mon-fri", "black.png,3,sat sun", "white.png,1,sun"
    result = duty(*rows)
    assert result.mean_on == pytest.approx(51 / 57)
    assert result.summary["spare_h"] == pytest.approx(24 - 57 / 7)
    assert longest_of(result) == (10 * 3600, 3 * 3600)
    with_idle = duty(*rows, idle="2h")
    assert with_idle.mean_on == pytest.approx((51 + 14 / 2) / (57 + 14))
    doubled = duty(*rows, hours=Fraction(114, 7))
    assert (doubled.mean_on, *longest_of(doubled)) == (result.mean_on, 20 * 3600, 3 * 3600 * 2)


def test_days_reach_into_a_nested_playlist(duty):
    Path("inner.csv").write_text("path,hours,days\nwhite.png,2,\nblack.png,1,fri sat\n")
    result = duty("path,plays,days", "inner.csv,3,mon-fri")
    assert result.mean_on == pytest.approx(30 / 33)
    assert longest_of(result) == (6 * 3600, 3600)


def test_a_day_of_more_than_24_hours_needs_hours(duty):
    rows = "path,hours,days", "white.png,50,mon-fri"
    with pytest.raises(dmdplanes.Error, match="a day's rows come to 50 h"):
        duty(*rows)
    assert longest_of(duty(*rows, hours=20)) == (24 * 3600, 0)


@pytest.mark.parametrize(
    ("rows", "share"),
    [
        ([], 0),
        (["gone.mp4,,15"], 0.75),
        (["gone.png,3,"], 0.75),
        (["gone.mp4,,,5,10", "gone.mp4,0,"], 0.5),
        (["gone.mp4,2,"], None),
    ],
)
def test_the_share_of_the_schedule_that_was_skipped(duty, rows, share):
    result = duty("path,plays,seconds,start,stop", "white.png", *rows)
    assert result.summary["skipped_share"] == share


@pytest.mark.parametrize("kind", ["mkv", "png"])
def test_a_long_log_gives_a_bound_which_for_stills_is_exact(duty, monkeypatch, kind):
    random = np.random.default_rng(2)
    for name in "abc":
        frames = random.choice(np.uint8([0, 90, 255]), (3, 24, 44, 1), p=[0.45, 0.1, 0.45])
        frames = frames.repeat(3, axis=3)
        write_video(f"{name}.mkv", frames, rate=1)
        write_image(f"{name}.png", frames[0])
    rows = [f"{name}.{kind},{random.integers(1, 3)}" for name in random.choice([*"abc"], 200)]
    exact = duty("path,plays", *rows, hours=1)
    monkeypatch.setattr(longest, "_SPARE_MIRRORS", 0)
    bound = duty("path,plays", *rows, hours=1)
    assert [own.summary["longest_is_bound"] for own in (exact, bound)] == [False, kind == "mkv"]
    assert np.array_equal(bound.on, exact.on)
    for name in ("longest_on_s", "longest_off_s"):
        excess_s = getattr(bound, name) - getattr(exact, name)
        assert 0 <= excess_s.min() <= excess_s.max() <= (4 if kind == "mkv" else 0)


@pytest.mark.parametrize(
    "lack",
    [
        MemoryError(),
        OSError(errno.EMFILE, "Too many open files"),
        RuntimeError("can't start new thread"),
    ],
)
@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_lack_of_resources_skips_no_file(duty, monkeypatch, lack, is_wrapped):
    def fail(path, context, real=meter.open_source):
        if path.name != "blink.mkv":
            return real(path, context)
        if is_wrapped:
            raise dmdplanes.Error("it is damaged") from lack
        raise lack

    monkeypatch.setattr(meter, "open_source", fail)
    with pytest.raises(ResourceError, match=r"blink\.mkv, which is not at fault"):
        duty("path", "white.png", "blink.mkv")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_temporary_folder_is_named(monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: open("/dev/full", "w+b"))  # noqa: SIM115
    with pytest.raises(ResourceError) as raised:
        Spool([noise(5 * 10**6).tobytes()])
    assert all(words in str(raised.value) for words in (tempfile.gettempdir(), "space", "TMPDIR"))
