import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from dmdplanes.duty.library import cache
from dmdplanes.duty.measuring import meter
from dmdplanes.system import fingerprint
from support import ROOT
from support.command import run
from support.media import flat_image, noise, noise_video, write_image, write_video


@pytest.fixture
def opened(monkeypatch):
    """The names of the files that were opened to be decoded."""
    names, real = [], meter.open_source
    monkeypatch.setattr(
        meter, "open_source", lambda path, reading: names.append(path.name) or real(path, reading)
    )
    return names


def entries():
    return sorted(Path(os.environ["DMDPLANES_CACHE"]).iterdir())


def test_another_cycle_weight_or_idle_share_decodes_nothing(tiny, opened):
    inputs = [noise_video("a.mkv"), flat_image("b.png", "white")]
    Path("list.csv").write_text("path,plays\na.mkv,7\nb.png,2\n")
    options = {"device": tiny, "cycle": "30,50,20", "idle": 0.1, "threads": 1}
    expected = dmdplanes.estimate_duty("list.csv", cache=False, **options)
    assert not entries()
    dmdplanes.estimate_duty(inputs, device=tiny)
    opened.clear()
    again = dmdplanes.estimate_duty("list.csv", **options)
    assert not opened
    assert np.array_equal(again.on, expected.on)
    assert np.array_equal(again.longest_on_s, expected.longest_on_s)
    run("duty", "a.mkv", "--device", tiny, "--no-cache")
    assert opened == ["a.mkv"]


@pytest.mark.parametrize(
    "change",
    [
        *({"gamma": 2}, {"gain": 2}, {"bits": 3}, {"mono": True}, {"fit": "cover"}),
        *({"filter": "nearest"}, {"dither": "blue"}, {"shift": "best"}, {"rate": 7}),
        *({"start": 0.05}, {"duration": 0.1}, {"frames": 2}, {"matrix": "bt709"}),
        *({"range": "full"}, {"caic": True}, {"labb": True}, {"still_seconds": 1}),
    ],
    ids=str,
)
def test_a_changed_setting_is_never_served_stale(tiny_shifted, change):
    inputs = [noise_video("a.mkv", pixel_format="yuv420p"), flat_image("b.png", "gray")]
    before = dmdplanes.estimate_duty(inputs, device=tiny_shifted)
    after = dmdplanes.estimate_duty(inputs, device=tiny_shifted, **change)
    fresh = dmdplanes.estimate_duty(inputs, device=tiny_shifted, cache=False, **change)
    assert np.array_equal(after.on, fresh.on)
    assert not np.array_equal(after.on, before.on)


def test_a_changed_file_or_device_is_never_served_stale(tiny):
    status = flat_image("a.bmp", "black").stat()
    assert dmdplanes.estimate_duty("a.bmp", device=tiny).mean_on == 0
    os.utime(flat_image("a.bmp", "white"), ns=(status.st_atime_ns, status.st_mtime_ns))
    assert dmdplanes.estimate_duty("a.bmp", device=tiny).mean_on == 1
    Path(tiny).write_text("columns = 88\nrows = 24\n")
    assert dmdplanes.estimate_duty("a.bmp", device=tiny).mean_on == 0.5


def test_a_damaged_entry_is_computed_again(tiny, opened):
    expected = dmdplanes.estimate_duty(noise_video("a.mkv"), device=tiny).on
    [entry] = entries()
    sound = entry.read_bytes()
    for damaged in (b"", sound[:-1], sound[:999] + bytes([sound[999] ^ 1]) + sound[1000:]):
        entry.write_bytes(damaged)
        assert np.array_equal(dmdplanes.estimate_duty("a.mkv", device=tiny).on, expected)
        assert entry.read_bytes() == sound
    assert len(opened) == 4


def test_an_interrupted_run_resumes(tiny, opened, monkeypatch):
    inputs = [flat_image(f"{name}.png", name) for name in ("red", "green", "blue")]
    counted = meter.open_source

    def interrupt(path, reading):
        if path.name == "blue.png":
            raise KeyboardInterrupt
        return counted(path, reading)

    with monkeypatch.context() as patch:
        patch.setattr(meter, "open_source", interrupt)
        run("duty", *inputs, "--device", tiny, "--threads", 1, expect=130)
    run("duty", *inputs, "--device", tiny)
    assert opened == ["red.png", "green.png", "blue.png"]


def test_notices_come_back_with_the_sums(tiny):
    write_image("a.png", noise(24, 44) % 2)
    for _ in range(2):
        assert "only 0 and 1" in run("duty", "a.png", "--device", tiny).err


