"""The pixel rules, against formulas in floating point."""

import numpy as np
import pytest

from dmdplanes import Error, Renderer
from dmdplanes.render.backends.reference import rgb_codes
from dmdplanes.render.picture import ChromaAxis, Layout, Picture, PictureFormat
from dmdplanes.render.plan.yuv import yuv_matrix
from support.media import noise
from support.planes import level_formula, levels_in

ALL_CODES = np.resize(np.arange(256, dtype=np.uint8), (24, 44))


@pytest.mark.parametrize("backend", ["reference", "cpu"])
@pytest.mark.parametrize("bits", range(1, 17))
def test_levels_follow_the_formula(tiny, backend, bits):
    rgb = np.dstack([ALL_CODES, ALL_CODES[::-1], ALL_CODES[:, ::-1]])
    for gamma, gain in [(2.2, 1), (1, 1), (1, 0.5), (2.6, 3), (0.45, 0.8)]:
        planes = Renderer(tiny, gamma=gamma, gain=gain, bits=bits, backend=backend).render(rgb)
        expected = level_formula(np.moveaxis(rgb, 2, 0) / 255, gamma, gain, bits)
        assert np.array_equal(levels_in(planes, 44)[0], expected)


def test_the_layout_of_planes():
    rgb = np.zeros((480, 854, 3), np.uint8)
    rgb[0, 0, 0], rgb[479, 853, 2], rgb[2, 9, 1] = 1, 128, 4
    planes = Renderer("DLP2010", gamma=1).render(rgb)
    assert (planes.shape, planes.dtype, planes.flags.c_contiguous) == ((1, 3, 8, 480, 107), "u1", 1)
    lit = {tuple(at): planes[tuple(at)] for at in np.argwhere(planes).tolist()}
    assert lit == {(0, 0, 0, 0, 0): 0x80, (0, 1, 2, 2, 1): 0x40, (0, 2, 7, 479, 106): 0x04}


@pytest.mark.parametrize("options", [{}, {"dither": "blue"}, {"bits": 16}])
def test_padding_bits_are_off(options):
    planes = Renderer("dlp2010", **options).render(np.ones((480, 854), bool))
    assert (planes[..., :-1] == 0xFF).all()
    assert (planes[..., -1] == 0xFC).all()


def test_every_input_type_means_the_same_signal(tiny):
    renderer = Renderer(tiny, bits=11)
    expected = renderer.render(ALL_CODES)
    for image in (
        np.dstack([ALL_CODES] * 3),
        ALL_CODES[..., None],
        ALL_CODES * np.uint16(257),
        (ALL_CODES * np.uint16(257)).astype(">u2"),
        ALL_CODES / 255,
        np.asfortranarray(ALL_CODES / np.float32(255)),
    ):
        assert np.array_equal(renderer.render(image), expected)


def test_deep_input_keeps_its_depth(tiny):
    deep = noise(24, 44, 3, dtype=np.uint16)
    levels = levels_in(Renderer(tiny, gamma=1, bits=16).render(deep), 44)[0]
    assert np.array_equal(levels, np.moveaxis(deep, 2, 0))


@pytest.mark.parametrize("gain", [1, 2])
def test_mono_is_luminance_in_linear_light(tiny, gain):
    renderer, rgb = Renderer(tiny, mono=True, gain=gain), noise(24, 44, 3)
    exact = 255 * np.minimum(1, gain * (rgb / 255) ** 2.2 @ [0.2126, 0.7152, 0.0722])
    assert np.abs(levels_in(renderer.render(rgb), 44)[0, 0] - exact).max() < 0.51
    for gray in (ALL_CODES, np.dstack([ALL_CODES] * 3)):
        levels = levels_in(renderer.render(gray), 44)
        assert np.array_equal(levels, [[level_formula(ALL_CODES / 255, gain=gain)]])


