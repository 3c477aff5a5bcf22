from pathlib import Path

import pytest

import dmdplanes
from dmdplanes.model.devices import load_device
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
        ("duty,max_array_c\n50/50,158\n100/0,104\n", "Fahrenheit"),
        (CURVE.replace("100/0,40\n", ""), "add the rest of the curve"),
    ],
)
def test_a_wrong_curve_is_refused(text, cause):
    Path("curve.csv").write_text(text)
    assert cause in refusal("thermal", *WARM, "--derating", "curve.csv", "--duty", "90/10")


def test_a_curve_read_off_a_picture_is_taken_on_the_safe_side():
    points = (
        "50.1,69.8",
        "55,70.1",
        "60,69.6",
        "40,69.9",
        "75,60",
        "76,60.4",
        "99.8,40.2",
        "0.3,40.3",
    )
    Path("curve.csv").write_text("\n".join(["duty,max_array_c", *points]))
    for duty, limit_c in (("55", 69.8), ("60", 69.6), ("76", 60), ("100", 40)):
        outcome = run("thermal", *WARM, "--derating=curve.csv", "--duty", duty, "--json")
        assert outcome.json["limit_c"] == pytest.approx(limit_c)
        assert "by up to 0.4 C" in outcome.err


@pytest.mark.parametrize(
    ("array_c", "text"),
    [(55, "55.0 C, 14.9 C below"), (69.96, "70.0 C, just below"), (71, "71.0 C, 1.1 C above")],
)
def test_the_printed_figures_add_up(array_c, text):
    Path("curve.csv").write_text("duty,max_array_c\n50/50,69.98\n100/0,40\n")
    result = dmdplanes.check_thermal(array_c=array_c, derating="curve.csv", duty="50/50")
    assert f"{text} the curve's 69.9 C" in result.reason


@pytest.mark.parametrize(
    ("device", "limit_c", "months"),
    [*((name, 24, 6) for name in ("2010", "3310", "4710", "472np")), ("650ne", 28, 24)],
)
def test_the_dew_point(device, limit_c, months):
    def result(dew_point_c, array_c=38):
        return dmdplanes.check_thermal(f"dlp{device}", array_c=array_c, dew_point_c=dew_point_c)

    assert (result(limit_c).verdict, result(limit_c + 0.1).verdict) == ("within", "over")
    assert f"28 to 36 C for {months} months" in result(30).reason
    assert "condenses" in result(20, array_c=15).reason


def test_a_curve_above_the_maximum_is_capped_with_a_notice():
    Path("curve.csv").write_text(CURVE.replace(",70", ",80"))
    outcome = run("thermal", *WARM, "--derating", "curve.csv", "--duty", "50/50", "--json")
    assert outcome.json["limit_c"] == 70
    assert "capped" in outcome.err


def test_an_array_cannot_be_colder_than_its_ceramic():
    with pytest.raises(dmdplanes.Error, match="below --ceramic-c"):
        dmdplanes.check_thermal(array_c=30, ceramic_c=80, window_c=80)


def test_the_light_must_be_in_the_sheets_own_unit():
    assert "use --incident-w" in refusal("thermal", "--device=dlp2010", *WARM)
    assert "use --lumens" in refusal("thermal", "--ceramic-c=55", "--incident-w=2")
    both = "--device=dlp2010", *WARM, "--incident-w=2"
    assert "either --lumens or --incident-w" in refusal("thermal", *both, expect=2)


def test_the_arrays_temperature_must_be_given_in_one_way():
    for options in ([], ["--ceramic-c=55"], ["--lumens=5"], ["--window-c=50"]):
        assert "give --array-c, or --ceramic-c and" in refusal("thermal", *options, expect=2)
    assert "either --array-c or" in refusal("thermal", *WARM, "--array-c=50", expect=2)


@pytest.fixture(params=["thermal", "duty"])
def command(request):
    """The start of a command line. Both commands take the same options and judge alike."""
    return ("thermal",) if request.param == "thermal" else ("duty", flat_image("a.png", "gray"))


def judged(command, *options, expect=0):
    result = run(*command, "--json", *options, expect=expect).json
    return result.get("thermal", result)


@pytest.mark.parametrize(
    ("options", "broken"),
    [
        ("--device dlp2010 --ceramic-c 10 --incident-w 5", "410-800 nm is 35 W/cm2"),
        ("--device dlp650ne --ceramic-c 15 --lumens 9000", "9000 lm, above the limit of 4200"),
        ("--device dlp2010 --array-c 30 --window-c 91", "window temperature is 91 C"),
        ("--device dlp2010 --ceramic-c 25 --incident-w 1 --window-c 9", "difference is 16 C"),
        ("--device dlp2010 --array-c 38 --incident-w 2 --window-c 47", "difference is 15.87 C"),
    ],
)
def test_a_broken_limit_is_the_verdict_though_the_array_is_cool(command, options, broken):
    result = judged(command, *options.split())
    assert (result["verdict"], result["array_verdict"]) == ("over", "within")
    assert broken in result["reason"]
    assert broken in run(*command, *options.split(), "--check", expect=1).out.splitlines()[0]


@pytest.mark.parametrize(("array_c", "code"), [(40, 0), (55, 1), (72, 1), (-1, 1)])
def test_check_passes_only_within(command, array_c, code):
    options = "--device=dlp2010", "--array-c", array_c
    result = judged(command, *options, "--check", expect=code)
    assert (result["array_c"], result["array_w"]) == (array_c, None)
    assert judged(command, *options) == result


