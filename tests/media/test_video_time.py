"""The order and the times of frames, against what was written."""

import random
from fractions import Fraction
from itertools import product

import av
import numpy as np
import pytest

import dmdplanes
from support.command import run
from support.media import counting_video
from support.recordings import joined, numbered, numbers_and_lengths, stream_copy

RATE = 10
CONTAINERS = {
    "libx264": (
        "avi",
        "wmv",
        "mp4",
        "mov",
        "mkv",
        "ts",
        "mpg",
        "flv",
        "avi>mp4",
        "avi>mkv",
        "wmv>mp4",
    ),
    "libx265": ("mp4", "mkv", "ts"),
    "mpeg4": ("avi", "wmv", "mp4", "mkv", "ts", "avi>mp4", "wmv>mp4"),
    "mpeg2video": ("avi", "wmv", "mov", "mkv", "ts", "mpg", "avi>mp4"),
}


@pytest.mark.parametrize(
    ("codec", "container", "b_frames"),
    [(codec, *rest) for codec, names in CONTAINERS.items() for rest in product(names, (0, 1, 3))],
)
def test_frames_seconds_and_start(tiny, codec, container, b_frames):
    chance = random.Random(f"{codec} {container} {b_frames}")
    count, gop, first = chance.randint(62, 70), chance.randint(8, 20), chance.randint(41, 60)
    written, _, copied = container.partition(">")
    start_s = 0 if written == "avi" else chance.choice([0, 3, 500])  # AVI has no start time.
    clip = numbered(f"in.{written}", range(count), codec, b_frames, start_s, RATE, gop)
    clip = stream_copy(clip, f"copy.{copied}") if copied else clip
    numbers, lengths_s = numbers_and_lengths(clip, tiny)
    assert numbers == list(range(count))
    assert lengths_s == pytest.approx([1 / RATE] * count, abs=0.001)
    for number in (first, first - 35):  # The later one seeks, where the container can.
        assert numbers_and_lengths(clip, tiny, start=Fraction(number, RATE))[0] == list(
            range(number, count)
        )


def test_the_longest_run_of_b_frames(tiny):
    clip = numbered("in.avi", range(60), "libx264", b_frames=16, gop=60)
    assert numbers_and_lengths(clip, tiny) == (list(range(60)), [0.04] * 60)


@pytest.mark.parametrize(
    ("b_frames", "starts_s"),
    [(0, (0, 3600, 0)), (2, (3600, 0, 14)), (0, (0, 0)), (2, (50, 20, 90_000))],
)
@pytest.mark.parametrize("codec", ["mpeg2video", "libx264"])
@pytest.mark.parametrize("container", ["ts", "mpg", "m2ts", "vob"])
def test_joined_recordings(tiny, container, codec, b_frames, starts_s, caplog):
    parts = [
        numbered(f"{part}.{container}", range(23 * part, 23 * part + 23), codec, b_frames, start_s)
        for part, start_s in enumerate(starts_s)
    ]
    numbers, lengths_s = numbers_and_lengths(joined(f"in.{container}", *parts), tiny)
    assert numbers == list(range(23 * len(parts)))
    assert lengths_s == pytest.approx([0.04] * len(numbers))
    assert "jump" in caplog.text


@pytest.mark.parametrize("codec", ["mpeg1video", "mpeg2video", "mpeg4", "libx264", "libx265"])
def test_joined_recordings_of_two_sizes(tiny, codec):
    first = numbered("a.ts", range(23), codec, b_frames=2)
    second = numbered("b.ts", range(23, 46), codec, b_frames=2, size=(64, 80))
    assert numbers_and_lengths(joined("in.ts", first, second), tiny) == (
        list(range(46)),
        [0.04] * 46,
    )


def test_joined_recordings_whose_tracks_are_numbered_differently(tiny):
    first = numbered("a.ts", range(23), "libx264")
    second = numbered("b.ts", range(23, 46), "libx264", muxing={"mpegts_start_pid": "999"})
    numbers = numbers_and_lengths(joined("in.ts", first, second), tiny)[0]
    assert {*numbers, 22} == set(range(46))  # FFmpeg drops the packet that it held at the change.


def test_a_joined_recording_that_begins_between_key_frames(tiny):
    first = numbered("a.ts", range(23), "libx264")
    second = numbered("b.ts", range(30, 60), "libx264", start_s=900)
    with av.open(second) as container:
        offset = [packet.pos for packet in container.demux(video=0)][5]
    second.write_bytes(second.read_bytes()[offset:])
    numbers, lengths_s = numbers_and_lengths(joined("in.ts", first, second), tiny)
    assert numbers == [*range(23), *range(42, 60)]
    assert set(lengths_s) == {0.04}


def test_a_short_break_in_a_recording_is_a_long_frame(tiny, caplog):
    parts = [numbered(f"{start_s}.ts", range(23), "libx264", 0, start_s) for start_s in (1, 6)]
    assert sum(numbers_and_lengths(joined("in.ts", *parts), tiny)[1]) == pytest.approx(5.92)
    assert "gap" in caplog.text


@pytest.mark.parametrize(
    ("name", "times_s"), [("in.ts", [0, 20, 50, 65, 85]), ("in.mkv", [0, 0.04, 600, 600.04])]
)
def test_long_frames_that_are_no_jumps(tiny, name, times_s, caplog):
    clip = numbered(name, range(len(times_s)), "libx264", times_s=times_s)
    assert numbers_and_lengths(clip, tiny)[1][:-1] == pytest.approx(np.diff(times_s))
    assert not caplog.text


def test_quick_does_not_count_a_jump(tiny):
    parts = [numbered(f"{at}.ts", range(50), "libx264", 0, at, gop=4) for at in (0, 3600)]
    duty = dmdplanes.estimate_duty(joined("in.ts", *parts), device=tiny, quick=True)
    assert duty.duration_s == pytest.approx(4)


@pytest.mark.parametrize(
    "muxing", [{"mpegts_service_id": "7"}, {"mpegts_pmt_start_pid": "4352"}], ids=str
)
def test_a_short_recording_on_another_track_is_not_lost_in_silence(tiny, muxing):
    first = numbered("a.ts", [*range(50)] * 5, "libx264")
    second = numbered("b.ts", range(20), "libx264", muxing={"mpegts_start_pid": "512", **muxing})
    assert run("convert", first, "-o", "a.dmdp", "--device", tiny).err == ""
    outcome = run("convert", joined("in.ts", first, second), "-o", "b.dmdp", "--device", tiny)
    assert "another track goes on" in outcome.err


def test_time_comes_from_timestamps(tiny):
    clip = counting_video("in.mkv", 4, rate=1000, times_ms=[10_000, 10_033, 10_500, 10_520])
    dmdplanes.convert(clip, "out.dmdp", device=tiny)
    with dmdplanes.open("out.dmdp") as dump:
        times = [(frame.time_s, frame.duration_s) for frame in dump]
    assert times == [(0, 0.033), (0.033, 0.467), (0.5, 0.02), (0.52, 0.02)]
