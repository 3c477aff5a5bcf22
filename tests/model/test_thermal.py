from pathlib import Path

import pytest

from support.command import refusal, run
from support.media import flat_image

# Made up for these tests. It is no device's curve.
CURVE = "duty,max_array_c\n50/50,70\n75/25,60\n100/0,40\n"
WARM = "--ceramic-c", 55, "--lumens", 1500


def thermal(*options):
    return run("thermal", "--json", *options).json


@pytest.mark.parametrize(
    ("device", "light", "array_w", "array_c", "digits"),
    [
        ("dlp2010", "--incident-w=2.0", 0.87, 61.9, 1),
        ("dlp3310", "--lumens=450", 1.36, 63.14, 2),
        ("dlp4710", "--lumens=1500", 4.24, 59.66, 2),
        ("dlp472np", "--incident-w=9.4", 4.76, 60.7, 1),
        ("dlp650ne", "--lumens=4200", 15.21, 64.1, 1),
    ],
)
def test_the_worked_temperatures(device, light, array_w, array_c, digits):
    result = thermal("--device", device, "--ceramic-c", 55, light)
    assert (round(result["array_w"], 2), round(result["array_c"], digits)) == (array_w, array_c)
    assert result["verdict"] == "needs your derating curve"


@pytest.mark.parametrize(
    ("device", "watts", "densities", "limits"),
    [
        ("dlp2010", 2, [2.941e-3, 14.00, 0.280e-3, 3.94, 0.448], [0.01, 26.1, 0.01, 8.3, 1.5]),
        ("dlp472np", 9.4, [2.732e-3, 13.01, 0.260e-3, 3.66, 0.42], [0.01, 20.5, 0.01, 6.5, 1.2]),
    ],
)
def test_the_worked_power_densities(device, watts, densities, limits):
    bands = thermal("--device", device, "--ceramic-c", 55, "--incident-w", watts)["power_densities"]
    assert [band["w_per_cm2"] for band in bands[:4]] == pytest.approx(densities[:4], rel=0.002)
    assert bands[4]["w_per_cm2"] == pytest.approx(densities[4], abs=0.005)
    assert [band["limit_w_per_cm2"] for band in bands] == limits


def test_a_spectrum_and_overfill_of_ones_own():
    options = "--device=dlp2010", "--ceramic-c=30", "--incident-w=2", "--overfill=0"
    bands = thermal(*options, "--spectrum=0,1,0,50%,0.1")["power_densities"]
    assert [band["verdict"] for band in bands] == ["within", "within", "within", "over", "over"]
    assert bands[1]["w_per_cm2"] == pytest.approx(2 / (0.46116 * 0.2592))


@pytest.mark.parametrize(("ceramic_c", "verdict"), [(35, "within"), (66, "over"), (-9, "under")])
def test_verdicts_that_need_no_curve(ceramic_c, verdict):
    assert thermal("--ceramic-c", ceramic_c, "--lumens", 1500)["verdict"] == verdict


@pytest.mark.parametrize(
    "text",
    [
        CURVE,
        "Read off figure 1\r\n\r\nDuty;Max Array °C\r\n0,5;70,0\r\n0,25;60 °C\r\n0;40\r\n",
        "max_array_c\tduty\n40\t100%\n60\t75 %\n70\t50%\n60\t25%\n",
        "duty,max_array_c\n0,40\n1,40.8\n25,60\n50,70\n",
    ],
)
def test_the_margin_from_a_curve(text):
    Path("curve.csv").write_bytes(text.encode("cp1252"))
    for duty in ("87.5/12.5", "12.5%", "0.875"):
        result = thermal(*WARM, "--derating", "curve.csv", "--duty", duty)
        assert (result["verdict"], result["limit_c"]) == ("over", pytest.approx(50))
        assert [result["margin_c"], result["max_ceramic_c"]] == pytest.approx([-9.664, 45.336])


def test_duty_judges_the_worst_mirror():
    Path("curve.csv").write_text(CURVE)
    command = "duty", flat_image("a.png", "white", (16, 9)), *WARM, "--idle=0.6"
    assert "needs your derating curve" in run(*command).out
    result = run(*command, "--derating", "curve.csv", "--json").json["thermal"]
    assert (result["verdict"], result["margin_c"]) == ("within", pytest.approx(62 - 59.664))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CURVE.replace("75/25", "75/35"), "line 3: duty"),
        (CURVE.replace("60", "hot"), "line 3: max_array_c"),
        (CURVE + "25/75,55\n", "line 5"),
        (CURVE.replace("60", "30"), "rises"),
        (CURVE.replace("100/0,40\n", ""), "add the rest of the curve"),
    ],
)
def test_a_wrong_curve_is_refused(text, cause):
    Path("curve.csv").write_text(text)
    assert cause in refusal("thermal", *WARM, "--derating", "curve.csv", "--duty", "90/10")


def test_the_light_must_be_in_the_sheets_own_unit():
    assert "use --incident-w" in refusal("thermal", "--device=dlp2010", *WARM)
    assert "use --lumens" in refusal("thermal", "--ceramic-c=55", "--incident-w=2")
    for options in ([], ["--ceramic-c=55"], ["--lumens=5"], [*WARM, "--incident-w=2"]):
        refusal("thermal", *options, expect=2)
