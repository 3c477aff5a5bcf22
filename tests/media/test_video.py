import shutil
import socket
import subprocess
import wave
from pathlib import Path

import av
import numpy as np
import pytest

from support.command import PROCESS, refusal, run
from support.media import H264, counting_video, frame_of, noise, write_video
from support.planes import dump_pictures, shown

# R 200, G 60, B 30 in limited range, by each standard's formula.
ORANGE, ORANGE_601, ORANGE_709 = [200, 60, 30], (101, 94, 192), (91, 101, 191)


def flat_yuv(yuv, pixel_format="yuv420p", size=(24, 44), **tags):
    pixels = av.VideoFormat(pixel_format, *size[::-1])
    depth = pixels.components[0].bits
    planes = [
        np.full((part.height, part.width), code * 2 ** (depth - 8), "u1" if depth == 8 else "u2")
        for code, part in zip(yuv, pixels.components, strict=True)
    ]
    return frame_of(planes, pixel_format, **tags)


def color_of(clip, device, **options):
    return shown(clip, device, **options)[0, 12, 22]


@pytest.mark.parametrize(
    "pixel_format",
    [
        *("yuv420p", "yuv422p", "yuv444p", "yuv440p", "yuv411p", "yuv410p", "yuv420p10le"),
        *("yuv422p10le", "yuv444p12le", "yuv420p16le", "yuv420p10be", "nv12", "nv21", "yuyv422"),
    ],
)
def test_yuv_formats(tiny, pixel_format):
    source = flat_yuv(ORANGE_601, "yuv444p")
    clip = write_video("in.nut", [source], "rawvideo", pixel_format)
    assert color_of(clip, tiny) == pytest.approx(ORANGE, abs=1)


@pytest.mark.parametrize("pixel_format", ["rgb24", "bgr24", "bgr0", "rgba", "gbrp"])
def test_rgb_video_is_exact(tiny, pixel_format):
    image = noise(24, 44, 3)
    assert np.array_equal(
        shown(write_video("in.nut", [image], "rawvideo", pixel_format), tiny)[0], image
    )


def test_bottom_up_video(tiny):
    image = noise(24, 44, 3)
    clip = write_video("in.avi", [image], "rawvideo", "bgr24", muxing={"flipped_raw_rgb": "1"})
    with av.open(clip) as container:
        assert next(container.decode(video=0)).planes[0].line_size < 0
    assert np.array_equal(shown(clip, tiny)[0], image[::-1])


@pytest.mark.parametrize(
    ("pixel_format", "depth"), [("gray", 8), ("gray10le", 10), ("gray16le", 16)]
)
def test_gray_video_keeps_its_depth(tiny, pixel_format, depth):
    codes = noise(24, 44, dtype=np.uint8 if depth == 8 else np.uint16) >> -depth % 8
    clip = write_video("in.mkv", [frame_of([codes], pixel_format)])
    assert np.array_equal(shown(clip, tiny, bits=depth, mono=True)[0, ..., 0], codes)


def test_tags_then_size_decide_the_matrix_and_flags_override_both(tiny):
    for yuv, size, tags, options in [
        (ORANGE_601, (576, 1024), {}, {}),
        (ORANGE_709, (578, 44), {}, {}),
        (ORANGE_709, (24, 1280), {}, {}),
        (ORANGE_601, (24, 1280), {"colorspace": 6}, {}),
        (ORANGE_709, (24, 44), {"colorspace": 1}, {}),
        (ORANGE_709, (24, 44), {"colorspace": 6}, {"matrix": "bt709"}),
        ((98, 89, 200), (24, 44), {"color_range": 2}, {}),
        ((98, 89, 200), (24, 44), {"color_range": 1}, {"range": "full"}),
        (ORANGE_601, (24, 44), {"color_range": 2}, {"range": "limited"}),
    ]:
        clip = write_video("in.mkv", [flat_yuv(yuv, size=size, **tags)])
        assert color_of(clip, tiny, **options) == pytest.approx(ORANGE, abs=1), (tags, options)


def test_10_bit_black_and_white_are_exact(tiny):
    frames = [flat_yuv((luma, 128, 128), "yuv420p10le") for luma in (16, 235)]
    assert shown(write_video("in.mkv", frames), tiny, bits=16)[:, 0, 0].tolist() == [
        [0] * 3,
        [65535] * 3,
    ]


@pytest.mark.parametrize(
    ("name", "options"),
    [("in.mkv", {}), ("in.webm", {"codec": "libvpx-vp9", "lossless": "1"})],
)
def test_alpha_goes_over_black(tiny, name, options):
    clip = write_video(name, [flat_yuv((*ORANGE_601, 128), "yuva420p")], **options)
    assert color_of(clip, tiny) == pytest.approx([100, 30, 15], abs=1)


@pytest.mark.parametrize(("transfer", "signals"), [(16, (0.5807, 0.4279)), (18, (0.75, 0.5202))])
def test_hdr_is_tone_mapped(tiny, transfer, signals, caplog):
    """The signals are those of 203 and 45 or 55 nits, by BT.2100."""
    tags = {"colorspace": 9, "color_primaries": 9, "color_trc": transfer, "color_range": 1}
    frames = [
        flat_yuv((16 + 219 * level, 128, 128), "yuv420p10le", **tags) for level in (*signals, 0, 1)
    ]
    light = shown(write_video("in.mkv", frames), tiny, gamma=2.2, bits=12)[:, 12, 22] / 4095
    assert np.ptp(light, axis=1).max() < 0.002
    assert light[:3, 0] == pytest.approx([0.875, {16: 45, 18: 55}[transfer] / 203, 0], abs=0.015)
    assert 0.98 < light[3, 0] < 1
    assert caplog.text.count("HDR") == 1


