"""Folders, playlists, weights and unbroken times."""

import gc
import os
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from support import SAMPLES
from support.command import PROCESS, refusal, run
from support.media import flat_image, write_video
from support.planes import dump_levels


@pytest.fixture
def library(tiny):
    """White for 2 s, and black stills."""
    Path("lib/deep").mkdir(parents=True)
    write_video("lib/white.mkv", [np.full((24, 44, 3), 255, np.uint8)] * 2, rate=1)
    flat_image("lib/deep/Schwarz é.png", "black")
    return lambda *inputs, **options: dmdplanes.estimate_duty(inputs, device=tiny, **options)


def test_a_folder_is_weighted_by_time_and_sidecars_are_passed_over(library):
    for name in (
        "white.srt",
        ".hidden.png",
        "list.m3u",
        "white.JSON",
        "Thumbs.db",
        "x.dmdp.partial",
    ):
        Path("lib", name).write_text("white.mkv")
    Path("lib/deep/loop").symlink_to(Path("lib").absolute())
    run("duty", "lib", "--device", "tiny.toml", "-o", "lib/report")
    result = library("lib")
    assert (result.frames, result.duration_s, result.skipped) == (3, 7, [])
    assert result.on == pytest.approx(2 / 7)
    assert library("lib", still_seconds="1:02").mean_on == pytest.approx(2 / 64)


PLAYLIST = "path,plays,seconds\nwhite.mkv,15,\ndeep/Schwarz é.png,,90\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((PLAYLIST, name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        *((PLAYLIST, name) for name in ("cp1252", "cp850", "mac_roman")),
        (PLAYLIST.replace("\n", "\r\n").replace("/", "\\"), "utf-8"),
        (PLAYLIST.replace("\n", "\r").replace(",", "\t"), "utf-8"),
        (PLAYLIST.upper(), "utf-8"),
        (PLAYLIST.replace("é", "e\N{COMBINING ACUTE ACCENT}"), "utf-8"),
        ("sep=;\nPath;Plays;Seconds\nwhite.mkv;15,0;\ndeep/Schwarz é.png;;1:30\n", "utf-8"),
        (
            "Lobby, May\n\n Seconds , PATH \n,\n0:30, white.mkv \n1.5 min,deep/Schwarz é.png",
            "utf-8",
        ),
        ('path,plays,note\n"white.mkv","7,5",a\nwhite.mkv,750%,b\ndeep,18x,c\n', "utf-8"),
        ("path,minutes,notes\nwhite.mkv,0:30,a\ndeep/Schwarz é.png,1.5,b", "utf-8"),
        ("Path;Hours;Minutes\nwhite.mkv;;0,5\ndeep/Schwarz é.png;0,025;", "utf-8"),
        ("path,hours\nwhite.mkv,30 s\ndeep/Schwarz é.png,0:01:30", "utf-8"),
    ],
)
def test_a_playlist_reads_the_same_however_it_was_saved(library, text, encoding):
    Path("lib/list.CSV").write_bytes(text.encode(encoding))
    result = library("lib/list.CSV")
    assert (result.duration_s, result.mean_on, result.skipped) == (120, 0.25, [])


def test_a_colon_in_the_hours_column_parts_hours_from_minutes(library):
    Path("lib/list.csv").write_text("path,hours\nwhite.mkv,1:30\nwhite.mkv,14.5\n")
    assert library("lib/list.csv").duration_s == 16 * 3600


def test_a_row_without_its_hours_gets_a_notice(library):
    Path("lib/list.csv").write_text("path,hours\nwhite.mkv,8\nwhite.mkv,\n")
    assert "no time is given on line 3" in run("duty", "lib/list.csv", "--device=tiny.toml").err


def test_m3u(library):
    uri = Path("lib/deep/Schwarz é.png").absolute().as_uri()
    Path("lib/list.m3u").write_text(f"#EXTM3U\n#EXTINF:9,A\nwhite.mkv\n\n{uri}\n.\\white.mkv\n")
    assert library("lib/list.m3u").mean_on == pytest.approx(4 / 9)


