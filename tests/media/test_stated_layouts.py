"""Files whose format means something other than what a decoder returns."""

import struct
from fractions import Fraction
from pathlib import Path

import av
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import ImageCms, PngImagePlugin

from support.command import refusal
from support.media import frame_of, noise, write_image, write_video
from support.planes import shown, shown_durations_s

RGB = noise(24, 44, 3)


def gray_planes(luma):
    chroma = np.full((len(luma) // 2, luma.shape[1] // 2), 128, np.uint8)
    return frame_of([luma.astype(np.uint8), chroma, chroma], "yuv420p")


@pytest.mark.parametrize("name", ["in.ts", "in.mp4"])
@pytest.mark.parametrize(("order", "parities"), [("tff", (0, 1)), ("bff", (1, 0))])
def test_hevc_fields_make_frames(name, order, parities):
    Path("own.toml").write_text("columns = 160\nrows = 128\n")
    ramp = np.repeat(np.arange(128)[:, None] % 32 * 6 + 20, 160, axis=1)
    options = {"preset": "ultrafast", "x265-params": "lossless=1:log-level=none:keyint=5"}
    expected = shown(
        write_video("whole.mp4", [gray_planes(ramp) for _ in range(4)], "libx265", **options),
        "own.toml",
    )
    options["x265-params"] += f":interlace={order}"
    fields = [gray_planes(ramp[parity::2]) for _ in range(6) for parity in parities]
    actual = shown(
        write_video(name, fields, "libx265", rate=50, **options), "own.toml", fit="contain"
    )
    assert shown_durations_s() == [0.04] * 6
    assert np.array_equal(actual[1:5], [expected[0]] * 4)  # A still scene needs no interpolation.
    mislabeled = write_video(name, [gray_planes(ramp) for _ in range(4)], "libx265", **options)
    assert len(shown(mislabeled, "own.toml")) == 4


@pytest.mark.parametrize("fields", [1, 2])
def test_an_mxf_shows_only_its_display_area(fields):
    Path("own.toml").write_text("columns = 128\nrows = 72\n")
    luma = np.full((96, 128), 16)
    luma[32:, 16:112] = 235
    options = {"flags": "+ildct"} if fields == 2 else {}

    def stretch(stream):
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)  # 16:9, said of what is shown.

    clip = write_video("in.mxf", [gray_planes(luma)], "mpeg2video", prepare=stretch, **options)
    data = bytearray(clip.read_bytes())
    rows = {0x3202: 96, 0x3208: 64, 0x320B: 32}
    for tag, value in (
        {0x3209: 96, 0x320A: 16} | {tag: rows[tag] // fields for tag in rows}
    ).items():
        struct.pack_into(">I", data, data.index(struct.pack(">HH", tag, 4)) + 4, value)
    clip.write_bytes(data)
    assert shown(clip, "own.toml", fit="contain").min() > 250


@pytest.mark.parametrize("kind", ["zTXt", "iTXt", "profile"])
@pytest.mark.parametrize("is_after_pixels", [False, True])
def test_long_text_in_a_png(tiny, kind, is_after_pixels):
    info, options = PngImagePlugin.PngInfo(), {}
    if kind == "profile":
        profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
        options["icc_profile"] = profile + bytes(2**21)
    else:
        (info.add_text if kind == "zTXt" else info.add_itxt)("History", "x" * 2**21, zip=True)
    data = write_image("a.png", RGB, pnginfo=info, **options).read_bytes()
    if is_after_pixels:
        pixels = data.index(b"IDAT") - 4
        data = data[:33] + data[pixels:-12] + data[33:pixels] + data[-12:]
    Path("a.png").write_bytes(data)
    assert np.array_equal(shown("a.png", tiny), [RGB])
    Path("a.png").write_bytes(data[: data.index(b"IDAT") + 999])
    assert "a.png" in refusal("duty", "a.png", "--device", tiny)


def write_layers(*parts, compression=0):
    """An uncompressed EXR of flat channels, a part for each dictionary of them."""

    def attribute(name, kind, value):
        return f"{name}\0{kind}\0".encode() + struct.pack("<I", len(value)) + value

    is_multipart, headers, blocks = len(parts) > 1, b"", []
    for number, channels in enumerate(parts):
        names = sorted(channels)
        listed = b"".join(name.encode() + struct.pack("<xI4xII", 2, 1, 1) for name in names)
        headers += attribute("channels", "chlist", listed + b"\0")
        headers += attribute("compression", "compression", bytes([compression]))
        for window in ("dataWindow", "displayWindow"):
            headers += attribute(window, "box2i", struct.pack("<4i", 0, 0, 43, 23))
        if is_multipart:
            headers += attribute("chunkCount", "int", struct.pack("<I", 24))
            headers += attribute("type", "string", b"scanlineimage")
        headers += b"\0"
        row = np.repeat([channels[name] for name in names], 44).astype("<f4").tobytes()
        own = struct.pack("<I", number) * is_multipart
        blocks += [own + struct.pack("<II", at, len(row)) + row for at in range(24)]
    start = struct.pack("<II", 20000630, 2 | 0x1000 * is_multipart) + headers + b"\0" * is_multipart
    offsets = np.cumsum([len(start) + 8 * len(blocks), *map(len, blocks[:-1])])
    Path("a.exr").write_bytes(start + offsets.astype("<u8").tobytes() + b"".join(blocks))
    return Path("a.exr")


def layer(prefix, *light):
    return {prefix + name: value for name, value in zip("RGB", light, strict=True)}


FINAL, OTHER, DEPTH = layer("View.Combined.", 0.2, 0.4, 0.6), layer("View.AO.", 1, 1, 1), {"Z": 9}


@pytest.mark.parametrize(
    "parts",
    [
        [FINAL | DEPTH],
        [OTHER | FINAL],
        [DEPTH, OTHER, FINAL],
        [FINAL, OTHER],
        [layer("", 0.2, 0.4, 0.6) | OTHER],
        [layer("Albedo.", 1, 1, 1) | layer("C.", 0.2, 0.4, 0.6)],
        [{"diffuse.red": 0.2, "diffuse.green": 0.4, "diffuse.blue": 0.6} | DEPTH],
        [DEPTH, {"rgba.red": 0.2, "rgba.green": 0.4, "rgba.blue": 0.6, "rgba.alpha": 1}],
    ],
)
def test_the_finished_layer_of_an_exr_is_shown(tiny, parts, caplog):
    assert np.array_equal(
        np.unique(shown(write_layers(*parts), tiny).reshape(-1, 3), axis=0), [[51, 102, 153]]
    )
    has_choice = any(OTHER.keys() <= part.keys() for part in parts) and "R" not in parts[0]
    assert ("'View.Combined' is shown" in caplog.text) == has_choice


def test_exr_files_that_would_decode_to_black_are_refused(tiny):
    assert "no R, G and B" in refusal("duty", write_layers(DEPTH))
    assert "DWA" in refusal("duty", write_layers(FINAL | OTHER, compression=8))
    path = write_layers(OTHER, FINAL)
    path.write_bytes(path.read_bytes()[:-9])
    assert "cut short" in refusal("duty", path, "--device", tiny)


@pytest.mark.parametrize("white", [np.uint8(255), np.uint16(65535), np.float32(1), np.float32(255)])
@pytest.mark.parametrize("truncate", [False, True])
def test_an_imagej_composite_is_in_color(tiny, white, truncate):
    frames = noise(2, 24, 44, 3)
    channels = np.moveaxis(frames * (white / 255), 3, 1)
    channels = (channels if white == 1 else np.rint(channels)).astype(white.dtype)

    def read(channels, **stated):
        metadata = {"axes": "TCYX", **stated}
        tifffile.imwrite("a.tif", channels, imagej=True, metadata=metadata, truncate=truncate)
        return shown("a.tif", tiny)

    assert np.array_equal(read(channels, mode="composite"), frames)
    assert len(read(channels, mode="grayscale")) == 6
    green, magenta = (np.outer(color, range(256)).astype("u1") for color in ([0, 1, 0], [1, 0, 1]))
    two = read(channels[:, :2], mode="composite", LUTs=[green, magenta])
    assert np.array_equal(two, frames[..., [1, 0, 1]])
    added = read(channels[:, :2], mode="composite", LUTs=[green, green])[..., 1]
    assert np.array_equal(added, frames[..., :2].sum(axis=3).clip(0, 255))


@pytest.mark.parametrize(
    ("dtype", "white"), [("f4", 255), ("f8", 1), ("i4", 255), ("u4", 65535), ("i2", 1)]
)
def test_min_is_white_on_any_scale(tiny, dtype, white):
    stack = noise(2, 24, 44) // 128 * 255 if dtype == "i2" else noise(2, 24, 44)
    values = stack * (white / 255)
    tifffile.imwrite(
        "a.tif",
        (values if dtype == "f8" else np.rint(values)).astype(dtype),
        photometric="miniswhite",
    )
    assert np.array_equal(shown("a.tif", tiny)[..., 0], 255 - stack)


@pytest.mark.parametrize("in_container", [False, True])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("depth", [8, 10, 16])
def test_jpeg_xl(tiny, depth, channels, in_container):
    top = 2**depth - 1
    codes = (noise(24, 44, channels, dtype=np.uint16) % (top + 1.0)).astype(
        "u1" if depth == 8 else "u2"
    )
    options = {"lossless": True, "bitspersample": depth, "usecontainer": in_container, "effort": 1}
    data = imagecodecs.jpegxl_encode(np.squeeze(codes), **options)
    Path("a.jxl").write_bytes(data)
    shares = codes / top
    expected = shares if channels % 2 else shares[..., :-1] * shares[..., -1:]
    assert np.abs(shown("a.jxl", tiny)[0] - 255 * expected).max() <= 1
    Path("a.jxl").write_bytes(data[:-99])
    assert "a.jxl" in refusal("duty", "a.jxl", "--device", tiny)


def test_a_jpeg_xl_is_measured_by_its_header():
    side = 3 | 39_999 << 2  # The kind of number, and its value less 1.
    Path("a.jxl").write_bytes(b"\xff\x0a" + (side << 1 | 1 << 33 | 1 << 36).to_bytes(9, "little"))
    assert "40000x40000" in refusal("duty", "a.jxl").replace(",", "")


def test_a_plain_stack_that_tifffile_calls_a_composite(tiny, caplog):
    stack = noise(5, 24, 44)
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"mode": "composite"})
    assert np.array_equal(shown("a.tif", tiny)[..., 0], stack)
    assert "play in turn" in caplog.text


@pytest.mark.parametrize(
    ("pixels", "red"), [("rgb555le", 0x7C00), ("rgb565le", 0xF800), ("bgr444le", 0x000F)]
)
def test_rgb_of_under_8_bits_reaches_full_scale(tiny, pixels, red):
    frames = [av.VideoFrame(44, 24, pixels) for _ in range(2)]
    for frame, code in zip(frames, (0xFFFF, red), strict=True):
        frame.planes[0].update(np.full(frame.planes[0].buffer_size // 2, code, "<u2"))
    actual = shown(write_video("in.nut", frames, "rawvideo"), tiny)
    assert actual[:, 0, 0].tolist() == [[255, 255, 255], [255, 0, 0]]