def test_the_cap_holds_and_a_large_library_still_gains(monkeypatch, opened):
    Path("own.toml").write_text("columns = 256\nrows = 144")
    monkeypatch.setenv("DMDPLANES_CACHE_MB", "1")
    old, new = (
        [write_image(f"{n}.png", noise(144, 256, 3, seed=n)) for n in range(k, k + 20)]
        for k in (0, 20)
    )
    for inputs in (old, new, new):
        opened.clear()
        outcome = run("duty", *inputs, "--device", "own.toml", "--threads", 1)
        assert 500_000 < sum(entry.stat().st_size for entry in entries()) <= 1_000_000
        assert "cache is full" in outcome.err
    assert len(opened) == 20 - len(entries())


def test_an_unwritable_cache_is_a_notice(tiny, monkeypatch):
    monkeypatch.setenv("DMDPLANES_CACHE", f"{tiny}/below-a-file")
    assert "cannot write the cache" in run("duty", flat_image("a.png", "red"), "--device", tiny).err


def test_runs_that_write_one_entry_at_once(tiny, opened):
    clip = noise_video("a.mkv")
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda _: dmdplanes.estimate_duty(clip, device=tiny), range(8)))
    opened.clear()
    assert np.array_equal(dmdplanes.estimate_duty(clip, device=tiny).on, results[0].on)
    assert (len(entries()), opened) == (1, [])


def test_a_file_that_reads_other_files_is_never_served_stale(tiny):
    Path("list.ffconcat").write_text("ffconcat version 1.0\nfile a.mkv\nfile b.mkv\n")
    write_video("a.mkv", np.zeros((3, 24, 44, 3), np.uint8))
    for gray, expected in ((0, 0), (255, 0.5)):
        write_video("b.mkv", np.full((3, 24, 44, 3), gray, np.uint8))
        assert dmdplanes.estimate_duty("list.ffconcat", device=tiny).mean_on == expected


@pytest.mark.parametrize("changed", ["python", "native", "library"])
def test_what_other_code_cached_is_not_served(tiny, opened, monkeypatch, request, changed):
    def forget():
        fingerprint.source_fingerprint.cache_clear()
        cache._code_identity.cache_clear()

    request.addfinalizer(forget)
    package = shutil.copytree(ROOT / "pipeline/dmdplanes", Path("copy"))
    monkeypatch.setattr(fingerprint, "_PACKAGE", package)
    clip = noise_video("a.mkv")
    for _ in range(2):
        forget()
        dmdplanes.estimate_duty(clip, device=tiny)
    assert len(opened) == 1
    if changed == "python":
        with open(package / "model/spans.py", "a") as source:
            source.write("# A fault was fixed.")
    elif changed == "native":
        monkeypatch.setattr(cache, "native_fingerprint", lambda: "rebuilt")
    else:
        monkeypatch.setattr(cache, "package_versions", lambda: "av 99")
    forget()
    dmdplanes.estimate_duty(clip, device=tiny)
    assert len(opened) == 2


def test_making_room_removes_only_entries(tiny, monkeypatch):
    dmdplanes.estimate_duty(noise_video("a.mkv"), device=tiny)
    folder = Path(os.environ["DMDPLANES_CACHE"])
    own = [folder / name for name in ("0" * 32 + ".sums", "md5.sums", "novel.writing")]
    for path in own:
        path.write_text("precious" * 9)
        os.utime(path, (0, 0))
    [earlier] = set(entries()) - set(own)
    os.truncate(earlier, 10**6)
    monkeypatch.setenv("DMDPLANES_CACHE_MB", "1")
    dmdplanes.estimate_duty(noise_video("b.mkv"), device=tiny)
    assert earlier not in entries()
    assert set(own) < set(entries())


def test_a_few_large_frames_are_not_kept_but_a_still_is_kept_small():
    dmdplanes.estimate_duty([noise_video("a.mkv", 2), write_image("b.png", noise(1080, 1920, 3))])
    [entry] = entries()
    assert entry.stat().st_size < 1920 * 1080 * 3.3


@pytest.mark.parametrize("threads", [1, 4])
def test_a_file_is_measured_once_however_often_it_is_named(tiny, opened, threads):
    write_video("white.mkv", np.full((2, 24, 44, 3), 255, np.uint8), rate=1)
    flat_image("white.png", "white")
    Path("link.png").symlink_to(flat_image("black.png", "black"))
    rows = "white.mkv,4\nwhite.png,3\nblack.png,1\nlink.png,2\nwhite.png,5\n"
    Path("log.csv").write_text("path,seconds\n" + rows * 20)
    duty = dmdplanes.estimate_duty("log.csv", device=tiny, cache=False, threads=threads)
    assert sorted(opened) == ["black.png", "white.mkv", "white.png"]
    assert (duty.on == 12 / 15).all()
    assert (duty.longest_on_s.min(), duty.longest_off_s.max(), duty.frames) == (12, 3, 4)
    assert [(file.path, file.screen_s) for file in duty.files] == [
        ("white.mkv", 80),
        ("white.png", 160),
        ("black.png", 60),
    ]


