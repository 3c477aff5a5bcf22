"""BMP and TGA in every layout, against what was written and against FFmpeg's decoder."""

import io
import struct
from itertools import groupby
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from support.command import refusal
from support.media import noise, write_image, write_video
from support.planes import shown

ROWS, COLUMNS = 24, 45  # No depth fills a row's last word.
RGB = noise(ROWS, COLUMNS, 3)
PALETTES = {
    "black and white": [[0] * 3, [255] * 3],
    "white and black": [[255] * 3, [0] * 3],
    "two colors": [[9, 99, 199], [255, 0, 7]],
    "one color": [[255] * 3],
    "a ramp of steps of 1": [[level] * 3 for level in range(256)],
    "full": noise(256, 3).tolist(),
}


@pytest.fixture
def device():
    Path("odd.toml").write_text(f"columns = {COLUMNS}\nrows = {ROWS}\n")
    return "odd.toml"


def write_bmp(data, depth, palette=(), compression=0, masks=(), header_bytes=40, height=ROWS):
    fields = (COLUMNS, height, 1, depth, compression, len(data), 0, 0, len(palette), 0)
    header = struct.pack(f"<IiiHH{6 + len(masks)}I", header_bytes, *fields, *masks)
    if header_bytes == 12:
        header = struct.pack("<I4H", header_bytes, *fields[:4])
    entries = b"".join(
        bytes([*color[::-1], 0][: 3 if header_bytes == 12 else 4]) for color in palette
    )
    body = header.ljust(header_bytes, b"\0") + entries
    start = struct.pack("<2sI4xI", b"BM", 14 + len(body) + len(data), 14 + len(body))
    Path("in.bmp").write_bytes(start + body + data)
    return Path("in.bmp")


def packed(indices, depth):
    return np.packbits(np.unpackbits(np.uint8(indices)[:, None], axis=1)[:, 8 - depth :]).tobytes()


def padded(rows):
    return b"".join(row + bytes(-len(row) % 4) for row in rows)


