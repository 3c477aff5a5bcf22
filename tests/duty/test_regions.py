"""What the regions are called, what they hold, and which files are to blame."""

import re
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from support import SAMPLES
from support.media import noise, write_image

MID_GRAY = 186  # Half of full light.


def reported(inputs, **options):
    result = dmdplanes.estimate_duty(inputs, **{"device": "dlp2010"} | options)
    result.write_report("report")
    return result


def kinds(result):
    return sorted(region["kind"] for region in result.summary["regions"])


def box(region):
    return np.s_[region["top"] : region["bottom"] + 1, region["left"] : region["right"] + 1]


def test_the_kiosk_sample():
    result = reported(SAMPLES / "kiosk.csv", hours=16)
    summary = result.summary
    assert summary["duration_s"] == 16 * 3600
    outside = np.count_nonzero(abs(result.on - 0.5) > 0.25)
    assert sum(region["mirrors"] for region in summary["regions"]) == outside
    culprits = {(own["kind"], Path(own["files"][0]["path"]).name) for own in summary["regions"]}
    assert {("bottom bar", "film.jpg"), ("static overlay", "menu.png")} <= culprits


@pytest.mark.parametrize(
    ("shape", "bars"),
    [
        ((358, 854), {"top bar": np.s_[0:61, 0:854], "bottom bar": np.s_[419:480, 0:854]}),
        ((480, 640), {"left bar": np.s_[0:480, 0:107], "right bar": np.s_[0:480, 747:854]}),
    ],
)
def test_bars_under_other_content_and_what_removes_them(shape, bars):
    write_image("film.png", np.full(shape, MID_GRAY, np.uint8))
    write_image("other.png", np.tile(np.linspace(150, 200, 854).astype(np.uint8), (480, 1)))
    Path("day.csv").write_text("path,hours\nother.png,6\nfilm.png,10\n")
    result = reported("day.csv")
    assert {own["kind"]: box(own) for own in result.summary["regions"]} == bars
    assert "--fit cover" in (advice := result.summary["advice"][-1])
    assert reported("day.csv", fit="cover").summary["regions"] == []
    assert "73% gray" in advice
    with_gray_bars = np.full((480, 854), round(0.73 * 255), np.uint8)
    write_image("film.png", with_gray_bars)
    on = dmdplanes.estimate_duty("day.csv", device="dlp2010").on
    darkest = min(on[place].min() for place in bars.values())
    assert result.summary["bars"]["min_on_if_gray"] == pytest.approx(darkest, abs=0.003)


def test_a_fade_to_black_is_no_bar_and_a_soft_glow_no_overlay():
    rows, columns = np.mgrid[:480, :854]
    glow = 255 * np.exp(-((np.hypot(rows - 240, columns - 427) / 110) ** 2))
    result = reported(write_image("glow.png", glow.astype(np.uint8)))
    assert (kinds(result), result.summary["bars"]) == (["bright area", "dark area"], None)


def test_shapes_from_one_file_are_one_region():
    for name, rows in (("letters", np.s_[40:70]), ("banner", np.s_[400:430])):
        picture = np.full((480, 854), 200, np.uint8)
        for left in range(20, 800, 60):
            picture[rows, left : left + 12] = 255
        write_image(f"{name}.png", picture)
    regions = reported(["letters.png", "banner.png"]).summary["regions"]
    found = {(own["kind"], own["mirrors"], own["files"][0]["path"]) for own in regions}
    assert found == {
        ("static overlay", 13 * 12 * 30, name) for name in ("letters.png", "banner.png")
    }


def test_blame_is_what_leaving_a_file_out_would_change():
    """The long file pulls most, yet the region is worse without it."""
    for name, level in (("long", 135), ("short", 0), ("light", 200)):
        write_image(f"{name}.png", np.full((480, 854), level, np.uint8))
    rows = ["short.png,1", "long.png,12", "light.png,0.5", "short.png,2"]

    def playlist(left_out):
        kept = [row for row in rows if not row.startswith(left_out)]
        Path("day.csv").write_text("\n".join(["path,hours", *kept]))
        return "day.csv"

    options = {"device": "dlp2010", "idle": 0.05, "black": 0.1}
    [region] = reported(playlist("none"), **options).summary["regions"]
    short, long = region["files"]
    assert (short["path"], long["path"]) == ("short.png", "long.png")
    assert short["share"] < long["share"]
    for file in region["files"]:
        actual = dmdplanes.estimate_duty(playlist(file["path"]), **options).mean_on
        assert file["mean_on_without"] == pytest.approx(actual, abs=0.002)


