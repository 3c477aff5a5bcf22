"""The models of CAIC and LABB."""

import numpy as np
import pytest

import dmdplanes
from dmdplanes.duty.measuring import brightness
from support.command import run
from support.media import write_image, write_video


def test_caic_lifts_each_color_until_it_clips_within_a_limit(tiny):
    ramp = np.linspace(0, 1, 24 * 44).reshape(24, 44, 1)
    write_image("a.png", (ramp * [170, 255, 50]).round().astype(np.uint8))
    gains = [
        np.divide(
            *(
                dmdplanes.estimate_duty(
                    "a.png", device=tiny, cycle=cycle, bits=16, caic=caic
                ).mean_on
                for caic in (True, False)
            )
        )
        for cycle in np.eye(3)
    ]
    assert gains == pytest.approx([(255 / 170) ** 2.2, 1, 4], rel=0.03)


@pytest.mark.parametrize("count", [1, 2, 38, 101, 5000])
def test_the_quantile_from_the_highest_values_is_numpys(count):
    rows = np.random.default_rng(count).random((4, count), np.float32)
    rows[1] = rows[1].round(1)
    rows[2] = 0.5
    rows[3, :: brightness._SAMPLE_STEP] += 1  # A sample of these misleads.
    expected = [np.quantile(row, 0.99) for row in rows]
    assert brightness._quantiles(rows, 0.99) == pytest.approx(expected, rel=1e-6)


def test_caic_settles_in_six_frames(tiny):
    frames = [np.full((24, 44, 3), 200 if n else 255, np.uint8) for n in range(8)]
    clip = write_video("a.mkv", frames)
    totals = [
        count * dmdplanes.estimate_duty(clip, device=tiny, gamma=1, caic=True, frames=count).mean_on
        for count in range(1, 9)
    ]
    assert 255 * np.diff(totals) == pytest.approx([209, 218, 228, 237, 246, 255, 255], abs=1)


def test_labb_lifts_dark_regions_by_its_strength(tiny):
    write_image("a.png", np.tile(np.where(np.arange(44) < 22, 30, 200).astype(np.uint8), (24, 1)))
    off, zero, half, full = (
        dmdplanes.estimate_duty("a.png", device=tiny, bits=16, **options).on
        for options in ({}, {"labb_strength": 0}, {"labb": True}, {"labb_strength": 255})
    )
    assert np.array_equal(off, zero)
    assert [half[0, 0] / off[0, 0], full[0, 0] / off[0, 0]] == pytest.approx([8**0.5, 8], rel=0.02)
    assert full[:, -10:] == pytest.approx(off[:, -10:], abs=1e-4)
    assert "not by TI's algorithms" in run("duty", "a.png", "--device", tiny, "--labb").out


def test_caic_sees_the_picture_as_labb_leaves_it(tiny):
    """LABB lifts a spot in a dark region above the rest, and that then holds CAIC back."""
    picture = np.full((24, 44), 130, np.uint8)
    picture[:, :22] = 0
    picture[11:13, 2:9] = 125
    write_image("a.png", picture)
    plain, caic, labb, both = (
        dmdplanes.estimate_duty("a.png", device=tiny, gamma=1, bits=16, **options).on
        for options in ({}, {"caic": True}, {"labb": True}, {"caic": True, "labb": True})
    )
    assert caic[0, -1] == pytest.approx(1, abs=1e-3)
    peak = np.quantile(labb, 0.99)
    assert peak > 1.15 * plain.max()
    assert both[0, -1] == pytest.approx(labb[0, -1] / peak, rel=0.02)