def run_length_coded(indices, depth):
    """Even rows as runs, and odd ones as they are."""
    rows = []
    for number, row in enumerate(indices):
        runs = (
            bytes([len([*run])]) + packed([index] * (8 // depth), depth)
            for index, run in groupby(row)
        )
        plain = bytes([0, len(row)]) + packed(row, depth)
        rows.append(plain + bytes(len(plain) % 2) if number % 2 else b"".join(runs))
    return b"\0\0".join(rows) + b"\0\1"


def by_ffmpeg(path):
    with av.open(path) as container:
        return next(container.decode(video=0)).to_ndarray(format="rgb24")


@pytest.mark.parametrize("colors", PALETTES)
@pytest.mark.parametrize("depth", [1, 2, 4, 8])
def test_palettes(device, depth, colors):
    palette = PALETTES[colors][: 2**depth]
    indices = noise(ROWS, COLUMNS).astype(int) % len(palette)
    expected, rows = np.array(palette)[indices], [packed(row, depth) for row in indices]
    layouts = [
        {"data": padded(rows[::-1])},
        {"data": padded(rows), "height": -ROWS},
        {"data": padded(rows[::-1]), "header_bytes": 124},
        {"data": padded(rows[::-1]), "header_bytes": 12},
    ]
    if depth >= 4:
        layouts += [{"data": run_length_coded(indices[::-1], depth), "compression": 8 // depth}]
    for layout in layouts:
        path = write_bmp(depth=depth, palette=palette, **layout)
        assert np.array_equal(shown(path, device)[0], expected), layout
        assert depth == 2 or np.array_equal(by_ffmpeg(path), expected)  # Which lacks that depth.
        path.write_bytes(path.read_bytes()[:-9])
        assert "cut short" in refusal("duty", path, "--device", device)


def test_runs_may_skip_pixels_and_end_early(device):
    expected = np.zeros((ROWS, COLUMNS))
    expected[-1, :3] = expected[-3, 8:10] = 255
    path = write_bmp(bytes([3, 1, 0, 2, 5, 2, 2, 1, 0, 1]), 8, PALETTES["black and white"], 1)
    assert np.array_equal(shown(path, device)[0, ..., 0], expected)
    assert np.array_equal(by_ffmpeg(path)[..., 0], expected)


@pytest.mark.parametrize(
    ("depth", "compression", "header_bytes", "masks"),
    [
        (16, 0, 40, (0x7C00, 0x3E0, 0x1F)),
        (16, 3, 40, (0xF800, 0x7E0, 0x1F)),
        (16, 3, 56, (0xF00, 0xF0, 0xF, 0xF000)),
        (16, 3, 108, (0x7C00, 0x3E0, 0x1F, 0x8000)),
        (24, 0, 64, (0xFF0000, 0xFF00, 0xFF)),
        (32, 0, 40, (0xFF0000, 0xFF00, 0xFF)),
        (32, 0, 124, (0xFF0000, 0xFF00, 0xFF)),
        (32, 3, 124, (0xFF, 0xFF00, 0xFF0000)),
        (32, 6, 40, (0xFF0000, 0xFF00, 0xFF, 0xFF000000)),
        (32, 3, 52, (0x3FF00000, 0xFFC00, 0x3FF)),
    ],
)
def test_direct_colors(device, depth, compression, header_bytes, masks):
    pixels = noise(ROWS, COLUMNS, dtype=np.uint32)
    shares = np.dstack([(pixels & mask) / mask for mask in masks])
    expected = 255 * shares[..., :3] * (shares[..., 3:] if len(masks) == 4 else 1)
    rows = pixels.astype("<u4").view(np.uint8).reshape(ROWS, COLUMNS, 4)[::-1, :, : depth // 8]
    data = padded(row.tobytes() for row in rows)
    path = write_bmp(data, depth, (), compression, masks * bool(compression), header_bytes)
    assert np.abs(shown(path, device)[0] - expected).max() < 1


@pytest.mark.parametrize("name", ["a.bmp", "a.dib"])
def test_a_black_and_white_pattern_as_pillow_saves_it(device, name):
    image = Image.fromarray(RGB[..., 0] % 2)
    image.putpalette([0, 0, 0, 255, 255, 255])
    image.save(name)
    assert np.array_equal(shown(name, device)[0, ..., 0], RGB[..., 0] % 2 * 255)


def test_a_png_inside_a_bmp(device):
    Image.fromarray(RGB).save(inner := io.BytesIO(), "PNG")
    assert np.array_equal(shown(write_bmp(inner.getvalue(), 0, compression=5), device), [RGB])


@pytest.mark.parametrize("compression", [None, "tga_rle"])
@pytest.mark.parametrize(
    ("alpha_bits", "stated_kind", "has_alpha"),
    [(0, None, False), (8, None, True), (8, 0, False), (8, 2, False), (8, 3, True), (8, 4, False)],
)
def test_a_tga_has_alpha_only_if_it_says_so(
    device, compression, alpha_bits, stated_kind, has_alpha
):
    path = write_image("a.tga", np.dstack([RGB, 0 * RGB[..., 0]]), compression=compression)
    data = bytearray(path.read_bytes())
    data[17] = data[17] & 0xF0 | alpha_bits
    if stated_kind is not None:
        extension = struct.pack("<H492xB", 495, stated_kind)
        data[-26:-22] = extension + struct.pack("<I", len(data) - 26)
    path.write_bytes(data)
    assert np.array_equal(shown(path, device)[0], 0 * RGB if has_alpha else RGB)


@pytest.mark.parametrize(
    ("alpha_bits", "top_bits", "lit"),
    [(0, [1, 1], [1, 1]), (1, [0, 0], [1, 1]), (1, [1, 1], [1, 1]), (1, [1, 0], [1, 0])],
)
def test_the_top_bit_of_a_16_bit_tga(device, alpha_bits, top_bits, lit):
    header = struct.pack("<2xB9xHHBB", 2, COLUMNS, ROWS, 16, 0x20 | alpha_bits)
    pixels = np.repeat(0x7FFF + 0x8000 * np.array(top_bits), ROWS * COLUMNS // 2)
    Path("a.tga").write_bytes(header + pixels.astype("<u2").tobytes())
    assert (shown("a.tga", device)[0, [0, -1], 0, 0] / 255).tolist() == lit


@pytest.mark.parametrize(
    ("name", "codec", "pixel_format", "has_alpha"),
    [
        ("a.avi", "rawvideo", "bgra", False),
        ("a.mov", "qtrle", "argb", True),
        ("a.nut", "rawvideo", "bgra", True),
    ],
)
def test_video_has_alpha_only_if_its_format_says_so(device, name, codec, pixel_format, has_alpha):
    frame = av.VideoFrame.from_ndarray(np.dstack([RGB, 0 * RGB[..., 0]]), "rgba")
    clip = write_video(name, [frame], codec, pixel_format)
    assert np.array_equal(shown(clip, device)[0], 0 * RGB if has_alpha else RGB)
