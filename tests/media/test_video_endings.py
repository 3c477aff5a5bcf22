"""How long the last frame lasts, and files that only seem to be cut short."""

import os
import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

import dmdplanes
from support.command import run
from support.media import H264, noise_video
from support.planes import shown
from support.recordings import joined, numbered, numbers_and_lengths, piped, with_sound

ROUTES = [Path, pytest.param(piped, marks=pytest.mark.skipif(os.name == "nt", reason="no FIFOs"))]
IDLE_TIMES_S = [0, 0.04, 0.08, 0.12, 10]


def matroska_recording(end_ms, codec="libx264", states_durations=False):
    """As screen recorders write it: with no frame durations, unless asked."""
    path = numbered("in.mkv", range(5), codec, times_s=IDLE_TIMES_S)
    data = bytearray(path.read_bytes())
    if not states_durations:
        at = data.index(b"\x23\xe3\x83\x84")  # DefaultDuration gives way to a Void.
        data[at : at + 8] = b"\xec\x86" + bytes(6)
    at = data.index(b"\x44\x89\x88")
    data[at : at + 11] = (
        b"\x44\x89\x88" + struct.pack(">d", end_ms) if end_ms else b"\xec\x89" + bytes(9)
    )
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("codec", ["libx264", "mpeg4", "ffv1"])
@pytest.mark.parametrize(
    ("end_ms", "last_s"), [(10_040, 0.04), (10_500, 0.5), (17_000, 7), (10_000, 0.04)]
)
def test_a_last_frame_with_no_duration_lasts_to_the_stated_end(tiny, codec, end_ms, last_s, caplog):
    lengths_s = numbers_and_lengths(matroska_recording(end_ms, codec), tiny)[1]
    assert lengths_s == pytest.approx([0.04, 0.04, 0.04, 9.88, last_s])
    assert ("last frame stays" in caplog.text) == (last_s > 1)


def test_a_stated_duration_outranks_the_stated_end(tiny):
    clip = matroska_recording(17_000, states_durations=True)
    assert numbers_and_lengths(clip, tiny)[1][-1] == 0.04


@pytest.mark.parametrize(("name", "codec"), [("in.flv", "flv"), ("in.wmv", "wmv2")])
def test_formats_that_have_no_frame_durations(tiny, name, codec):
    clip = numbered(name, range(5), codec, times_s=IDLE_TIMES_S)
    assert sum(numbers_and_lengths(clip, tiny)[1]) == pytest.approx(10.04)


def test_the_end_of_the_original_is_not_that_of_a_shortened_flv(tiny):
    clip = numbered("in.flv", range(70), "flv")
    clip.write_bytes(clip.read_bytes()[: frame_offsets(clip)[10]])
    assert numbers_and_lengths(clip, tiny)[1] == [0.04] * 10


def test_frames_with_no_stamps_are_no_time_without_video(tiny, caplog):
    clip = with_sound(numbered("in.ts", [9] * 125, "libx264", 2, gop=250), "in.mpg", 5)
    assert sum(numbers_and_lengths(clip, tiny)[1]) == pytest.approx(5)
    assert "sound" not in caplog.text


@pytest.mark.parametrize("container", ["mp4", "mov", "mkv", "ts", "mpg", "avi", "wmv", "nut"])
def test_the_last_frame_stays_while_the_sound_goes_on(tiny, container, caplog):
    video = numbered("video.mp4", range(25), "mpeg2video", gop=2)
    numbers, lengths_s = numbers_and_lengths(with_sound(video, f"a.{container}", 1.6), tiny)
    if container != "wmv":  # Whose frames have no durations.
        assert (sum(lengths_s), caplog.text) == (pytest.approx(1, abs=0.05), "")
    clip = with_sound(video, f"b.{container}", 6)
    numbers, lengths_s = numbers_and_lengths(clip, tiny)
    assert numbers == list(range(25))
    assert sum(lengths_s) == pytest.approx(6, abs=0.06)
    assert "sound goes on" in caplog.text
    assert numbers_and_lengths(clip, tiny, start=5) == ([24], [pytest.approx(1, abs=0.06)])
    quick = dmdplanes.estimate_duty(clip, device=tiny, quick=True)
    assert quick.duration_s == pytest.approx(6, abs=0.06)


def test_the_sound_of_an_earlier_recording_holds_no_frame(tiny):
    first = with_sound(numbered("a.mp4", range(70), "mpeg2video", rate=10), "a.ts", 7)
    second = numbered("b.ts", range(10), "mpeg2video", rate=10)
    assert numbers_and_lengths(joined("in.ts", first, second), tiny)[1][-1] == pytest.approx(0.1)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("codec", "b_frames"), [("mpeg4", 0), ("mpeg4", 2), ("libx264", 2)])