@pytest.mark.parametrize(("time", "is_told"), [("600", True), ("0.5", True), ("-1", False)])
def test_an_m3u_time_for_a_still_gets_a_notice(library, caplog, time, is_told):
    flat_image("lib/menu.png", "white")
    Path("lib/list.m3u").write_text(f"#EXTINF:2,A\nwhite.mkv\n#EXTINF:{time},B\nmenu.png\n")
    assert library("lib/list.m3u").duration_s == 7
    assert ("not read, as for menu.png;" in caplog.text) == is_told


def test_unbroken_times_are_those_of_a_day_through_which_the_inputs_loop(library):
    white, black = "lib/white.mkv", "lib/deep/Schwarz é.png"
    assert library(white, hours=16).longest_on_s.max() == 16 * 3600
    looped = library(white, black, white, hours=16)
    assert (looped.longest_on_s.max(), looped.longest_off_s.max()) == (4, 5)
    Path("long.csv").write_text(f"path,hours\n{white},10\n")
    assert library("long.csv", hours=2).longest_on_s.max() == 2 * 3600


def test_the_sample_playlist():
    result = dmdplanes.estimate_duty(SAMPLES / "playlist.csv", device="dlp2010")
    assert (result.duration_s, result.max_on) == (390, pytest.approx(1, abs=0.01))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("path,plays\nwhite.mkv,often", "line 2: plays: 'often' is not a number"),
        ("path,plays\nwhite.mkv,-1", "line 2"),
        ("path;plays\n\nwhite.mkv;1.500", "line 3: plays: '1.500' could be 1500 or 1.5"),
        ("path,plays\nwhite.mkv,1,5", "line 2: more cells than columns"),
        ("path,plays,seconds\nwhite.mkv,1,5", "line 2: both"),
        ("path,seconds\nwhite.mkv,1:75", "line 2: seconds"),
        ("path,seconds\ndeep,5", "line 2: seconds cannot be given for a folder"),
        ("path,plais\nwhite.mkv,2", "did you mean plays"),
        ("path,hrs\nwhite.mkv,2", "did you mean hours"),
        ("path,Hours per day\nwhite.mkv,2", "did you mean hours"),
        ("path,Time (min)\nwhite.mkv,2", "did you mean minutes"),
        ("path,hours,minutes\nwhite.mkv,2,120", "line 2: both minutes and hours"),
        ("pathh,plays\nwhite.mkv,2", "did you mean path"),
        ("white.mkv,2", "no header"),
        ("path\n", "names no files"),
        ("path\nlist.csv", "includes itself"),
        ("path,plays\nwhite.mkv,0", "no input has any time"),
    ],
)
def test_a_wrong_playlist_names_the_line_and_the_cause(library, text, cause):
    Path("lib/list.csv").write_text(text)
    assert cause in refusal("duty", "lib/list.csv", "--device", "tiny.toml")


def test_unreadable_files_are_skipped_and_named(library):
    Path("lib/broken.mp4").write_bytes(bytes(999))
    outcome = run("duty", "lib", "gone.png", "--device=tiny.toml", "--json", "-o", "out", expect=3)
    assert outcome.json["skipped"] == [os.path.join("lib", "broken.mp4"), "gone.png"]
    assert outcome.json["mean_on"] == pytest.approx(2 / 7)
    summary = run("duty", "lib", "--device=tiny.toml", expect=3).out
    for text in (summary, Path("out/report.html").read_text(), Path("out/files.csv").read_text()):
        assert "broken.mp4" in text
    assert "broken.mp4" in refusal("duty", "lib/broken.mp4", "-o", "none")
    assert not Path("none").exists()


