"""A day's hours, and advice that gives what it promises when it is followed."""

import re
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from support.command import refusal, run
from support.media import H264, flat_image, noise, write_image, write_video

# Made up for these tests. It is no device's curve.
CURVE = "duty,max_array_c\n50/50,70\n60/40,70\n75/25,60\n100/0,40\n"
PROFILE = (
    "columns = 44\nrows = 24\nany_duty_max_array_c = 40\nmax_array_c = 70\nmin_array_c = 0\n"
    "array_to_ceramic_c_per_w = 3\nelectrical_w = 0.111\nabsorbed_share = 0.4\n"
)
HOT = "--derating=curve.csv", "--array-c=58"
OUTCOME = "min_on", "max_on", "worst_on", "beyond_share"


@pytest.fixture(autouse=True)
def _files():
    Path("curve.csv").write_text(CURVE)
    Path("own.toml").write_text(PROFILE)
    ramp(0, 240)


def ramp(low, high):
    write_image("a.png", np.linspace(low, high, 24 * 44).reshape(24, 44).astype(np.uint8))


def duty(*options, given="a.png", expect=0):
    return run("duty", given, "--device=own.toml", "--json", *options, expect=expect).json


def advised(summary, pattern):
    [found] = re.findall(pattern, " ".join(summary["advice"]))
    return found


@pytest.mark.parametrize(
    ("options", "on", "spare_h"),
    [
        ({"hours": 16}, 1, 8),
        ({"hours": "16:30"}, 1, 7.5),
        ({"hours": 16, "idle": "4h"}, 18 / 20, 4),
        ({"hours": 16, "idle": 0.2}, 18 / 20, 4),
        ({"hours": "12 h", "idle": "2:00", "black": "120 min"}, 13 / 16, 8),
        ({"hours": 12, "idle": "6h", "black": "25%"}, 15 / 24, 0),
    ],
)
def test_spare_hours_count_on_neither_side(options, on, spare_h):
    result = dmdplanes.estimate_duty(flat_image("w.png", "white"), device="own.toml", **options)
    assert (result.mean_on, result.summary["spare_h"]) == (pytest.approx(on), spare_h)
    names = [remedy["name"] for remedy in result.summary["remedies"]]
    assert names == ["none", "idle", "compensate"][: 3 if spare_h else 1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--idle 2h", "give --hours"),
        ("--hours 25", "up to 24"),
        ("--hours 0", "above 0"),
        ("--hours 16 --idle 5h --black 4h", "more than 24 hours"),
        ("--hours 16 --idle 1", "write hours as in 1h"),
        ("--hours 16 --idle 2", "such as 2h"),
        ("--hours 24 --compensate x.dmdp", "needs spare hours"),
    ],
)
def test_a_day_that_cannot_be_is_refused(options, cause):
    assert cause in refusal("duty", "a.png", *options.split(), expect=2)


@pytest.mark.parametrize("levels", [(0, 240), (150, 255), (170, 200)])
@pytest.mark.parametrize(("hours", "idle", "black"), [(16, 0, 0), (19, 1, 2), (6, 0, 1)])
def test_each_remedy_leaves_what_it_promised(levels, hours, idle, black):
    ramp(*levels)
    spare = 24 - hours - idle - black
    day = "--hours", hours, f"--idle={idle}h", f"--black={black}h"
    before = duty(*HOT, *day, "--compensate=night.dmdp")
    assert before["compensation_s"] / before["duration_s"] == pytest.approx(spare / hours)
    Path("day.csv").write_text(f"path,hours\na.png,{hours}\nnight.dmdp,{spare}\n")
    followed = {
        "none": before,
        "idle": duty(*HOT, *day, f"--idle={idle + spare}h"),
        "compensate": duty(*HOT, *day, "--hours", hours + spare, given="day.csv"),
    }
    for promised in before["remedies"]:
        actual = followed[promised["name"]]
        assert [actual[key] for key in OUTCOME] == pytest.approx(
            [promised[key] for key in OUTCOME], abs=1e-4
        )
        assert actual["thermal"]["verdict"] == promised["verdict"]
        assert actual["thermal"]["limit_c"] == pytest.approx(promised["limit_c"], abs=0.01)


def test_the_pattern_is_the_best_for_its_time():
    """A mirror that is always off for 16 h can be on for 8 h at most."""
    worst = [remedy["worst_on"] for remedy in duty("--hours=16")["remedies"]]
    assert worst == pytest.approx([0, 4 / 24, 8 / 24])


