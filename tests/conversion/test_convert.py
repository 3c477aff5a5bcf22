import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from support import DEVICES, SAMPLES
from support.command import PROCESS, refusal, run
from support.media import H264, counting_video, flat_image, noise_video
from support.planes import dump_levels, replayed_duty


@pytest.mark.parametrize("device", DEVICES)
def test_real_video_on_every_device(real_media, device):
    clip = real_media / "bbb_720p_h264_untagged.mp4"
    wrote = run("convert", clip, "-o", "out.dmdp", "--device", device, "--json").json
    facts = run("info", "out.dmdp", "--verify", "--json").json
    assert (facts["device"], facts["frames"], facts["duration_s"]) == (device, 132, 5.28)
    assert wrote["size_bytes"] == Path("out.dmdp").stat().st_size
    assert wrote["mean_on"] == pytest.approx(0.2202, abs=0.002)  # The mean of cases.tsv's quarters.
    Path("out.dmdp").unlink()


def test_the_summary_says_what_was_written(tiny):
    clip = noise_video("in.mkv", times_ms=[0, 30, 100, 110, 400, 440])
    text = run("convert", clip, "-o", "out.dmdp", "--device", tiny, "--backend", "reference").out
    on_percent = 100 * replayed_duty("out.dmdp").mean()
    for part in (
        "tiny",
        "6 frames",
        "kB",
        "backend reference",
        "frames/s",
        f"{round(on_percent, 1):g}/",
    ):
        assert part in text
    assert sorted(os.listdir()) == ["in.mkv", "out.dmdp", "tiny.toml"]


@pytest.mark.parametrize("compress", ["none", "zstd", "fast"])
def test_equal_work_gives_equal_bytes(tiny_shifted, compress):
    clip = noise_video("in.mkv", 40, size=(10, 20))
    shutil.copy(clip, "renamed.mkv")
    options = {"device": tiny_shifted, "dither": "blue", "compress": compress}
    dmdplanes.convert(clip, "a.dmdp", backend="reference", **options)
    dmdplanes.convert("renamed.mkv", "b.dmdp", threads=5, **options)
    flags = [f"--{name}={value}" for name, value in options.items()]
    piped = subprocess.run(
        [*PROCESS, "convert", "-", "-o", "-", "--threads=1", *flags],
        input=clip.read_bytes(),
        capture_output=True,
        check=True,
    )
    assert Path("a.dmdp").read_bytes() == Path("b.dmdp").read_bytes() == piped.stdout
    assert b"40 frames" in piped.stderr


@pytest.mark.parametrize(
    ("options", "grays", "durations_ms"),
    [
        ({"frames": 2}, [0, 1], [40, 40]),
        ({"start": 0.32}, [8, 9], [40, 40]),
        ({"start": "0:00.1", "duration": "70 ms"}, [2, 3, 4], [20, 40, 10]),
        ({"rate": 12.5}, [0, 2, 4, 6, 8], [80] * 5),
        ({"rate": 50, "start": 0.04, "frames": 5}, [1, 1, 2, 2, 3], [20] * 5),
        ({"rate": 10}, [0, 2, 5, 7], [100] * 4),
    ],
)
def test_choosing_frames(tiny, options, grays, durations_ms):
    dmdplanes.convert(counting_video("in.mkv"), "out.dmdp", device=tiny, gamma=1, **options)
    assert dump_levels("out.dmdp")[:, 0, 0, 0, 0].tolist() == grays
    with dmdplanes.open("out.dmdp") as dump:
        assert [round(frame.duration_s * 1000, 3) for frame in dump] == durations_ms
        assert dump[0].time_s == 0


def test_the_sources_own_rate_drops_nothing_despite_rounded_timestamps(tiny):
    dmdplanes.convert(
        counting_video("in.mkv", 31, rate=30), "out.dmdp", device=tiny, gamma=1, rate=30
    )
    assert dump_levels("out.dmdp")[:, 0, 0, 0, 0].tolist() == list(range(31))


@pytest.mark.parametrize("name", ["in.mkv", "in.mp4", "in.ts"])
def test_a_late_start_gives_the_frames_of_a_whole_run(tiny, name):
    clip = counting_video(name, 100, **H264, rate=5, g="7", qp="1")
    dmdplanes.convert(clip, "whole.dmdp", device=tiny, gamma=1)
    dmdplanes.convert(clip, "late.dmdp", device=tiny, gamma=1, start=15)
    assert np.array_equal(dump_levels("late.dmdp"), dump_levels("whole.dmdp")[75:])


