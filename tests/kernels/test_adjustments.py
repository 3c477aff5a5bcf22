"""Tone mapping, alpha and gain maps in the kernels, against their definitions in floating point."""

import cv2
import numpy as np
import pytest

from dmdplanes.model.color import BT709, BT2020, P3
from dmdplanes.render.picture import Layout, Picture, PictureFormat
from dmdplanes.render.rgb import rgb_of

BT2020_TO_BT709 = [
    [1.6605, -0.5876, -0.0729],
    [-0.1246, 1.1329, -0.0083],
    [-0.0182, -0.1006, 1.1188],
]


def picture_of(codes, depth):
    """From (1 or 3, height, width) codes."""
    layout = Layout.GRAY if len(codes) == 1 else Layout.RGB_PLANAR
    planes = tuple(codes.astype(np.uint8 if depth == 8 else np.uint16))
    return Picture(PictureFormat(layout, codes.shape[2], codes.shape[1], depth), planes)


def random_codes(depth, *shape, seed=0):
    return np.random.default_rng(seed).integers(0, 2**depth, shape)


def to_xyz(*primaries):
    """From the x, y of red, green and blue, under D65."""
    *columns, white = (np.array([x, y, 1 - x - y]) / y for x, y in (*primaries, (0.3127, 0.329)))
    return np.transpose(columns) * np.linalg.solve(np.transpose(columns), white)


TO_XYZ = {
    BT709: to_xyz((0.64, 0.33), (0.3, 0.6), (0.15, 0.06)),
    P3: to_xyz((0.68, 0.32), (0.265, 0.69), (0.15, 0.06)),
    BT2020: to_xyz((0.708, 0.292), (0.17, 0.797), (0.131, 0.046)),
}
TO_BT709 = {
    BT709: np.eye(3),
    P3: np.linalg.solve(TO_XYZ[BT709], TO_XYZ[P3]).round(5),
    BT2020: BT2020_TO_BT709,
}


def sdr_light(signal, transfer, gamut):
    """By BT.2100, over a white of 203 nits, rolling off from three quarters of that."""
    if transfer == "PQ":
        power = signal ** (1 / 78.84375)
        ratio = np.maximum(power - 0.8359375, 0) / (18.8515625 - 18.6875 * power)
        nits = 10000 * ratio ** (1 / 0.1593017578125)
    else:
        upper = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        scene = np.where(signal <= 0.5, signal**2 / 3, upper)
        nits = 1000 * scene * np.tensordot(TO_XYZ[gamut][1].round(4), scene, 1) ** 0.2
    light = np.maximum(np.tensordot(TO_BT709[gamut], nits, 1), 0) / 203
    peak = np.maximum(light.max(axis=0), 0.75)
    return light * (1 - 1 / (16 * peak - 8)) / peak


@pytest.mark.parametrize("depth", [8, 10, 12, 16])
@pytest.mark.parametrize("gamut", TO_BT709, ids=["BT.709", "P3", "BT.2020"])
@pytest.mark.parametrize("transfer", ["PQ", "HLG"])
def test_tone_mapping_is_within_a_quarter_level_of_exact(transfer, gamut, depth):
    codes = random_codes(depth, 3, 200, 1024)
    codes[:, 0] = np.linspace(0, 2**depth - 1, 1024)
    mapped = rgb_of(picture_of(codes, depth).tone_mapped(transfer, gamut))
    expected = sdr_light(codes / (2**depth - 1), transfer, gamut)
    assert np.abs((mapped / 65535) ** 2.2 - expected).max() < 0.25 / 255
    assert np.abs(mapped / 65535 - expected ** (1 / 2.2)).max() < 1 / 255
    grays = mapped[:, 0]
    assert not np.ptp(grays, axis=0).any()
    assert grays[0, 0] == 0


@pytest.mark.parametrize(
    ("depth", "alpha_depth"), [(8, 8), (10, 10), (12, 12), (16, 16), (16, 8), (8, 16)]
)
def test_alpha_rounds_as_float32_does(depth, alpha_depth):
    """Which is what version 0.1 did. The pairs include every one of 8 bits, and of 10."""
    largest, opaque = 2**depth - 1, 2**alpha_depth - 1
    codes, alpha = np.indices((1024, 1024))
    codes = codes & largest if depth <= 10 else random_codes(depth, 1024, 1024)
    alpha = alpha & opaque if alpha_depth <= 10 else random_codes(alpha_depth, 1024, 1024, seed=1)
    alpha = picture_of(alpha[None], alpha_depth).planes[0]
    composed = rgb_of(picture_of(codes[None], depth).over_black(alpha, alpha_depth))
    scale = alpha.astype(np.float32) * np.float32(65535 / largest / opaque)
    assert (composed == np.rint(codes.astype(np.float32) * scale)).all()


@pytest.mark.parametrize(("depth", "rows"), [(8, 1), (8, 18), (10, 5), (16, 200)])
def test_gains_are_interpolated_and_clip_at_white(depth, rows):
    codes, gains = random_codes(depth, 3, 90, 131), random_codes(10, 3, rows, 131, seed=1) / 400
    gained = rgb_of(picture_of(codes, depth).with_gains(gains))
    everywhere = np.stack([cv2.resize(color, (131, 90)) for color in gains])
    expected = np.minimum(codes / (2**depth - 1) * everywhere, 1) * 65535
    assert np.abs(gained - expected).max() < 5


def test_adjustments_apply_in_the_order_that_they_are_asked_for():
    picture = picture_of(np.full((1, 2, 2), 200), 8)
    half, double = np.full((2, 2), 128, np.uint8), np.full((3, 1, 2), 2.0)
    clipped_first = picture.with_gains(double).over_black(half, 8)
    halved_first = picture.over_black(half, 8).with_gains(double)
    assert rgb_of(clipped_first) / 65535 == pytest.approx(128 / 255, abs=1e-4)
    assert rgb_of(halved_first) / 65535 == pytest.approx(2 * 200 * 128 / 255**2, abs=1e-4)


@pytest.mark.parametrize("step", [2, 3])
def test_rgb_can_be_read_thinned(step):
    plain = picture_of(random_codes(10, 3, 11, 70), 10)
    for picture in (plain, plain.tone_mapped("PQ", BT2020)):
        assert np.array_equal(rgb_of(picture, step), rgb_of(picture)[:, ::step, ::step])
