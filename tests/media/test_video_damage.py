"""A video that is cut short or damaged never passes as whole."""

from pathlib import Path

import av
import numpy as np
import pytest

import dmdplanes
from support.command import run
from support.media import H264, noise, noise_video


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("in.mp4", {**H264, "muxing": {"movflags": "faststart"}}),
        ("in.mp4", {**H264, "g": "5", "muxing": {"movflags": "frag_keyframe+empty_moov"}}),
        ("in.mkv", H264),
        ("in.mkv", {"muxing": {"live": "1"}}),
        ("in.avi", {"codec": "mjpeg", "pixel_format": "yuvj420p"}),
        ("in.ts", H264),
        ("in.y4m", {"codec": "wrapped_avframe", "pixel_format": "yuv420p"}),
    ],
)
def test_a_cut_short_video_never_passes_as_complete(tiny, name, options):
    whole = noise_video(name, 40, size=(48, 64), **options).read_bytes()
    assert dmdplanes.convert(name, "whole.dmdp", device=tiny).frames == 40
    for share in (0.45, 0.7, 0.9):
        Path(name).write_bytes(whole[: int(len(whole) * share) | 1])
        outcome = run("convert", name, "-o", "out.dmdp", "--device", tiny, expect=1)
        with dmdplanes.open("out.dmdp.partial") as dump:
            assert not dump.complete
            assert 40 * share - 9 <= len(dump) < 40
            assert f"only {len(dump)} frames" in outcome.err
        assert not Path("out.dmdp").exists()
        Path("out.dmdp.partial").unlink()


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts"])
def test_damage_in_the_middle_is_reported(tiny, name):
    data = bytearray(noise_video(name, 40, size=(96, 128), **H264).read_bytes())
    middle = len(data) // 2
    data[middle : middle + 9000] = bytes(9000)
    Path(name).write_bytes(data)
    assert "damaged" in run("convert", name, "-o", "out.dmdp", "--device", tiny, expect=1).err


def packet_offsets(name):
    with av.open(name) as container:
        return [packet.pos for packet in container.demux(video=0) if packet.size]


@pytest.mark.parametrize("threads", [1, 2, 12])
@pytest.mark.parametrize("from_end", [1, 2, 3, 5, 9])
def test_damage_in_the_last_frames_is_reported(tiny, threads, from_end):
    data = bytearray(noise_video("in.mp4", 30, g="7", **H264).read_bytes())
    data[packet_offsets("in.mp4")[-from_end]] = 0x7F  # The length of its first NAL unit.
    Path("in.mp4").write_bytes(data)
    options = "--device", tiny, "--threads", threads
    assert "damaged" in run("convert", "in.mp4", "-o", "out.dmdp", *options, expect=1).err


@pytest.mark.parametrize("frame", [3, 15, 28])
@pytest.mark.parametrize("junk", [0, 0x91])
def test_frames_missing_from_a_matroska_file_are_reported(tiny, frame, junk):
    data = bytearray(noise_video("in.mkv", 30).read_bytes())
    offsets = packet_offsets("in.mkv")
    data[offsets[frame] - 3 : offsets[frame] + 1] = [junk] * 4  # Its block's name and size.
    Path("in.mkv").write_bytes(data)
    said = run("convert", "in.mkv", "-o", "out.dmdp", "--device", tiny, expect=1).err
    assert f"only {frame} frames" in said


@pytest.mark.parametrize("name", ["in.mpg", "in.vob", "in.wmv", "in.flv"])
def test_more_containers_that_are_cut_short(tiny, name):
    whole = noise_video(name, 30, size=(48, 64), **H264).read_bytes()
    assert dmdplanes.estimate_duty(name, device=tiny).frames == 30
    for share in np.linspace(0.3, 0.9, 7):
        Path(name).write_bytes(whole[: int(len(whole) * share) | 1])
        assert name in run("duty", name, "--device", tiny, expect=1).err


@pytest.mark.parametrize(
    "options",
    [{"codec": "libx264", "x264-params": "b-adapt=0:bframes=3"}, {"codec": "mpeg4", "bf": "2"}],
)
def test_threads_miss_no_damage_that_one_thread_finds(tiny, options):
    whole = noise_video("in.mp4", 24, (240, 320), pixel_format="yuv420p", **options).read_bytes()
    with av.open("in.mp4") as container:
        packets = [(packet.pos, packet.size) for packet in container.demux(video=0) if packet.size]

    def is_refused(threads):
        try:
            dmdplanes.convert("in.mp4", "out.dmdp", device=tiny, threads=threads)
        except dmdplanes.Error:
            Path("out.dmdp.partial").unlink(missing_ok=True)
            return True
        return False

    found = 0
    for offset, size in packets[:-8:3] + packets[-8:]:  # The last ones are the hard case.
        data = bytearray(whole)
        data[offset + size // 2 : offset + size // 2 + 64] = noise(64).tobytes()
        Path("in.mp4").write_bytes(data)
        if is_refused(threads=1):
            found += 1
            assert all(is_refused(threads=4) for _ in range(2)), offset
    assert found > 5


@pytest.mark.parametrize(("name", "codec"), [("in.flv", "libx264"), ("in.ivf", "libvpx")])
def test_a_cut_inside_any_packet_is_reported(tiny, name, codec):
    whole = noise_video(name, 12, codec=codec, pixel_format="yuv420p").read_bytes()
    with av.open(name) as container:
        packets = [packet for packet in container.demux() if packet.size]
        middles = [packet.pos + packet.size // 2 for packet in packets[4:]]
    assert dmdplanes.convert(name, "whole.dmdp", device=tiny).frames == 12
    for middle in middles:
        Path(name).write_bytes(whole[:middle])
        with pytest.raises(dmdplanes.Error):
            dmdplanes.convert(name, "cut.dmdp", device=tiny)


def test_a_header_that_asks_for_too_much_is_no_lack_of_memory(tiny):
    data = bytearray(noise_video("in.mp4", **H264).read_bytes())
    data[data.index(b"stts") + 8] = 0x3F  # How many entries that table has.
    Path("bad.mp4").write_bytes(data)
    assert len(dmdplanes.estimate_duty(["in.mp4", "bad.mp4"], device=tiny).skipped) == 1
