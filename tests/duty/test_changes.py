"""A change to the content gives what it promises, when the command is run with its options."""

from pathlib import Path

import numpy as np
import pytest

from support.command import run
from support.media import write_image, write_video


@pytest.fixture(autouse=True)
def _content():
    """A wide film of mid grays that move, a tall still, and a white logo."""
    rows, columns = np.mgrid[:68, :160]
    waves = [186 + 30 * np.sin(columns / 9 + rows / 5 + step) for step in range(3)]
    write_video("film.mkv", [np.dstack([own.astype(np.uint8)] * 3) for own in waves], rate=1)
    write_image("poster.png", np.full((90, 120), 175, np.uint8))
    logo = np.zeros((90, 160, 4), np.uint8)
    logo[6:24, 120:150] = 255
    write_image("logo.png", logo)
    Path("day.csv").write_text("path,hours\nfilm.mkv,14\nposter.png,2\n")
    Path("curve.csv").write_text("duty,max_array_c\n50/50,70\n75/25,60\n100/0,40\n")  # Made up.


def kept_promises(*command):
    """The summary's changes by name, each of which has been run."""
    changes = run("duty", *command, "--json").json["changes"]
    for change in changes:
        after = run("duty", *command, *change["options"], "--json").json
        assert after["worst_on"] == pytest.approx(change["worst_on"], abs=0.01), change
        assert after["passes_check"] == change["passes_check"]
        if after["thermal"]:
            assert after["thermal"]["margin_c"] == pytest.approx(change["margin_c"], abs=0.8)
    return {change["name"]: change for change in changes}


@pytest.mark.parametrize(
    "device",
    [
        "dlp2010",
        *(
            pytest.param(name, marks=pytest.mark.builds)
            for name in ("dlp3310", "dlp4710", "dlp472np", "dlp650ne")
        ),
    ],
)
def test_bars_and_a_logo_are_mended_only_together(device):
    heat = "--array-c=58", "--derating=curve.csv"
    changes = kept_promises("day.csv", "--overlay=logo.png", "--device", device, *heat)
    assert {name: own["passes_check"] for name, own in changes.items()} == {
        "cover": False,
        "gray bars": False,
        "overlay gain": False,
        "cover and overlay gain": True,
        "gray bars and overlay gain": True,
    }


@pytest.mark.parametrize(
    "options",
    ["", "--idle=0.1 --black=0.1", "--gamma=srgb --gain=0.9", "--bars=20%", "--flip-x --mono"],
)
def test_bars_under_pixel_shift(tiny_shifted, options):
    changes = kept_promises("day.csv", "--device", tiny_shifted, *options.split())
    assert changes.keys() == {"cover", "gray bars"}


def test_the_forecast_for_gray_bars_under_pixel_shift(tiny_shifted):
    command = "duty", write_image("a.png", np.full((68, 160), 186, np.uint8)), "--json"
    forecast = run(*command, "--device", tiny_shifted).json["bars"]["min_on_if_gray"]
    actual = run(*command, "--device", tiny_shifted, "--bars=73%").json["min_on"]
    assert forecast == pytest.approx(actual, abs=0.02)


def test_a_logo_is_dimmed_no_further_than_it_must_be(tiny):
    [change] = kept_promises(
        "film.mkv", "--fit=cover", "--overlay=logo.png", "--device", tiny
    ).values()
    assert change["options"] == ["--overlay-gain", "0.7"]


def test_nothing_is_offered_that_would_not_help(tiny):
    assert kept_promises("film.mkv", "--device", tiny, "--idle=0.6") == {}
    picture = np.full((24, 44), 186, np.uint8)
    picture[:4] = picture[-4:] = 0
    summary = run("duty", write_image("boxed.png", picture), "--device", tiny, "--json").json
    assert summary["changes"] == []
    assert "part of the picture" in summary["advice"][-1]