@pytest.mark.parametrize("depth", [8, 9, 10, 12, 16])
@pytest.mark.parametrize("full_range", [False, True])
@pytest.mark.parametrize(
    ("matrix", "red", "blue"),
    [("bt601", 0.299, 0.114), ("bt709", 0.2126, 0.0722), ("bt2020", 0.2627, 0.0593)],
)
def test_yuv_is_within_a_code_of_the_formula_with_no_bias(depth, full_range, matrix, red, blue):
    top, step, middle = 2**depth - 1, 2 ** (depth - 8), 2 ** (depth - 1)
    black, white, span = (0, top, top) if full_range else (16 * step, 235 * step, 224 * step)
    yuv = np.random.default_rng(depth).integers(0, top + 1, (3, 300, 300))
    yuv[:, 0, :2] = [[black, white], [middle] * 2, [middle] * 2]
    y, u, v = (yuv[0] - black) / (white - black), (yuv[1] - middle) / span, (yuv[2] - middle) / span
    r, b = y + 2 * (1 - red) * v, y + 2 * (1 - blue) * u
    exact = top * np.stack([r, (y - red * r - blue * b) / (1 - red - blue), b])

    form = PictureFormat(Layout.YUV_PLANAR, 300, 300, depth, matrix=matrix, full_range=full_range)
    codes = rgb_codes(Picture(form, tuple(yuv)), yuv_matrix(form))
    assert np.abs(codes - exact.clip(0, top)).max() < 0.7
    assert abs((codes - exact)[(exact > 0) & (exact < top)].mean()) < 0.04
    assert codes[:, 0, :2].tolist() == [[0, top]] * 3


@pytest.mark.parametrize("phase", [0, 1])
def test_chroma_is_interpolated_from_where_it_sits(phase):
    ramp = np.tile(128 + 8 * np.arange(8), (2, 1))
    form = PictureFormat(Layout.YUV_PLANAR, 16, 2, chroma_x=ChromaAxis(True, phase))
    picture = Picture(form, (np.full((2, 16), 100), ramp, np.full((2, 8), 128)))
    blue = rgb_codes(picture, yuv_matrix(form))[2, 0]
    u = np.interp(np.arange(16), 2 * np.arange(8) + phase / 2, ramp[0]) - 128
    assert np.abs(blue - (100 + 1.8556 * u)).max() < 0.55


def test_out_is_filled_and_returned(tiny):
    renderer = Renderer(tiny)
    out = np.full(renderer.shape, 7, np.uint8)
    assert renderer.render(ALL_CODES, out=out) is out
    assert np.array_equal(out, renderer.render(ALL_CODES))


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.zeros((5, 5, 5), np.uint8), "shape"),
        (np.zeros(4, np.uint8), "shape"),
        (np.zeros((2, 4, 4, 3), np.uint8), "shape"),
        (np.zeros((0, 4, 3), np.uint8), "empty"),
        (np.zeros((4, 4), np.int64), "int64"),
        (np.zeros((4, 4), complex), "complex"),
        (np.full((4, 4), np.nan), "NaN"),
        (np.full((4, 4), np.inf), "0..1"),
        (np.full((4, 4), 255.0), "0..1"),
        (np.broadcast_to(np.uint8(0), (40000, 40000)), "limit"),
        ("photo.png", "shape"),
        ([[1, 2], [3]], "not an array"),
    ],
)
def test_a_wrong_image_is_refused(tiny, image, cause):
    with pytest.raises(Error, match=cause):
        Renderer(tiny).render(image)


def test_a_wrong_out_or_index_is_refused(tiny):
    renderer = Renderer(tiny)
    good = np.zeros(renderer.shape, np.uint8)
    frozen = good.copy()
    frozen.flags.writeable = False
    for out in (good[:, :2], good.astype(np.int8), good[..., ::-1], frozen, bytearray(good)):
        with pytest.raises(Error, match=r"^out: "):
            renderer.render(ALL_CODES, out=out)
    with pytest.raises(Error, match="overlaps"):
        renderer.render(good[0, 0, 0], out=good)
    with pytest.raises(Error, match="index"):
        renderer.render(ALL_CODES, index=-1)
