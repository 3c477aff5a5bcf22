"""Pictures taken at chosen times are those that reading the whole video shows then."""

import random
from fractions import Fraction
from pathlib import Path

import pytest

from dmdplanes.media.recognize import open_source
from dmdplanes.media.source import ReadContext
from dmdplanes.model.settings import Settings
from support.media import noise_video
from support.recordings import stream_copy, with_sound

X264 = "keyint=12:scenecut=0:b-adapt=0:bframes=3"
CODINGS = {
    "h264": {"codec": "libx264", "x264-params": X264},
    "h264, open groups": {"codec": "libx264", "x264-params": f"{X264}:open-gop=1"},
    "h264, interlaced": {"codec": "libx264", "x264-params": f"{X264}:tff=1"},
    "hevc": {"codec": "libx265", "x265-params": f"{X264}:log-level=none", "preset": "ultrafast"},
    "mpeg2": {"codec": "mpeg2video", "bf": "2", "g": "9", "sc_threshold": "1000000000"},
    "mpeg4": {"codec": "mpeg4", "bf": "2", "g": "9", "sc_threshold": "1000000000"},
    "intra": {"codec": "ffv1", "g": "1"},
}


def opened(path, threads=2):
    return open_source(Path(path), ReadContext(Settings.of({"threads": threads})))


def check_against_whole(path, threads=2):
    source = opened(path, threads)
    whole = [(span.start_s, span.end_s, span.load().planes[0].tobytes()) for span in source.spans()]
    assert source.seeking().seconds == whole[-1][1]
    assert source.seeking().frames == pytest.approx(len(whole), rel=0.4)
    edges_s = [
        time_s for start_s, end_s, _ in whole for time_s in (start_s, end_s - Fraction(1, 10**6))
    ]
    chance = random.Random(1)
    for times_s in (edges_s, *(sorted(chance.sample(edges_s, count)) for count in (1, 3, 3, 9))):
        expected = [next(data for _, end_s, data in whole if time_s < end_s) for time_s in times_s]
        assert [each.planes[0].tobytes() for each in source.pictures_at(times_s)] == expected


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize(("name", "threads", "first"), [("in.mp4", 1, 0), ("in.mkv", 2, 250)])
def test_each_coding(name, threads, first, coding):
    ticks = [first + tick + 20 * (tick > 30) for tick in range(50)]
    options = {"pixel_format": "yuv420p", "ticks": ticks, **CODINGS[coding]}
    # x265 overruns its own memory on a much smaller picture.
    check_against_whole(noise_video(name, 50, (64, 96), **options), threads)


def test_stamps_in_decoding_order_and_a_held_last_frame():
    clip = noise_video("in.avi", 50, (32, 48), pixel_format="yuv420p", **CODINGS["h264"])
    check_against_whole(stream_copy(clip, "copy.mp4"))
    check_against_whole(with_sound("copy.mp4", "sound.mp4", 5))


def test_what_cannot_be_sought_in():
    clip = noise_video("in.mkv", 20)
    clip.write_bytes(clip.read_bytes()[:-9000])
    assert opened(clip).seeking() is None
    assert (
        opened(noise_video("in.ts", codec="mpeg2video", pixel_format="yuv420p")).seeking() is None
    )