def test_empty_chunks_at_the_end_of_an_avi_repeat_its_last_frame(tiny, codec, b_frames, route):
    data = numbered("in.avi", range(10), codec, b_frames, rate=10).read_bytes()
    movi, index, empty = data.index(b"movi") - 4, data.rindex(b"idx1"), b"00dc\0\0\0\0" * 40
    data = bytearray(data[:index] + empty + data[index:])
    struct.pack_into("<I", data, movi, index + len(empty) - movi - 4)
    struct.pack_into("<I", data, 4, len(data) - 8)
    Path("in.avi").write_bytes(data)
    assert numbers_and_lengths(route("in.avi"), tiny) == (list(range(10)), [0.1] * 9 + [4.1])


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", ["in.ivf", "in.mkv", "in.nut"])
def test_empty_packets_at_the_end_repeat_the_last_frame(tiny, name, route):
    with (
        av.open(numbered("in.webm", range(10), "libvpx-vp9", rate=10)) as old,
        av.open(name, "w") as new,
    ):
        stream = new.add_stream_from_template(old.streams.video[0], opaque=True)
        coded = [bytes(packet) for packet in old.demux() if packet.size]
        for tick, data in enumerate([*coded, *[b""] * 40]):
            packet = av.Packet(data)
            packet.stream, packet.time_base = stream, Fraction(1, 10)
            packet.pts, packet.dts, packet.duration, packet.is_keyframe = tick, tick, 1, not tick
            new.mux(packet)
    assert numbers_and_lengths(route(name), tiny)[1] == [0.1] * 9 + [4.1]


def frame_offsets(name):
    with av.open(name) as container:
        return [packet.pos for packet in container.demux(video=0) if packet.size]


@pytest.mark.parametrize(
    ("name", "packet_bytes", "options"),
    [
        ("in.ts", 188, {"codec": "libx264", "bf": "0"}),
        ("in.ts", 188, {"codec": "libx264", "bf": "0", "muxing": {"omit_video_pes_length": "0"}}),
        ("in.ts", 188, {"codec": "libx264", "g": "1", "coder": "cavlc"}),
        ("in.ts", 188, {"codec": "libx265", "x265-params": "bframes=0:log-level=none:wpp=0"}),
        ("in.ts", 188, {"codec": "mpeg2video", "qmax": "2"}),
        ("in.m2ts", 192, {"codec": "libx264", "bf": "0"}),
        ("in.vob", 2048, {"codec": "mpeg2video", "qmax": "2"}),
    ],
)
def test_a_stopped_recording_is_its_whole_frames(tiny, name, packet_bytes, options, caplog):
    clip = noise_video(name, 6, (96, 128), pixel_format="yuv420p", **options)
    whole, data, start = shown(clip, tiny), clip.read_bytes(), frame_offsets(name)[-1]
    assert not caplog.text
    for share, route in ((0.3, Path), (0.7, Path if os.name == "nt" else piped)):
        end = start + int((len(data) - start) * share * 0.8)
        clip.write_bytes(data[: end + -end % packet_bytes])
        assert np.array_equal(shown(route(clip), tiny), whole[:5])
        assert "stopped inside its last frame" in caplog.text
        caplog.clear()
    clip.write_bytes(data[: end + -end % packet_bytes + 99])
    assert "cut short" in run("duty", name, "--device", tiny, expect=1).err


def test_damage_in_a_whole_last_frame_is_no_stop(tiny):
    data = bytearray(noise_video("in.ts", 6, (96, 128), **H264).read_bytes())
    at = frame_offsets("in.ts")[-1] + 188 * 5
    Path("in.ts").write_bytes(data[:at] + data[at + 188 * 9 :])
    assert "damaged" in run("duty", "in.ts", "--device", tiny, expect=1).err


@pytest.mark.parametrize("flags", ["faststart", "frag_keyframe+empty_moov+skip_trailer"])
@pytest.mark.parametrize("excess", [1, 8, 2**30])
def test_an_mdat_that_is_stated_too_long(tiny, flags, excess):
    clip = noise_video("in.mp4", 9, g="3", **H264, muxing={"movflags": flags})
    whole, data = shown(clip, tiny), bytearray(clip.read_bytes())
    at = data.rindex(b"mdat") - 4
    struct.pack_into(">I", data, at, len(data) - at + excess)
    clip.write_bytes(data)
    assert np.array_equal(shown(clip, tiny), whole)
    clip.write_bytes(data[:-1])
    assert "cut short" in run("duty", clip, "--device", tiny, expect=1).err


def test_an_mdat_that_hides_later_fragments_is_reported(tiny):
    clip = noise_video("in.mp4", 9, g="3", **H264, muxing={"movflags": "frag_keyframe+empty_moov"})
    data = bytearray(clip.read_bytes())
    struct.pack_into(">I", data, data.index(b"mdat") - 4, 2**30)
    clip.write_bytes(data)
    assert "cut short" in run("duty", clip, "--device", tiny, expect=1).err


def test_an_avi_that_is_stated_too_long(tiny):
    data = bytearray(noise_video("in.avi").read_bytes())
    struct.pack_into("<I", data, 4, len(data))
    Path("in.avi").write_bytes(data)
    assert len(shown("in.avi", tiny)) == 6
