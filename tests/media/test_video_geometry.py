"""Which track is read, and its pixel aspect, crop and rotation."""

import random
import struct
import subprocess
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

import dmdplanes
from support.command import PROCESS
from support.media import H264, frame_of, noise, write_video
from support.planes import dump_pictures, shown
from support.recordings import gray_frame, joined, numbered, stream_copy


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
                container.mux(stream.encode(gray_frame(luma, (side, side))))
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
    return dump_pictures("piped.dmdp")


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
    whole = shown(
        write_video("whole.mkv", [frame]), dmdplanes.Device("whole", rows=rows, columns=columns)
    )[0]
    muxing = {"live": "1", "write_crc32": "0"} if name == "in.mkv" else {}
    write_video(
        name,
        [frame],
        muxing=muxing,
        prepare=lambda stream: stream.set_display_rotation(90 * turns),
    )
    add_crop(name, (rows, columns), left, top, right, bottom)
    expected = np.rot90(whole[top : rows - bottom, left : columns - right], turns)
    device = dmdplanes.Device("cropped", rows=expected.shape[0], columns=expected.shape[1])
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


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("mirrored", [False, True])
def test_rotation_and_mirroring(turns, mirrored):
    """With noise in an odd-sized 4:2:0 picture, so that chroma must stay where it was."""
    frame = frame_of([noise(9, 13), noise(5, 7, seed=1), noise(5, 7, seed=2)], "yuv420p")
    wide = dmdplanes.Device("wide", columns=13, rows=9)
    tall = dmdplanes.Device("tall", columns=9, rows=13)
    upright = np.rot90(shown(write_video("plain.mkv", [frame]), wide)[0], turns)
    clip = write_video(
        "in.mp4", [frame], prepare=lambda stream: stream.set_display_rotation(90 * turns, mirrored)
    )
    seen = shown(clip, tall if turns % 2 else wide, fit="contain")[0]
    assert np.array_equal(seen, upright[:, ::-1] if mirrored else upright)


def test_pixel_aspect(tiny):
    def widen(stream):
        stream.codec_context.sample_aspect_ratio = Fraction(3, 2)

    clip = write_video("in.mp4", [np.full((24, 24, 3), 255, np.uint8)], prepare=widen, **H264)
    assert np.flatnonzero(shown(clip, tiny, fit="contain")[0, 12, :, 0]).tolist() == list(
        range(4, 40)
    )