@pytest.mark.parametrize("levels", [(0, 240), (150, 255)])
@pytest.mark.parametrize(
    "day",
    ["", "--black=0.1 --idle=0.05", "--hours=9", "--hours=9 --black=1h", "--hours=9 --black=5%"],
)
def test_the_advised_idle_time_just_meets_the_curve(levels, day):
    ramp(*levels)
    options = *HOT, *day.split()
    before = duty(*options, "--check", expect=1)
    exact = duty(*options, "--idle", before["idle_needed_for_curve"])
    assert exact["thermal"]["margin_c"] == pytest.approx(0, abs=1e-6)
    after = duty(*options, "--idle", advised(before, r"\(--idle (\S+)\)"), "--check")
    assert 0 <= after["thermal"]["margin_c"] < 0.1
    assert after["advice"] == ["Nothing needs to change."]


def test_idle_time_that_the_day_lacks_is_not_advised():
    before = duty(*HOT, "--hours=16")
    assert "--idle" not in " ".join(before["advice"])
    assert before["idle_needed_for_curve"] == pytest.approx(0.45)
    hours = float(advised(before, r"do for (\S+) h of content"))
    assert duty(*HOT, "--hours", hours)["remedies"][1]["verdict"] == "within"
    assert duty(*HOT, "--hours", hours + 0.2)["remedies"][1]["verdict"] == "over"


def test_the_advised_cooling_meets_the_curve():
    ramp(33, 200)
    light = "--derating=curve.csv", "--incident-w=1.234"
    before = duty(*light, "--ceramic-c=60")
    array_c, ceramic_c = advised(before, r"array to (\S+) C \(the ceramic to (\S+) C\)")
    for cooled in (f"--array-c={array_c}", f"--ceramic-c={ceramic_c}"):
        assert 0 <= duty(*light, cooled, "--check")["thermal"]["margin_c"] < 0.1


@pytest.mark.parametrize(
    ("options", "needed"),
    [
        ("--array-c=58", None),
        ("--array-c=71 --derating=curve.csv", None),
        ("--array-c=70 --derating=curve.csv --black=30%", None),
        ("--array-c=70 --derating=curve.csv", 0.8),
        ("--array-c=40 --derating=curve.csv", 0),
    ],
)
def test_the_ends_of_the_curve(options, needed):
    assert duty(*options.split())["idle_needed_for_curve"] == pytest.approx(needed)


def test_black_time_may_be_just_what_bright_content_needs():
    ramp(255, 255)
    assert duty("--black=60%")["idle_needed"] == 0
    assert (
        "(--idle 0min)" in duty("--hours=2", "--idle=4h", "--black=60%", "--within=62")["advice"][0]
    )


def test_check_without_a_temperature_and_with_skipped_files():
    assert duty("--check", expect=1)["remedies"][0]["verdict"] is None
    duty("--check", "--idle=50%")
    duty("gone.png", "--check", expect=1)
    duty("gone.png", "--check", "--idle=50%", expect=1)
    duty("gone.png", "--idle=50%", expect=3)


@pytest.mark.parametrize("heat", [(), ("--array-c=30", "--window-c=50"), HOT])
@pytest.mark.parametrize("levels", [(170, 200), (0, 255)])
def test_what_is_missing_leads_and_nothing_says_within(heat, levels):
    ramp(*levels)
    Path("day.csv").write_text("path,hours\na.png,2\ngone.mp4,10\ngone.mp4,5\n")
    command = "duty", "day.csv", "--device=own.toml", "--hours=17", *heat
    text = run(*command, "-o", "out", expect=3).out
    assert re.match(r"Incomplete: 88.2% of the schedule .* 15 h of 17 h, in 1 file", text)
    page = Path("out/report.html").read_text()
    for words in (text, page[page.index("<body>") : page.index("Command")]):
        assert not re.search("(?i)within|nothing needs", words)
    summary = run(*command, "--json", "--check", expect=1).json
    assert (summary["skipped_share"], summary["files"]) == (pytest.approx(15 / 17), 1)
    assert "within" not in [own["verdict"] for own in summary["remedies"]]


def test_a_missing_video_may_have_no_known_time():
    summary = duty("gone.mp4", expect=3)
    assert (summary["skipped_share"], duty()["skipped_share"]) == (None, 0)
    assert "not known" in summary["finding"][0]