@pytest.mark.parametrize(
    ("device", "array_c", "verdict", "hours"),
    [
        ("dlp2010", 72, "over", 500),
        ("dlp3310", 75, "over", 500),
        ("dlp4710", 75.1, "over", None),
        ("dlp4710", -5, "under", 500),
        ("dlp4710", -15, "under", 25),
        ("dlp4710", -21, "under", None),
        ("dlp472np", 72, "over", None),
        ("dlp472np", 5, "under", 500),
        ("dlp650ne", -1, "under", None),
        ("dlp650ne", 10, "within", None),
    ],
)
def test_short_term_ranges(device, array_c, verdict, hours):
    result = dmdplanes.check_thermal(device, array_c=array_c)
    assert (result.verdict, result.short_term_h) == (verdict, hours)
    assert (f"for {hours} h" in result.reason) == bool(hours)


@pytest.mark.parametrize(
    ("device", "window_c", "gap_c", "ultraviolet_mw", "pitch_um", "mirrors"),
    [
        ("dlp2010", 90, 15, 10, 5.4, 854 * 480),
        ("dlp3310", 90, 15, 0.68, 5.4, 1368 * 768),
        ("dlp4710", 90, 15, 0.68, 5.4, 1920 * 1080),
        ("dlp472np", 85, 15, 10, 5.4, 1920 * 1080),
        ("dlp650ne", 85, 26, 2, 7.56, 1920 * 1080),
    ],
)
def test_window_ultraviolet_and_infrared(
    device, window_c, gap_c, ultraviolet_mw, pitch_um, mirrors
):
    area_cm2 = mirrors * pitch_um**2 / 1e8
    at_the_limit = {
        "window_c": window_c,
        "ceramic_c": window_c - gap_c,
        "ultraviolet": ultraviolet_mw / 1000 * area_cm2,
        "infrared": 0.01 * area_cm2,
    }

    def broken(**changed):
        fixed = {"array_c": 90, "incident_w": 1, "overfill": 0}
        result = dmdplanes.check_thermal(device, **fixed, **at_the_limit | changed)
        assert set(result.not_checked) <= {"light on screen", "average dew point"}
        return [check["name"] for check in result.checks[1:] if check["verdict"] == "over"]

    assert broken() == []
    assert broken(window_c=window_c + 1, ceramic_c=window_c) == ["window temperature"]
    assert broken(ceramic_c=window_c - gap_c - 1) == ["window-to-ceramic difference"]
    for band, side in (("ultraviolet", "under"), ("infrared", "over")):
        [name] = broken(**{band: at_the_limit[band] * 1.01})
        assert name.startswith(f"power density {side}")


@pytest.mark.parametrize(
    ("device", "spectrum", "verdicts"),
    [
        ("dlp4710", None, ["not checked", "not checked"]),
        ("dlp4710", "0.01,0.98,0.01,0.3,0.03", ["over", "over"]),
        ("dlp4710", "0,1,0,0.3,0.03", ["not checked", "not checked"]),
        ("dlp4710", "0,1,0,1,0", ["within", "within"]),
        ("dlp650ne", "0.0001,0.9998,0.0001,0.3,0.03", ["within", "within"]),
        ("dlp650ne", "0.01,0.98,0.01,0.3,0.03", ["not checked", "over"]),
    ],
)
def test_a_spectrum_in_other_bands_counts_only_where_it_is_proof(device, spectrum, verdicts):
    light = {"lumens": 1000, "incident_w": 5, "spectrum": spectrum}
    result = dmdplanes.check_thermal(device, ceramic_c=20, **light)
    assert [own["verdict"] for own in result.checks if "density" in own["name"]] == verdicts
    assert result.array_c == dmdplanes.check_thermal(device, ceramic_c=20, lumens=1000).array_c


def test_what_was_not_checked_is_named(command):
    names = "window temperature", "window-to-ceramic difference"
    names += "power density under 420 nm", "power density over 700 nm", "average dew point"
    assert judged(command, *WARM)["not_checked"] == list(names)
    text = run(*command, *WARM).out
    assert all(name in text for name in (*names, "not checked"))


@pytest.mark.parametrize(
    "unused", ["--spectrum=0,1,0,0,0", "--overfill=0", "--ultraviolet=1%", "--lumens=5"]
)
def test_an_option_without_effect_gets_a_notice(command, unused):
    options = "--device=dlp2010", "--array-c=30"
    assert f"{unused.split('=')[0]} has no effect" in run(*command, *options, unused).err
    assert "no effect" not in run(*command, *options).err


def test_a_lab_profiles_missing_figure_is_named(command):
    assert "no array_to_ceramic_c_per_w; add" in refusal(*command, "--device=dlp6500", *WARM)
    assert "no any_duty_max_array_c" in refusal(*command, "--device=dlp6500", "--array-c=30")


def test_a_dump_with_an_earlier_profile():
    """Version 0.1 wrote no window limits, and another controller."""
    newer = ("min_array_500h_c", "max_window", "max_under", "max_over")
    profile = {
        k: v for k, v in load_device("dlp650ne").as_dict().items() if not k.startswith(newer)
    }
    profile["controller"] = "DLPC4430"
    for name, changed in (("same", {}), ("own", {"electrical_w": 3})):
        device = dmdplanes.Device(**profile | changed)
        dmdplanes.convert(flat_image("a.png", "red"), f"{name}.dmdp", device=device, bits=1)
    hot = "--array-c=30", "--window-c=99"
    assert judged(("duty", "same.dmdp"), *hot)["verdict"] == "over"
    assert "window temperature" in judged(("duty", "own.dmdp"), *hot)["not_checked"]
    assert "--window-c has no effect" in run("duty", "own.dmdp", *hot).err
    assert judged(("duty", "own.dmdp"), *hot, "--device=dlp650ne")["verdict"] == "over"
