import numpy as np
import pytest

from dmdplanes import Renderer
from support import DEVICES
from support.media import noise
from support.planes import level_formula, levels_in, overlaps

SIZES = [(1, 1), (7, 13), (24, 43), (25, 44), (37, 61), (108, 192), (500, 997)]


def lit_box(planes, columns):
    """(top, bottom, left, right)"""
    rows, across = np.nonzero(levels_in(planes, columns)[0, 0])
    return rows.min(), rows.max() + 1, across.min(), across.max() + 1


@pytest.mark.parametrize("bits", [1, 8, 13, 16])
@pytest.mark.parametrize("shift", ["off", "fast", "good", "best"])
def test_a_flat_color_has_its_exact_level_at_any_size(tiny_shifted, bits, shift):
    renderer = Renderer(tiny_shifted, bits=bits, fit="stretch", shift=shift)
    for size in SIZES:
        for color in [*noise(12, 3), np.array([0, 255, 186], np.uint8)]:
            levels = levels_in(renderer.render(np.broadcast_to(color, (*size, 3))), 40)
            assert (levels == level_formula(color / 255, bits=bits)[:, None, None]).all()


@pytest.mark.parametrize("size", SIZES)
def test_mean_light_is_kept(tiny, size):
    image = noise(*size) > 200
    levels = levels_in(Renderer(tiny, bits=16, fit="stretch").render(image), 44)
    assert levels.mean() / 65535 == pytest.approx(image.mean(), abs=1e-4)


def test_shrinking_is_the_area_mean_of_linear_light(tiny):
    image = noise(61, 103)
    down, across = (cover / cover.sum(0) for cover in (overlaps(61, 24, 0), overlaps(103, 44, 0)))
    levels = levels_in(Renderer(tiny, bits=12, fit="stretch").render(image), 44)[0, 0]
    assert np.abs(levels - 4095 * down.T @ (image / 255) ** 2.2 @ across).max() < 1


def test_enlarging_turns_steps_into_a_ramp(tiny):
    image = np.linspace(0, 1, 4)[None]
    row = levels_in(Renderer(tiny, gamma=1, fit="stretch").render(image), 44)[0, 0, 0]
    linear = 255 * np.interp((np.arange(44) + 0.5) / 11, np.arange(4) + 0.5, image[0])
    assert np.abs(row - linear).max() <= np.diff(linear).max() / 2


@pytest.mark.parametrize(
    ("size", "fit", "box"),
    [
        ((100, 100), "contain", (0, 480, 187, 667)),
        ((100, 400), "contain", (133, 347, 0, 854)),
        ((1080, 1920), "contain", (0, 480, 0, 854)),
        ((1000, 1787), "contain", (0, 480, 0, 854)),
        ((1000, 1790), "contain", (1, 478, 0, 854)),
        ((100, 100), "cover", (0, 480, 0, 854)),
        ((100, 100), "stretch", (0, 480, 0, 854)),
        ((100, 100), "none", (190, 290, 377, 477)),
        ((1000, 100), "none", (0, 480, 377, 477)),
    ],
)
@pytest.mark.parametrize("filter_name", ["smooth", "nearest"])
def test_where_the_picture_lands(size, fit, box, filter_name):
    planes = Renderer("dlp2010", fit=fit, filter=filter_name).render(np.ones(size, bool))
    assert lit_box(planes, 854) == box
    assert np.isin(levels_in(planes, 854), (0, 255)).all()


def test_cover_and_none_crop_about_the_center(tiny):
    image = noise(40, 44)
    for fit in ("cover", "none"):
        levels = levels_in(Renderer(tiny, gamma=1, fit=fit).render(image), 44)
        assert np.array_equal(levels[0, 0], image[8:32])


def test_nearest_repeats_or_picks_pixels(tiny):
    renderer, small, large = Renderer(tiny, gamma=1, filter="nearest"), noise(6, 11), noise(72, 132)
    assert np.array_equal(
        levels_in(renderer.render(small), 44)[0, 0], small.repeat(4, 0).repeat(4, 1)
    )
    assert np.array_equal(levels_in(renderer.render(large), 44)[0, 0], large[1::3, 1::3])


@pytest.mark.parametrize("device", DEVICES)
def test_a_pattern_of_the_arrays_size_passes_through(device):
    renderer = Renderer(device, gamma=1, bits=1, mono=True, shift="off")
    columns = {"dlp2010": 854, "dlp3310": 1368}.get(device, 1920)
    pattern = noise(renderer.shape[3], columns) > 127
    assert np.array_equal(renderer.render(pattern)[0, 0, 0], np.packbits(pattern, axis=1))