def test_dumps_mix_with_media_of_their_own_size(library, tiny_shifted):
    flat_image("red.png", "red")
    dmdplanes.convert("red.png", "red.dmdp", device="tiny.toml", cycle="80,10,10", rate=0.5)
    dmdplanes.convert("red.png", "other.dmdp", device=tiny_shifted)
    result = dmdplanes.estimate_duty(["red.dmdp", "lib/white.mkv", "other.dmdp"])
    assert (result.mean_on, result.skipped) == (pytest.approx(0.9), ["other.dmdp"])


@pytest.mark.parametrize(
    ("options", "expected"),
    [({"idle": 0.2}, 0.9), ({"idle": "20%"}, 0.9), ({"black": "40 %", "idle": "0,2"}, 0.5)],
)
def test_idle_and_black_time(library, options, expected):
    assert library("lib/white.mkv", **options).on == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--idle=20", "20 is not a share"),
        ("--idle=0.6 --black=0.5", "together at most 100%"),
        ("--within=7/7", "sums to 100"),
    ],
)
def test_a_wrong_share_is_refused(library, options, cause):
    assert cause in refusal("duty", "lib", *options.split(), expect=2)


def longest_run(states, seconds):
    longest = current = np.zeros(states.shape[1:])
    for state, length in zip(states, seconds, strict=True):
        current = (current + length) * state
        longest = np.maximum(longest, current)
    return longest


@pytest.mark.parametrize("cycle", ["50,20,30", "50,50,0"])
@pytest.mark.parametrize("kind", ["mkv", "dmdp"])
def test_longest_unbroken_times_run_across_files_and_repeats(tiny, cycle, kind):
    random, options = np.random.default_rng(1), {"device": tiny, "cycle": cycle, "bits": 5}
    palette = np.array([[0, 0, 0], [255, 255, 255], [255, 255, 0], [90, 0, 0]], np.uint8)
    levels = {}
    for name, times_ms in (("a", [0, 100, 400, 500]), ("b", [0, 100])):
        frames = palette[random.choice(4, (len(times_ms), 24, 44), p=[0.45, 0.45, 0.05, 0.05])]
        clip = write_video(f"{name}.mkv", frames, times_ms=times_ms, rate=10)
        dmdplanes.convert(clip, f"{name}.dmdp", **options)
        levels[name] = dump_levels(f"{name}.dmdp")[:, 0, : 3 if cycle == "50,20,30" else 2]
    Path("list.csv").write_text(f"path,plays\na.{kind},1\nb.{kind},3\na.{kind},2\n")
    result = dmdplanes.estimate_duty("list.csv", **options)
    played = np.concatenate([levels[name] for name in "abbbaa"])
    seconds = [0.1, 0.3, 0.1, 0.1] + [0.1] * 6 + [0.1, 0.3, 0.1, 0.1] * 2
    for actual, level in ((result.longest_on_s, 31), (result.longest_off_s, 0)):
        assert actual == pytest.approx(longest_run((played == level).all(1), seconds), abs=1e-5)


def test_the_samples_folder_is_read_whole(tiny):
    assert dmdplanes.estimate_duty(SAMPLES, device=tiny, frames=1).skipped == []


def test_accents_in_a_playlist_under_an_ascii_locale(tiny):
    flat_image("grün.png", "lime")
    Path("list.m3u").write_text("grün.png\n", "utf-8")
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [*PROCESS, "duty", "list.m3u", "--device", tiny]
    assert b"20/80" in subprocess.check_output(command, env=os.environ | locale)


def test_a_files_maps_are_let_go_without_the_garbage_collector():
    def held_bytes(files):
        gc.disable()
        tracemalloc.start()
        try:
            dmdplanes.estimate_duty(stills[:files], device="dlp2010", cache=False, threads=1)
            return tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()
            gc.enable()

    # A file that is named twice is measured once, so these must differ.
    stills = [flat_image(f"{number}.png", (number, 0, 0)) for number in range(250, 256)]
    held_bytes(1)  # What is loaded on first use would hide a leak.
    assert held_bytes(2) > held_bytes(6) - 854 * 480
