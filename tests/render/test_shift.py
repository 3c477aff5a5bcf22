"""Pixel shift, against a floating-point model of the screen."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from PIL import Image
from scipy import sparse

from dmdplanes import Renderer
from dmdplanes.model.devices import load_device
from support import SAMPLES
from support.media import noise
from support.planes import levels_in, overlaps


def both_axes(y, x, light):
    """The transpose of `y @ light @ x.T`, which SciPy makes several times as fast."""
    return x @ cv2.transpose(y @ light)


class Screen:
    """Pictures are (rows, columns), and subframes are (columns, rows)."""

    def __init__(self, shifts=((-0.25, -0.25), (0.25, 0.25))):
        self.device = replace(load_device("dlp3310"), subframe_shifts=shifts)
        covers = [
            (overlaps(1080, 768, down), overlaps(1920, 1368, right)) for right, down in shifts
        ]
        self.up = [[self.matrix(cover) for cover in pair] for pair in covers]
        self.down = [[self.matrix(cover.T) for cover in pair] for pair in covers]

    @staticmethod
    def matrix(cover):
        return sparse.csr_array((cover / cover.sum(1, keepdims=True)).astype(np.float32))

    def show(self, subframes):
        return sum(both_axes(x, y, own) for (y, x), own in zip(self.up, subframes, strict=True)) / 2

    def sample(self, picture):
        return np.stack([both_axes(y, x, picture) for y, x in self.down])

    def psnr_db(self, subframes, picture):
        return -10 * np.log10(np.mean((self.show(subframes) - picture) ** 2, dtype=float))

    def optimum(self, picture, steps=60):
        light = ahead = self.sample(picture)
        for step in range(steps):
            before, light = light, (ahead + self.sample(picture - self.show(ahead))).clip(0, 1)
            ahead = light + step / (step + 3) * (light - before)
        return light


@pytest.fixture(scope="module")
def screen():
    return Screen()


def subframes_of(screen, codes, shift):
    planes = Renderer(screen.device, bits=12, mono=True, shift=shift).render(codes)
    return levels_in(planes)[:, 0].swapaxes(1, 2) / 4095


def check_gains(screen, codes):
    picture = (codes / np.float32(255)) ** 2.2
    fast, good, best = (
        screen.psnr_db(subframes_of(screen, codes, shift), picture)
        for shift in ("fast", "good", "best")
    )
    optimum = screen.psnr_db(screen.optimum(picture), picture)
    assert fast >= screen.psnr_db(screen.sample(picture), picture) + 4
    assert good >= optimum - 1.3
    assert best >= optimum - 0.5


@pytest.mark.parametrize(
    "name", ["flower_progressive.jpg", "toy_highkey_lossless.png", "Landscape_2.jpg"]
)
def test_gains_on_photographs(screen, real_media, name):
    with Image.open(real_media / name) as photo:
        codes = np.asarray(photo.convert("L"))[:1080, :1920]
    check_gains(
        screen, np.pad(codes, ((0, 1080 - len(codes)), (0, 1920 - codes.shape[1])), "reflect")
    )


def test_gains_on_noise_with_a_photographs_spectrum():
    screen = Screen(((-0.2, 0.3), (0.3, -0.2)))  # Uneven, so that x and y cannot be swapped.
    frequency = np.hypot(np.fft.fftfreq(1080)[:, None], np.fft.rfftfreq(1920))
    lens = np.exp(-((frequency / 0.4) ** 2))
    field = np.fft.irfft2(np.fft.rfft2(noise(1080, 1920) - 127.5) * lens / (frequency + 0.01))
    check_gains(screen, (140 + 35 * field / field.std()).clip(0, 255).astype(np.uint8))


def test_white_text_has_a_halo_only_under_fast(screen):
    text = np.zeros((1080, 1920), np.uint8)
    cv2.putText(text, "White text on black", (100, 100), cv2.FONT_HERSHEY_SIMPLEX, 1, 255)
    is_far = cv2.dilate(text, np.ones((5, 5), np.uint8)) == 0
    halos = {
        shift: screen.show(subframes_of(screen, text, shift))[is_far].max()
        for shift in ("fast", "good")
    }
    assert halos["good"] < 0.001 < 0.02 < halos["fast"]


@pytest.mark.parametrize("shifts", [((-0.25, -0.25), (0.25, 0.25)), ((0.4, -0.1), (-0.2, 0.3))])
@pytest.mark.parametrize(("filter", "slack"), [("smooth", 0.01), ("nearest", 0.05)])
def test_a_shift_is_right_and_then_down(shifts, filter, slack):
    device = replace(load_device("dlp3310"), subframe_shifts=shifts)
    rows, columns = np.mgrid[:1080, :1920] + 0.5
    rgb = np.dstack([columns / 1920, rows / 1080, rows * 0])
    levels = levels_in(Renderer(device, gamma=1, bits=16, filter=filter).render(rgb)) / 65535
    for subframe, shift in enumerate(shifts):
        across = levels[subframe, 0, 300, 10:-10] * 1368 - (np.arange(10, 1358) + 0.5)
        down = levels[subframe, 1, 10:-10, 300] * 768 - (np.arange(10, 758) + 0.5)
        assert (across.mean(), down.mean()) == pytest.approx(shift, abs=slack)


@pytest.mark.parametrize("shift", ["fast", "good", "best"])
def test_bars_stay_off_and_flat_areas_stay_exact(shift):
    image = np.full((1080, 1440), 128, np.uint8)
    image[:200] = noise(200, 1440)
    levels = levels_in(Renderer("dlp3310", gamma=1, mono=True, shift=shift).render(image))
    assert not levels[..., :170].any()
    assert not levels[..., -170:].any()
    assert (levels[:, :, 170:, 190:-190] == 128).all()


@pytest.mark.parametrize("shift", ["fast", "good", "best"])
def test_still_content_does_not_flicker(shift):
    renderer = Renderer("dlp3310", shift=shift, mono=True)
    with Image.open(SAMPLES / "still.png") as still:
        first, _, again = (
            renderer.render(image, index=index)
            for index, image in enumerate([still, noise(1080, 1920, 3), still])
        )
    assert np.array_equal(first, again)


def test_nearest_keeps_patterns_binary_under_shift():
    pattern = noise(768, 1368) > 127
    planes = Renderer("dlp3310", filter="nearest", shift="best", mono=True).render(pattern)
    assert (levels_in(planes) == 255 * pattern).all()
