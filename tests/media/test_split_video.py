"""HLS lists and DVD titles, each of which is one video in many pieces."""

import socket
from pathlib import Path

import av
import numpy as np
import pytest

import dmdplanes
from support.command import refusal, run
from support.media import noise_video
from support.planes import shown
from support.recordings import numbered, numbers_and_lengths

KINDS = {
    "ts": {},
    "ts ranges": {"hls_flags": "single_file"},
    "mp4": {"hls_segment_type": "fmp4"},
    "mp4 ranges": {"hls_segment_type": "fmp4", "hls_flags": "single_file"},
    "still live": {"hls_flags": "omit_endlist"},
}
WHOLE = list(range(40)), pytest.approx([0.1] * 40)


def hls(folder="show", numbers=range(40), size=(32, 48), **options):
    """By FFmpeg's own segmenter, a second to a segment."""
    Path(folder).mkdir(parents=True)
    source = numbered("source.mp4", numbers, "libx264", 2, rate=10, gop=10, size=size)
    options = {"hls_time": "1", "hls_list_size": "0", **options}
    path = Path(folder, "list.m3u8")
    with av.open(source) as old, av.open(str(path), "w", container_options=options) as new:
        stream = new.add_stream_from_template(old.streams.video[0], opaque=True)
        for packet in old.demux(video=0):
            if packet.size:
                packet.stream = stream
                new.mux(packet)
    source.unlink()
    return path


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("kind", KINDS)
def test_a_list_and_its_folder_are_one_video(tiny, kind, caplog):
    path = hls(**KINDS[kind])
    for given in (path, "show"):
        assert numbers_and_lengths(given, tiny) == WHOLE
        duty = dmdplanes.estimate_duty(given, device=tiny)
        assert (duty.frames, duty.duration_s, len(duty.files)) == (40, pytest.approx(4), 1)
    assert numbers_and_lengths(path, tiny, start=3)[0] == list(range(30, 40))
    assert not caplog.text


def test_ranges_may_follow_on_and_leave_parts_out(tiny):
    path = hls(**KINDS["ts ranges"])
    ranges = [line for line in path.read_text().split() if "BYTERANGE" in line]
    lines = [ranges[1], "list.ts?token=1", ranges[2].partition("@")[0], "l%69st.ts"]
    path.write_text("\r\n".join(["\ufeff#EXTM3U", "#EXT-X-TARGETDURATION:1", *lines]), "utf-8")
    assert numbers_and_lengths(path, tiny)[0] == list(range(10, 30))


@pytest.mark.parametrize("kind", ["ts", "mp4"])
def test_a_list_with_a_break(tiny, kind):
    texts = [
        hls(folder, numbers, size, **KINDS[kind])
        .read_text()
        .replace("\nlist", f"\n{folder}/list")
        .replace('URI="', f'URI="{folder}/')
        for folder, numbers, size in (("a", range(20), (32, 48)), ("b", range(20, 40), (64, 80)))
    ]
    Path("both.m3u8").write_text("#EXT-X-DISCONTINUITY\n".join(texts))
    assert numbers_and_lengths("both.m3u8", tiny) == WHOLE


def test_only_the_largest_variant_counts(tiny, caplog):
    hls("show/small", range(10))
    hls("show/large", size=(64, 96))
    Path("show/master.m3u8").write_text(
        '#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=9,CODECS="a,b",RESOLUTION=96x64\nlarge/list.m3u8\n'
        "#EXT-X-STREAM-INF:BANDWIDTH=99,RESOLUTION=48x32\nsmall/list.m3u8\n"
    )
    assert numbers_and_lengths("show/master.m3u8", tiny) == WHOLE
    assert "large/list.m3u8" in caplog.text
    assert dmdplanes.estimate_duty("show", device=tiny).frames == 40


@pytest.mark.parametrize(
    ("kind", "name"), [("ts", "list1.ts"), ("mp4", "list1.m4s"), ("ts ranges", "list.ts")]
)
def test_a_cut_or_missing_segment_is_reported(tiny, kind, name):
    path, segment = hls(**KINDS[kind]), Path("show", name)
    assert dmdplanes.estimate_duty(path, device=tiny).frames == 40
    segment.write_bytes(segment.read_bytes()[:-77])
    assert "cut short" in run("duty", path, "--device", tiny, expect=1).err
    segment.unlink()
    assert f"{name}, which it names, is missing" in refusal("duty", path)


@pytest.mark.parametrize("entry", ["list1.m4s", "init.mp4"])
def test_entries_never_reach_the_network(entry):
    path = hls(**KINDS["mp4"])
    with socket.create_server(("127.0.0.1", 0)) as listener:
        edit(path, entry, f"http://127.0.0.1:{listener.getsockname()[1]}/{entry}")
        assert "network address" in refusal("duty", path)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_an_encrypted_list_is_refused():
    edit(path := hls(), "#EXT-X-MEDIA-SEQUENCE:0", '#EXT-X-KEY:METHOD=AES-128,URI="key"')
    assert "encrypted" in refusal("duty", path)


def dvd(names):
    """A title, cut at sectors into these files."""
    options = {"codec": "mpeg2video", "pixel_format": "yuv420p", "bf": "2", "qmax": "2"}
    data = noise_video("whole.vob", 30, (48, 64), **options).read_bytes()
    Path("VIDEO_TS").mkdir()
    size = -(-len(data) // 2048 // len(names)) * 2048
    for number, name in enumerate(names):
        Path("VIDEO_TS", name).write_bytes(data[number * size :][:size])
    return [Path("VIDEO_TS", name) for name in names]


@pytest.mark.parametrize("name", ["VTS_01_{}.VOB", "vts_12_{}.vob"])
def test_a_dvd_title_is_read_once_however_it_is_named(tiny, name):
    parts = dvd([name.format(number) for number in (1, 2, 3)])
    whole = shown("whole.vob", tiny)
    for given in ("VIDEO_TS", parts, parts[0], "VIDEO_TS/*"):
        assert np.array_equal(shown(given, tiny), whole)
        assert dmdplanes.estimate_duty(given, device=tiny).frames == 30


def test_a_dvds_menus_are_passed_over_and_a_lost_part_is_reported(tiny, caplog):
    parts = dvd([f"VTS_01_{number}.VOB" for number in (1, 2, 3)])
    numbered("VIDEO_TS/VTS_01_0.VOB", range(3), "mpeg2video")
    numbered("VIDEO_TS/VTS_02_1.VOB", range(5), "mpeg2video")
    Path("VIDEO_TS/VTS_01_0.IFO").write_bytes(b"DVDVIDEO-VTS")
    assert dmdplanes.estimate_duty("VIDEO_TS", device=tiny).frames == 35
    assert "menus" in caplog.text
    assert "first part" not in caplog.text
    dmdplanes.convert(
        parts[0].with_name("VTS_02_1.VOB").rename("VTS_02_2.VOB"), "out.dmdp", device=tiny
    )
    assert "not the first part" in caplog.text
    parts[1].unlink()
    assert "missing" in refusal("duty", parts[0])


def test_lists_of_the_same_text_are_different_videos(tiny):
    dark, bright = hls("dark", [0] * 20), hls("bright", [70] * 20)
    assert dark.read_text() == bright.read_text()
    both = dmdplanes.estimate_duty([dark, bright], device=tiny).mean_on
    each = [dmdplanes.estimate_duty(path, device=tiny).mean_on for path in (dark, bright)]
    assert each[0] < both == pytest.approx(np.mean(each))