@pytest.mark.parametrize(("rate", "duration_s"), [(None, 2 / 60), (1000, 0.002), ("1/2", 4)])
def test_a_still_lasts_one_frame(tiny, rate, duration_s):
    still = flat_image("in.png", "red")
    result = dmdplanes.convert([still, still], "out.dmdp", device=tiny, rate=rate)
    assert (result.frames, result.duration_s) == (2, pytest.approx(duration_s))


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["absent.mp4"], 1, "absent.mp4: cannot read it: no such file"),
        (["in.png", "absent.mp4"], 1, "absent.mp4"),
        (["junk.mp4"], 1, "junk.mp4: not a readable video or image"),
        (["notes.txt"], 1, "notes.txt: it is text"),
        (["empty.png"], 1, "empty"),
        (["cut.png"], 1, "cut.png: the image cannot be read"),
        (["in.png", "--start", "5"], 1, "ends before --start"),
        (["in.png", "--device", "dlp4500"], 1, "unknown device 'dlp4500'; choose from dlp2010"),
        (["in.png", "--cycle", "50,20,20"], 1, "sums to 90"),
        (["in.png", "--cycle", "120,-10,-10"], 1, "0 or more"),
        (["in.png", "--cycle", "50,50"], 2, "three shares"),
        (["in.png", "--bits", "17"], 2, "--bits"),
        (["in.png", "--gamma", "nan"], 2, "--gamma"),
        (["in.png", "--rate", "0"], 2, "--rate"),
        (["in.png", "--fit", "covr"], 2, "did you mean cover"),
        (["in.png", "--compress", "gzip"], 2, "--compress"),
        (["in.png", "--gama", "1"], 2, "--gamma"),
        ([], 2, "INPUT"),
    ],
)
def test_bad_input_gives_one_line_and_no_output(arguments, code, cause):
    Path("cut.png").write_bytes(flat_image("in.png", "red").read_bytes()[:-40])
    Path("junk.mp4").write_bytes(bytes(range(256)) * 9)
    Path("notes.txt").write_text("Some notes on the show.\n" * 200)
    Path("empty.png").touch()
    assert cause in refusal("convert", *arguments, "-o", "out.dmdp", expect=code)
    assert not list(Path().glob("out*"))


def test_python_names_the_nearest_option():
    with pytest.raises(dmdplanes.Error, match="did you mean gamma"):
        dmdplanes.Renderer(gama=1)


def test_it_overwrites_only_with_force_and_never_its_input(tiny):
    before = flat_image("in.png", "red").read_bytes()
    Path("out.dmdp").write_text("precious")
    assert "--force" in refusal("convert", "in.png", "-o", "out.dmdp")
    refusal("convert", "absent.png", "-o", "out.dmdp", "--force")
    assert "both input and output" in refusal("convert", "in.png", "-o", "./in.png", "--force")
    assert "does not exist" in refusal("convert", "in.png", "-o", "nowhere/out.dmdp")
    assert (Path("out.dmdp").read_text(), Path("in.png").read_bytes()) == ("precious", before)
    run("convert", "in.png", "-o", "out.dmdp", "--force", "--device", tiny)
    run("info", "out.dmdp", "--verify")


def test_free_space_is_checked_first(monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=100_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    line = refusal("convert", SAMPLES / "clip.mp4", "-o", "out.dmdp")
    assert "559.9 MB" in line
    assert "100.0 MB is free" in line
    assert not os.listdir()
    run("convert", SAMPLES / "clip.mp4", "-o", "out.dmdp", "--duration", "0.1")


def test_progress_shows_on_a_terminal_only(tiny):
    command = [
        *PROCESS,
        "convert",
        counting_video("in.mkv"),
        "-o",
        "o.dmdp",
        "--force",
        "--device",
        tiny,
    ]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    screen, terminal = pytest.importorskip("pty").openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    shown = b""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=environment):
        os.close(terminal)
        with open(screen, "rb", 0) as reader, contextlib.suppress(OSError):  # As Linux ends it.
            while more := reader.read(65536):
                shown += more
    assert b"10 frames" in shown
    assert b"left" in shown


def test_a_dump_under_a_pictures_name_gets_a_notice(tiny):
    command = "convert", flat_image("in.png", "red"), "--device", tiny, "-o"
    assert "despite its name" in run(*command, "out.png").err
    assert "despite its name" not in run(*command, "out.bin").err


@pytest.mark.parametrize(("rate", "durations"), [(None, [0.5, 0.5]), (10, [0.1] * 10)])
def test_a_still_lasts_as_long_as_it_is_told(tiny, rate, durations):
    stills = [flat_image(f"{color}.png", color) for color in ("red", "blue")]
    dmdplanes.convert(stills, "out.dmdp", device=tiny, still_seconds="500 ms", rate=rate)
    with dmdplanes.open("out.dmdp") as dump:
        assert [frame.duration_s for frame in dump] == durations
        assert [frame.planes[0, 0].any() for frame in dump] == sorted(
            [True, False] * (len(durations) // 2)
        )[::-1]


def test_a_dump_that_leaves_memory_as_it_grows_has_the_same_bytes(tiny, monkeypatch):
    clip = noise_video("in.mkv", times_ms=range(0, 800, 40))
    dmdplanes.convert(clip, "cached.dmdp", device=tiny)
    advised = []
    monkeypatch.setattr("dmdplanes.system.output._CACHED_HEAD_BYTES", 64)
    monkeypatch.setattr("dmdplanes.system.output._WRITE_BEHIND_BYTES", 64)

    def refuse(*advice):
        advised.append(advice)
        raise OSError("not on this file system")

    for advise in (getattr(os, "posix_fadvise", refuse), refuse):
        monkeypatch.setattr(os, "posix_fadvise", advise, raising=False)
        monkeypatch.setattr(os, "POSIX_FADV_DONTNEED", 4, raising=False)
        dmdplanes.convert(clip, "sent.dmdp", device=tiny, force=True)
        assert Path("sent.dmdp").read_bytes() == Path("cached.dmdp").read_bytes()
    assert advised
