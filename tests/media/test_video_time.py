"""Time, track choice and geometry, each against what was written."""

import random
import struct
import subprocess
from fractions import Fraction
from itertools import product
from pathlib import Path

import av
import numpy as np
import pytest

import dmdplanes
from support.command import PROCESS, run
from support.media import frame_of, noise, noise_video, write_video
from support.planes import dump_levels, shown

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


def gray(luma, size=(32, 48)):
    chroma = np.full((size[0] // 2, size[1] // 2), 128, np.uint8)
    return frame_of([np.full(size, luma, np.uint8), chroma, chroma], "yuv420p")


def numbered(name, numbers, codec, b_frames=0, start_s=0, rate=25, gop=12, times_s=None, **more):
    """Frame n has the luma 20 + 3 n."""
    options = {"bf": str(b_frames), "g": str(gop), "qmin": "1", "qmax": "1"}
    if codec == "libx264":
        options = {"x264-params": f"bframes={b_frames}:b-adapt=0:keyint={gop}:scenecut=0:qp=4"}
    if codec == "libx265":
        fixed = f"bframes={b_frames}:b-adapt=0:keyint={gop}:scenecut=0:qp=4:log-level=none"
        options = {"x265-params": f"{fixed}:pools=1", "preset": "ultrafast"}
    if codec.startswith("mpeg"):
        options["sc_threshold"] = "1000000000"
    frames = [gray(20 + 3 * number, more.get("size", (32, 48))) for number in numbers]
    more.pop("size", None)
    times_s = times_s or [start_s + Fraction(index, rate) for index in range(len(frames))]
    ticks = [round(time_s * rate) for time_s in times_s]
    return write_video(name, frames, codec, rate=rate, ticks=ticks, **options, **more)


def stream_copy(source, name):
    with av.open(source) as old, av.open(name, "w") as new:
        stream = new.add_stream_from_template(old.streams.video[0], opaque=True)
        for packet in old.demux(video=0):
            if packet.size:
                packet.stream = stream
                new.mux(packet)
    return name


def read(name, device, **options):
    """The numbers of the frames, and their lengths."""
    codes = shown(name, device, **options)[:, 12, 22, 1]
    with dmdplanes.open("shown.dmdp") as dump:
        lengths_s = [frame.duration_s for frame in dump]
    return np.rint((codes * (219 / 255) - 4) / 3).astype(int).tolist(), lengths_s


def joined(name, *parts):
    Path(name).write_bytes(b"".join(Path(part).read_bytes() for part in parts))
    return name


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
    numbers, lengths_s = read(clip, tiny)
    assert numbers == list(range(count))
    assert lengths_s == pytest.approx([1 / RATE] * count, abs=0.001)
    for number in (first, first - 35):  # The later one seeks, where the container can.
        assert read(clip, tiny, start=Fraction(number, RATE))[0] == list(range(number, count))


def test_the_longest_run_of_b_frames(tiny):
    clip = numbered("in.avi", range(60), "libx264", b_frames=16, gop=60)
    assert read(clip, tiny) == (list(range(60)), [0.04] * 60)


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
    numbers, lengths_s = read(joined(f"in.{container}", *parts), tiny)
    assert numbers == list(range(23 * len(parts)))
    assert lengths_s == pytest.approx([0.04] * len(numbers))
    assert "jump" in caplog.text


@pytest.mark.parametrize("codec", ["mpeg1video", "mpeg2video", "mpeg4", "libx264", "libx265"])
def test_joined_recordings_of_two_sizes(tiny, codec):
    first = numbered("a.ts", range(23), codec, b_frames=2)
    second = numbered("b.ts", range(23, 46), codec, b_frames=2, size=(64, 80))
    assert read(joined("in.ts", first, second), tiny) == (list(range(46)), [0.04] * 46)


def test_joined_recordings_whose_tracks_are_numbered_differently(tiny):
    first = numbered("a.ts", range(23), "libx264")
    second = numbered("b.ts", range(23, 46), "libx264", muxing={"mpegts_start_pid": "999"})
    numbers = read(joined("in.ts", first, second), tiny)[0]
    assert {*numbers, 22} == set(range(46))  # FFmpeg drops the packet that it held at the change.


def test_a_joined_recording_that_begins_between_key_frames(tiny):
    first = numbered("a.ts", range(23), "libx264")
    second = numbered("b.ts", range(30, 60), "libx264", start_s=900)
    with av.open(second) as container:
        offset = [packet.pos for packet in container.demux(video=0)][5]
    second.write_bytes(second.read_bytes()[offset:])
    numbers, lengths_s = read(joined("in.ts", first, second), tiny)
    assert numbers == [*range(23), *range(42, 60)]
    assert set(lengths_s) == {0.04}


def test_a_short_break_in_a_recording_is_a_long_frame(tiny, caplog):
    parts = [numbered(f"{start_s}.ts", range(23), "libx264", 0, start_s) for start_s in (1, 6)]
    assert sum(read(joined("in.ts", *parts), tiny)[1]) == pytest.approx(5.92)
    assert "gap" in caplog.text


@pytest.mark.parametrize(
    ("name", "times_s"), [("in.ts", [0, 20, 50, 65, 85]), ("in.mkv", [0, 0.04, 600, 600.04])]
)
def test_long_frames_that_are_no_jumps(tiny, name, times_s, caplog):
    clip = numbered(name, range(len(times_s)), "libx264", times_s=times_s)
    assert read(clip, tiny)[1][:-1] == pytest.approx(np.diff(times_s))
    assert not caplog.text


def test_quick_does_not_count_a_jump(tiny):
    parts = [numbered(f"{at}.ts", range(50), "libx264", 0, at, gop=4) for at in (0, 3600)]
    duty = dmdplanes.estimate_duty(joined("in.ts", *parts), device=tiny, quick=True)
    assert duty.duration_s == pytest.approx(4)


def write_tracks(name, tracks):
    """Each track is a side in pixels, a number of frames and a luma."""
    with av.open(name, "w") as container:
        streams = [
            container.add_stream("mpeg4", 25, width=side, height=side) for side, *_ in tracks
        ]
        for stream in streams:
            stream.disposition = av.stream.Disposition.default
        for stream, (side, count, luma) in zip(streams, tracks, strict=True):
            for _ in range(count):
                container.mux(stream.encode(gray(luma, (side, side))))
            container.mux(stream.encode(None))


@pytest.mark.parametrize("name", ["in.mkv", "in.mp4", "in.mov", "in.ts"])
@pytest.mark.parametrize(
    ("tracks", "frames"),
    [
        ([(64, 1, 16), (32, 9, 235)], 9),
        ([(16, 20, 16), (32, 2, 235), (64, 1, 16)], 2),
        ([(160, 1, 16), (640, 1, 235)], 1),
    ],
)
def test_the_largest_track_that_moves_is_read(tiny, name, tracks, frames):
    write_tracks(name, tracks)
    assert shown(name, tiny)[:, 12, 22, 0].tolist() == [255] * frames


def through_a_pipe(name, device):
    command = [*PROCESS, "convert", "-", "-o", "piped.dmdp", "--gamma=1", "--device", device]
    subprocess.run(command, input=Path(name).read_bytes(), check=True, capture_output=True)
    return np.moveaxis(dump_levels("piped.dmdp")[:, 0], 1, 3)


def test_a_poster_in_a_pipe(tiny):
    write_tracks("in.mkv", [(64, 1, 16), (32, 9, 235)])
    assert through_a_pipe("in.mkv", tiny)[:, 12, 22, 0].tolist() == [255] * 9


@pytest.mark.parametrize("threads", [1, 8])
@pytest.mark.parametrize("container", ["ts", "mkv"])
@pytest.mark.parametrize(
    ("codec", "b_frames"), [("mpeg2video", 0), ("mpeg2video", 2), ("libx264", 3), ("libx265", 2)]
)
def test_pixel_aspect_follows_each_frame(tiny, codec, b_frames, container, threads):
    def part(index, aspect):
        def prepare(stream):
            stream.codec_context.sample_aspect_ratio = aspect

        start_s = 1 + Fraction(23 * index, 25)
        return numbered(
            f"{index}.ts", [70] * 23, codec, b_frames, start_s, size=(48, 48), prepare=prepare
        )

    aspects = [Fraction(4, 3), Fraction(1), Fraction(4, 3)]
    clip = joined("in.ts", *(part(*each) for each in enumerate(aspects)))
    clip = clip if container == "ts" else stream_copy(clip, "in.mkv")
    seen = shown(clip, tiny, fit="contain", threads=threads)
    assert (seen[:, 12, :, 0] > 99).sum(axis=1).tolist() == [32] * 23 + [24] * 23 + [32] * 23


def add_crop(name, size, left, top, right, bottom):
    """Into a Matroska file written live, or an MP4 with its index last: no offset changes."""
    data = bytearray(Path(name).read_bytes())
    if name.endswith(".mkv"):
        edges = {0x54CC: left, 0x54BB: top, 0x54DD: right, 0x54AA: bottom}
        new = b"".join(struct.pack(">HBB", key, 0x81, count) for key, count in edges.items())
        tracks = data.rindex(b"\x16\x54\xae\x6b")
        entry = data.index(b"\xae\x01\0\0", tracks)
        video = data.index(b"\xb0\x81" + bytes([size[1]]), entry) - 2
        assert data[video] == 0xE0
        assert data[tracks + 4] > 0x80  # A size of one byte.
        for size_at in (entry + 8, video + 1):
            data[size_at] += len(new)
        data[video + 2 : video + 2] = new
        data[tracks + 4 : tracks + 5] = (0x4000 + data[tracks + 4] - 0x80 + len(new)).to_bytes(2)
    else:
        kept = size[1] - left - right, 1, size[0] - top - bottom, 1
        new = struct.pack(">I4s4IiIiI", 40, b"clap", *kept, left - right, 2, top - bottom, 2)
        parents = [b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd"]
        offsets = [data.rindex(parent) - 4 for parent in parents]
        offsets.append(offsets[-1] + 16)
        data[offsets[-1] + 86 : offsets[-1] + 86] = new
        for at in offsets:
            data[at : at + 4] = (int.from_bytes(data[at : at + 4]) + len(new)).to_bytes(4)
    Path(name).write_bytes(data)


def own_device(rows, columns):
    Path(f"{rows}x{columns}.toml").write_text(f"columns = {columns}\nrows = {rows}")
    return f"{rows}x{columns}.toml"


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", ["in.mp4", "in.mkv"])
def test_the_containers_crop(name, seed):
    """With noise in 4:2:0, so that chroma must stay where it was, through odd crops and turns."""
    chance = random.Random(f"{name} {seed}")
    rows, columns = chance.randint(20, 23), chance.randint(30, 33)
    left, top, right, bottom = (chance.randint(0, 5) for _ in range(4))
    turns = 0 if name == "in.mkv" else seed % 4
    chroma = (rows + 1) // 2, (columns + 1) // 2
    frame = frame_of([noise(rows, columns), noise(*chroma, seed=1), noise(*chroma)], "yuv420p")
    whole = shown(write_video("whole.mkv", [frame]), own_device(rows, columns))[0]
    muxing = {"live": "1", "write_crc32": "0"} if name == "in.mkv" else {}
    write_video(
        name,
        [frame],
        muxing=muxing,
        prepare=lambda stream: stream.set_display_rotation(90 * turns),
    )
    add_crop(name, (rows, columns), left, top, right, bottom)
    expected = np.rot90(whole[top : rows - bottom, left : columns - right], turns)
    device = own_device(*expected.shape[:2])
    seen = shown(name, device, fit="none" if name == "in.mkv" else "contain")[0]
    assert np.array_equal(seen[2:-2, 2:-2], expected[2:-2, 2:-2])  # Chroma is clamped at edges.


def test_a_crop_in_quicktime(tiny):
    image = noise(30, 50, 3)
    add_crop(write_video("in.mov", [image], "png", "rgb24").name, (30, 50), 1, 2, 5, 4)
    assert np.array_equal(shown("in.mov", tiny), [image[2:-4, 1:-5]])


def test_a_crop_in_a_pipe_and_one_that_does_not_fit(tiny, caplog):
    image = np.pad(np.full((24, 44, 3), 255, np.uint8), [(3, 1), (0, 6), (0, 0)])
    write_video("in.mkv", [image], muxing={"live": "1", "write_crc32": "0"})
    add_crop("in.mkv", (28, 50), 0, 3, 6, 1)
    add_crop(write_video("wrong.mp4", [image]).name, (28, 50), -2, 3, 6, 1)
    assert (through_a_pipe("in.mkv", tiny) == 255).all()
    assert shown("wrong.mp4", tiny).min() == 0
    assert "crop does not fit" in caplog.text


@pytest.mark.parametrize("name", ["in.mpg", "in.vob", "in.wmv", "in.flv"])
def test_more_containers_that_are_cut_short(tiny, name):
    options = {"codec": "libx264", "pixel_format": "yuv420p"}
    whole = noise_video(name, 30, size=(48, 64), **options).read_bytes()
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
    for offset, size in packets:
        data = bytearray(whole)
        data[offset + size // 2 : offset + size // 2 + 64] = noise(64).tobytes()
        Path("in.mp4").write_bytes(data)
        if is_refused(threads=1):
            found += 1
            assert all(is_refused(threads=4) for _ in range(2)), offset
    assert found > 5


@pytest.mark.parametrize(
    "muxing", [{"mpegts_service_id": "7"}, {"mpegts_pmt_start_pid": "4352"}], ids=str
)
def test_a_short_recording_on_another_track_is_not_lost_in_silence(tiny, muxing):
    first = numbered("a.ts", [*range(50)] * 5, "libx264")
    second = numbered("b.ts", range(20), "libx264", muxing={"mpegts_start_pid": "512", **muxing})
    assert run("convert", first, "-o", "a.dmdp", "--device", tiny).err == ""
    outcome = run("convert", joined("in.ts", first, second), "-o", "b.dmdp", "--device", tiny)
    assert "another track goes on" in outcome.err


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