def test_a_samples_error_counts_against_the_content():
    clip = write_video("0.mp4", [np.full((24, 44, 3), 160, np.uint8)] * 1200, **H264, g="12")
    for number in range(1, 4):
        Path(f"{number}.mp4").write_bytes(clip.read_bytes())
    sample = "1.mp4", "2.mp4", "3.mp4", "--tolerance=20%", "-o", "out"
    summary = duty(*sample, "--within=65", "--check", given=clip, expect=1)
    assert 0.35 < summary["worst_on"] < 0.35 + summary["max_error"]
    assert (summary["beyond_share"], summary["longest_on_s"]) == (1, None)
    assert [own["mirrors"] for own in summary["regions"]] == [24 * 44]
    limit_c = duty(*sample, *HOT, given=clip)["thermal"]["limit_c"]
    distance = 0.5 - summary["worst_on"] + summary["max_error"]
    assert limit_c == pytest.approx(np.interp(distance, (0.1, 0.25, 0.5), (70, 60, 40)))


def test_the_advice_and_the_check_keep_the_margin():
    ramp(110, 200)
    options = "--derating=curve.csv", "--array-c=50", "--margin-c=5"
    before = duty(*options, "--check", expect=1)
    assert 0 < before["thermal"]["margin_c"] < 5
    assert before["finding"][0].startswith("Short of the 5 C margin")
    for remedy in (
        ("--idle", advised(before, r"\(--idle (\S+)\)")),
        ("--array-c", advised(before, r"array to (\S+) C")),
    ):
        assert 5 <= duty(*options, *remedy, "--check")["thermal"]["margin_c"] < 5.1
    assert "no effect" in run("duty", "a.png", "--device=own.toml", "--margin-c=5").err


def test_a_margin_that_is_kept_does_not_read_as_missed():
    ramp(110, 200)
    Path("flat.csv").write_text("duty,max_array_c\n50/50,52.89\n100/0,52.89\n")
    options = "--derating=flat.csv", "--array-c=51.87", "--check"
    verdict = duty(*options, "--margin-c=1")["finding"][0]
    assert verdict.endswith("below the curve's 52.8 C. Before rounding, the margin is 1.02 C.")
    assert "rounding" not in duty(*options, "--margin-c=0.9")["finding"][0]


def test_the_summary_opens_with_the_verdict_or_with_what_marks_the_content():
    def first_line(*options):
        return run("duty", *options, "--device=own.toml").out.splitlines()[0]

    assert re.match(r"Over: .* 18\.0 C above the curve", first_line("a.png", *HOT))
    assert re.match(r"Within: .* 5\.0 C below", first_line("a.png", "--array-c=35"))
    assert "in black bars that cover 50.0%" in first_line(flat_image("b.png", "gray", (44, 12)))
    assert "bars" not in first_line("a.png")


@pytest.mark.parametrize("black", [0, 0.1])
@pytest.mark.parametrize(("low", "high"), [(0, 255), (170, 250), (60, 190), (180, 190)])
def test_the_advised_idle_share_is_just_enough(tiny, low, high, black):
    image = write_image("a.png", np.resize(np.array([low, high], np.uint8), (24, 44)))
    command = "duty", image, "--device", tiny, "--black", black, "--within", "35/65", "--json"
    needed = run(*command, "--idle", 0.3).json["idle_needed"]
    distance = abs(run(*command, "--idle", needed).json["worst_on"] - 0.5)
    assert distance == pytest.approx(0.15) if needed else distance < 0.15


def test_library_plus_compensation_is_50_50(tiny_shifted):
    write_image("a.png", noise(28, 56, 3) // 2 + 100)
    command = "duty", "a.png", "--device", tiny_shifted, "--json", "--compensate", "fix.dmdp"
    before = run(*command).json
    assert before["max_on"] - before["min_on"] > 0.3
    assert before["compensation_s"] == pytest.approx(10 * abs(before["worst_on"] - 0.5))
    Path("both.csv").write_text(f"path,seconds\na.png,5\nfix.dmdp,{before['compensation_s']}\n")
    assert dmdplanes.estimate_duty("both.csv").on == pytest.approx(0.5, abs=1e-4)
    assert "--force" in refusal(*command)
    options = {"device": tiny_shifted, "compensate": "again.dmdp"}
    dmdplanes.estimate_duty("a.png", **options)
    assert Path("again.dmdp").read_bytes() == Path("fix.dmdp").read_bytes()
    with pytest.raises(dmdplanes.Error, match="already exists"):
        dmdplanes.estimate_duty("a.png", **options, force="False")