def test_an_edit_through_a_memory_map_is_seen(tiny, monkeypatch):
    monkeypatch.setattr(cache, "_SAMPLE_BYTES", 200)
    stack = np.lib.format.open_memmap("in.npy", "w+", np.uint8, (10, 24, 44))
    stack[:] = 0
    assert dmdplanes.estimate_duty("in.npy", device=tiny).mean_on == 0
    stack[1:3] = 255  # Its pages are dirty already, so the file's times stay.
    assert dmdplanes.estimate_duty("in.npy", device=tiny).mean_on == pytest.approx(0.2)


def test_one_file_under_two_suffixes_is_read_as_each_says(tiny):
    Path("film.mjpeg").write_bytes(flat_image("a.jpg", "white").read_bytes() * 4)
    Path("still.jpg").symlink_to("film.mjpeg")
    for names in (["still.jpg", "film.mjpeg"], ["film.mjpeg"]):
        assert dmdplanes.estimate_duty(names, device=tiny).files[-1].frames == 4


def test_an_entry_larger_than_the_cap_pushes_out_no_other(monkeypatch):
    monkeypatch.setenv("DMDPLANES_CACHE_MB", "1")
    dmdplanes.estimate_duty(flat_image("flat.png", "red"), device="dlp2010")
    [kept] = entries()
    dmdplanes.estimate_duty(write_image("noise.png", noise(480, 854, 3)), device="dlp2010")
    assert entries() == [kept]


def test_a_cycle_that_leaves_out_a_color_is_not_served_the_dwell_times_of_all(tiny):
    clip = write_video("yellow.mkv", np.full((2, 24, 44, 3), (255, 255, 0), np.uint8), rate=1)
    longest_s = [
        dmdplanes.estimate_duty(clip, device=tiny, cycle=cycle).longest_on_s.max()
        for cycle in ("50,20,30", "50,50,0")
    ]
    assert longest_s == [0, 2]


def test_a_full_cache_is_not_read_through_for_each_new_file(monkeypatch):
    Path("own.toml").write_text("columns = 64\nrows = 36")
    monkeypatch.setenv("DMDPLANES_CACHE_MB", "1")
    stills = [write_image(f"{n}.bmp", noise(36, 64, 3, seed=n)) for n in range(180)]
    dmdplanes.estimate_duty(stills[:150], device="own.toml")
    before, looked_at, is_entry = entries(), [], cache._is_entry
    monkeypatch.setattr(cache, "_is_entry", lambda path: looked_at.append(path) or is_entry(path))
    dmdplanes.estimate_duty(stills[150:], device="own.toml")
    assert len(set(entries()) - set(before)) == 30
    assert len(looked_at) < 4 * len(before)
    assert 900_000 < sum(entry.stat().st_size for entry in entries()) <= 1_000_000


def test_entries_that_are_stored_side_by_side_keep_to_the_cap(monkeypatch):
    Path("own.toml").write_text("columns = 256\nrows = 144")
    monkeypatch.setenv("DMDPLANES_CACHE_MB", "1")
    monkeypatch.setattr(cache, "_RECOUNT_SHARE", 0)
    monkeypatch.setattr(cache, "_mark_used", lambda _: time.sleep(0.05))  # Just before the rename.
    stills = [write_image(f"{n}.bmp", noise(144, 256, 3, seed=n)) for n in range(16)]
    dmdplanes.estimate_duty(stills, device="own.toml", threads=8)
    assert 850_000 < sum(entry.stat().st_size for entry in entries()) <= 1_000_000


def test_making_room_spares_what_this_run_has_used(monkeypatch, opened):
    Path("own.toml").write_text("columns = 256\nrows = 144")
    monkeypatch.setenv("DMDPLANES_CACHE_MB", "1")
    monkeypatch.setattr(cache, "_RECOUNT_SHARE", 9)
    stills = [write_image(f"{n}.bmp", noise(144, 256, 3, seed=n)) for n in range(11)]
    for numbers in (range(8), [8, 1, 9, 10], [1]):
        opened.clear()
        dmdplanes.estimate_duty([stills[n] for n in numbers], device="own.toml", threads=1)
    assert not opened