@pytest.mark.parametrize("ticker_level", [0, 40, 90])
def test_a_ticker_that_shows_longer_than_a_bar_is_to_blame(ticker_level):
    news = np.full((480, 854), MID_GRAY, np.uint8)
    news[419:] = ticker_level
    write_image("news.png", news)
    write_image("film.png", np.full((358, 854), MID_GRAY, np.uint8))
    Path("day.csv").write_text("path,hours\nnews.png,14\nfilm.png,2\n")
    summary = reported("day.csv").summary
    [region] = summary["regions"]
    assert (summary["bars"], "bar" in region["kind"]) == (None, False)
    assert "bars" not in " ".join(summary["finding"] + summary["advice"])
    assert region["files"][0]["path"] == "news.png"
    write_image("news.png", np.full((480, 854), MID_GRAY, np.uint8))
    mended = dmdplanes.estimate_duty("day.csv", device="dlp2010").on[box(region)].mean()
    assert region["files"][0]["mean_on_if_even"] == pytest.approx(mended, abs=0.003)


def test_wedges_stay_apart_from_each_other_and_from_dark_content():
    rows, columns = np.mgrid[:480, :854]
    is_outside = abs(columns - 426.5) > 427 - 85 * (1 - rows / 479)
    picture = np.where(rows < 240, 60, MID_GRAY) * ~is_outside
    result = reported(write_image("a.png", picture.astype(np.uint8)))
    assert kinds(result) == ["dark area", "keystone wedge", "keystone wedge"]
    for wedge in result.summary["regions"][:2]:
        assert wedge["mirrors"] == pytest.approx(is_outside.sum() / 2, rel=0.03)
        assert wedge["right"] - wedge["left"] < 90
    places = re.findall(r"--x: ([\d.]+)%; --y: ([\d.]+)%", Path("report/report.html").read_text())
    marked = [is_outside[round(4.8 * float(y)), round(8.54 * float(x))] for x, y in places]
    assert marked == [True, True, False]


def test_no_file_is_blamed_for_keystone_wedges_or_the_overlay():
    logo = np.zeros((90, 160, 4), np.uint8)
    logo[40:50, 20:40] = 255
    options = {"keystone": "0.1,0,1,0.1,1,1,0,1", "flip_x": True}
    picture = write_image("a.png", np.full((480, 854), MID_GRAY, np.uint8))
    result = reported(picture, overlay=write_image("logo.png", logo), **options)
    assert kinds(result) == ["keystone wedge", "keystone wedge", "static overlay"]
    assert [own["files"] for own in result.summary["regions"]] == [[], [], []]
    assert "wedges" in result.summary["finding"][0]


def test_a_line_too_fine_to_trace_is_not_put_down_to_the_overlay():
    picture = np.full((480, 854), MID_GRAY, np.uint8)
    picture[239, 373] = 255
    logo = write_image("logo.png", np.zeros((90, 160, 4), np.uint8))
    [region] = reported(write_image("a.png", picture), overlay=logo).summary["regions"]
    assert region["files"] == []
    assert "too fine to trace" in Path("report/report.html").read_text(encoding="utf-8")


def test_mirrors_within_the_aim_are_regions_if_they_break_the_curve():
    Path("curve.csv").write_text("duty,max_array_c\n50/50,70\n100/0,40\n")  # Made up.
    write_image("a.png", np.full((480, 854), 150, np.uint8))
    assert kinds(reported("a.png", array_c=50, derating="curve.csv")) == []
    assert kinds(reported("a.png", array_c=65, derating="curve.csv")) == ["whole array"]


def test_the_curve_decides_which_mirrors_are_regions():
    Path("curve.csv").write_text("duty,max_array_c\n50/50,70\n100/0,40\n")  # Made up.
    write_image("a.png", np.tile(np.linspace(0, 255, 854).astype(np.uint8), (480, 1)))
    for array_c, margin_c, distance in ((46, 0, 0.4), (61, 3, 0.1), (40, 0, 0.5)):
        result = reported("a.png", array_c=array_c, margin_c=margin_c, derating="curve.csv")
        outside = np.count_nonzero(abs(result.on - 0.5) > distance + 1e-9)
        assert sum(own["mirrors"] for own in result.summary["regions"]) == outside


@pytest.mark.parametrize("size", [(1, 1), (3, 50), (61, 47)])
def test_noise_on_small_arrays_is_all_accounted_for(size):
    pixels = noise(*size) // 128 * 255
    device = dmdplanes.Device("odd", rows=size[0], columns=size[1])
    result = reported([np.dstack([pixels] * 3)], device=device)
    assert sum(own["mirrors"] for own in result.summary["regions"]) == result.on.size


@pytest.mark.parametrize("other_shape", [(460, 854), (480, 640)])
def test_gray_bars_are_worked_out_for_each_files_own(other_shape):
    write_image("wide.png", np.full((356, 854), MID_GRAY, np.uint8))
    write_image("other.png", np.full(other_shape, MID_GRAY, np.uint8))
    Path("day.csv").write_text("path,hours\nwide.png,2\nother.png,14\n")
    bars = dmdplanes.estimate_duty("day.csv", device="dlp2010").summary["bars"]
    assert (bars["screen_share"], bars["min_on_if_gray"]) == pytest.approx((1, 0.5), abs=0.005)