RED_IN_BT2020, RED_IN_P3 = (0.6274, 0.0691, 0.0164), (0.8225, 0.0332, 0.0171)  # BT.709's red.


@pytest.mark.parametrize(
    ("primaries", "red"), [(9, RED_IN_BT2020), (12, RED_IN_P3), (2, RED_IN_BT2020)]
)
def test_hdr_primaries_become_bt709(tiny, primaries, red, caplog):
    nits = 100 * np.array(red)
    power = (nits / 10000) ** 0.1593017578125
    r, g, b = ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375
    y = 0.2627 * r + 0.678 * g + 0.0593 * b
    yuv = 16 + 219 * y, 128 + 224 * (b - y) / 1.8814, 128 + 224 * (r - y) / 1.4746
    frame = flat_yuv(yuv, "yuv444p12le", colorspace=9, color_primaries=primaries, color_trc=16)
    light = color_of(write_video("in.mkv", [frame]), tiny, gamma=2.2) / 255
    assert light == pytest.approx([100 / 203, 0, 0], abs=0.01)
    assert ("taken to be BT.2020" in caplog.text) == (primaries == 2)


def test_interlaced_video_loses_its_combing(tiny):
    frames = []
    for index in range(6):
        rgb = np.zeros((48, 96, 3), np.uint8)
        for field in (0, 1):
            left = 6 * (2 * index + field)
            rgb[1 - field :: 2, left : left + 6] = 255
        frames.append(rgb)
    clip = write_video("in.mkv", frames, x264opts="bff=1", qp="4", **H264)
    Path("own.toml").write_text("columns = 96\nrows = 48")
    seen = shown(clip, "own.toml")
    assert len(seen) == 6
    assert np.abs(np.diff(seen[1:-1, 4:-4], axis=1)).max() < 60
    assert seen[2, 20, 27, 1] > 200


def test_size_and_format_may_change_mid_stream(tiny):
    parts = [
        write_video("a.ts", [flat_yuv(ORANGE_601, size=(24, 44))] * 3, "libx264", qp="1"),
        write_video(
            "b.ts", [flat_yuv((235, 128, 128), "yuv444p10le", (64, 80))] * 3, "libx264", qp="1"
        ),
    ]
    Path("both.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    seen = shown("both.ts", tiny)[:, 12, 22]
    assert seen == pytest.approx(np.array([ORANGE] * 3 + [[255] * 3] * 3), abs=1)


def test_the_largest_stream_is_read(tiny):
    with av.open("in.mkv", "w") as container:
        streams = [container.add_stream("ffv1", 25, width=side, height=side) for side in (16, 32)]
        for stream, luma in zip(streams, (16, 235), strict=True):
            container.mux(
                stream.encode(flat_yuv((luma, 128, 128), size=(stream.codec_context.width,) * 2))
            )
            container.mux(stream.encode(None))
    assert color_of("in.mkv", tiny).tolist() == [255] * 3


def test_audio_alone_is_refused():
    with wave.open("in.wav", "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(1600))
    assert "no video stream" in refusal("duty", "in.wav")


@pytest.mark.parametrize(
    "name", ["take:1.mkv", "http:x.mkv", "a b [1] é.MKV", "100%d.mkv", "*.mkv", "wrong.png", "bare"]
)
def test_odd_names(tiny, name):
    shutil.copy(counting_video("in.mkv", 3), name)
    assert shown(name, tiny)[:, 0, 0, 0].tolist() == [0, 1, 2]


def test_no_file_opens_a_network_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        hls = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n"
        texts = {"a.m3u8": hls, "b.mp4": hls, "c.mp4": f"ffconcat version 1.0\nfile {url}\n"}
        for name, text in texts.items():
            Path(name).write_text(text)
        for name in [*texts, url]:
            run("duty", name, expect=1)
            run("convert", name, "-o", "out.dmdp", expect=1)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("extra", [b"", b"abc"])
def test_raw_frames_on_standard_input(tiny, extra):
    frames = noise(3, 24, 44, 3)
    options = ["--device", tiny, "--gamma=1", "--raw=44x24:rgb24", "--rate=100"]
    done = subprocess.run(
        [*PROCESS, "convert", "-", "-o", "out.dmdp", *options],
        input=frames.tobytes() + extra,
        capture_output=True,
        check=False,
    )
    assert done.returncode == (1 if extra else 0)
    assert np.array_equal(dump_pictures("out.dmdp.partial" if extra else "out.dmdp"), frames)


@pytest.mark.parametrize("name", ["in.mkv", "in.avi"])
def test_metadata_that_is_not_utf8_does_not_matter(tiny, name):
    path = counting_video(name, 3, prepare=lambda stream: stream.metadata.update(title="cafe!"))
    assert b"cafe!" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"cafe!", b"caf\xe9\xff"))
    assert list(shown(path, tiny)[:, 0, 0, 0]) == [0, 1, 2]
