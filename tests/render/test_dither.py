from pathlib import Path

import numpy as np
import pytest

from dmdplanes import Renderer
from support.planes import levels_in


@pytest.fixture
def dithered():
    Path("square.toml").write_text("columns = 100\nrows = 90\n")
    renderer = Renderer("square.toml", dither="blue")
    return lambda code, index=0: levels_in(
        renderer.render(np.full((90, 100), code, np.uint8), index=index), 100
    )[0]


def exact(code):
    return 255 * (code / 255) ** 2.2


@pytest.mark.parametrize("index", [0, 5])
def test_grays_stay_distinct_and_true(dithered, index):
    means = np.array([dithered(code, index).mean(axis=(1, 2)) for code in range(256)])
    assert np.abs(means - exact(np.arange(256))[:, None]).max() <= 0.02
    assert len(np.unique(means[:, 0])) >= 250
    assert (np.diff(means, axis=0) >= 0).all()


@pytest.mark.parametrize("first", [0, 1001])
def test_each_mirror_averages_out_over_64_frames(dithered, first):
    for code in (3, 9, 14, 40, 128, 254):
        mean = np.mean([dithered(code, first + index) for index in range(64)], axis=0)
        assert np.abs(mean - exact(code)).max() <= 0.06


def test_black_stays_off_and_white_on(dithered):
    for index in range(64):
        assert not dithered(0, index).any()
        assert (dithered(255, index) == 255).all()


def test_noise_varies_by_frame_and_color(dithered):
    first, second = dithered(15, 0), dithered(15, 1)
    for other in (second[0], first[1], first[2]):
        assert (first[0] != other).mean() > 0.3


@pytest.mark.parametrize("index", range(4))
@pytest.mark.parametrize("code", [8, 12, 15, 19])
def test_noise_is_blue(dithered, code, index):
    """White noise has the same power at every frequency."""
    tile = dithered(code, index)[0, :64, :64]
    power = np.abs(np.fft.fft2(tile - tile.mean())) ** 2
    frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(64), np.fft.fftfreq(64)))
    assert power[frequency < 0.1].mean() < 0.2 * power.mean()
