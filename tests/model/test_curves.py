import pickle
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from dmdplanes.model.settings import Settings
from dmdplanes.render.backends.base import Job
from dmdplanes.render.backends.cpu import CpuBackend
from dmdplanes.render.picture import Layout, Picture, PictureFormat
from dmdplanes.render.plan import make_plan
from support.command import refusal, run
from support.media import flat_image, noise, write_image
from support.planes import levels_in, srgb_light

KNEE = "signal,light\n0,0\n0.5,0.2\n1,1\n"
KNEE_POINTS = {"signal": [0, 0.5, 1], "light": [0, 0.2, 1]}


def knee(signal):
    return np.maximum(0.4 * signal, 1.6 * signal - 0.6)


def saved(text, name="curve.csv", encoding="utf-8"):
    Path(name).write_text(text, encoding)
    return name


def curve_in(text, encoding="utf-8"):
    return Settings.of({"gamma": saved(text, encoding=encoding)}).as_record()["gamma"]


def test_srgb_gives_the_published_light():
    codes = np.array([[0, 10, 128, 188, 255]], np.uint8)
    line = dmdplanes.Device("line", columns=5, rows=1)
    frame = dmdplanes.Renderer(line, gamma="sRGB", bits=16).frame(codes)
    light = dmdplanes.simulate(frame)[0, :, 0]
    assert light == pytest.approx([0, 0.003035, 0.215861, 0.502886, 1], abs=1e-5)


@pytest.mark.parametrize("depth", [8, 9, 10, 12, 14, 16])
@pytest.mark.parametrize(("bits", "gain"), [(8, 1), (5, 1), (12, 1.5), (16, 1)])
@pytest.mark.parametrize(("gamma", "formula"), [("srgb", srgb_light), (KNEE_POINTS, knee)])
def test_every_code_gives_the_nearest_level(gamma, formula, bits, gain, depth):
    codes = np.arange(2**depth, dtype=np.uint8 if depth == 8 else np.uint16).reshape(-1, 256)
    bench = dmdplanes.Device("bench", columns=256, rows=len(codes))
    options = {"device": bench, "gamma": gamma, "bits": bits, "gain": gain, "mono": True}
    form = PictureFormat(Layout.GRAY, 256, len(codes), depth)
    job = Job(make_plan(Settings.of(options), form), Picture(form, (codes,)), 0)
    planes = np.empty(job.plan.planes_shape, np.uint8)
    CpuBackend(1).start(job, planes)()
    exact = (2**bits - 1) * np.minimum(1, gain * formula(codes / (2**depth - 1)))
    assert np.abs(levels_in(planes)[0, 0] - exact).max() <= 0.5 + 1e-9


def test_a_dump_holds_the_curve_itself(tiny):
    image = noise(24, 44, 3)
    options = {"device": tiny, "bits": 5}
    dmdplanes.convert(write_image("in.png", image), "a.dmdp", gamma=saved(KNEE), **options)
    dmdplanes.convert("in.png", "b.dmdp", gamma=Path(saved(KNEE, "other")), **options)
    assert Path("a.dmdp").read_bytes() == Path("b.dmdp").read_bytes()
    Path("curve.csv").unlink()
    assert run("info", "a.dmdp", "--json").json["settings"]["gamma"] == KNEE_POINTS
    result = run("simulate", "a.dmdp", "-o", "o.npy", "--source", "in.png", "--json").json
    error = np.load("o.npy") - knee(image / 255)
    assert result["psnr_db"] == pytest.approx(-10 * np.log10(np.mean(error**2)), abs=0.01)


def test_the_duty_cache_goes_by_the_points_and_not_the_name(tiny):
    def mean_on(middle):
        """Of many points, which a shortened repr would leave out."""
        rows = [f"{code},{middle if 0 < code < 4095 else code / 4095}" for code in range(4096)]
        gamma = saved("\n".join(["signal,light", *rows]))
        return dmdplanes.estimate_duty("gray.png", device=tiny, fit="stretch", gamma=gamma).mean_on

    flat_image("gray.png", "gray")
    assert [mean_on(0.2), mean_on(0.4), mean_on(0.2)] == pytest.approx([0.2, 0.4, 0.2])


def test_settings_with_a_curve_hash_and_pickle():
    for gamma in ("srgb", saved(KNEE)):
        settings = Settings.of({"gamma": gamma})
        assert {settings} == {pickle.loads(pickle.dumps(settings))}
        assert settings.gamma != 1


def test_one_exponent_stands_for_a_curve():
    signal = np.linspace(0, 1, 200)
    for gamma, exponent in [("srgb", 2.2), ({"signal": signal, "light": signal**2.8 / 2}, 2.8)]:
        assert Settings.of({"gamma": gamma}).gamma_exponent == pytest.approx(exponent, abs=0.03)


@pytest.mark.parametrize(
    "text",
    [
        "Bench 2\n\nLight;Signal\n1;1\n0,2;0,5\n0;0\n",
        "signal\tlight\n0.000\t0.000\n0.500\t0.200\n1.000\t1.000\n",
        "signal,light\n0%,0%\n50 %,20%\n50%,0.2\n100%,100%\n",
    ],
)
def test_a_curve_is_read_as_people_save_it(text, caplog):
    assert curve_in(text, "utf-16") == KNEE_POINTS
    assert not caplog.messages


def test_codes_and_a_meters_units_are_scaled_with_a_notice(caplog):
    assert curve_in("signal,light\n0,0\n511.5,48\n1023,240\n") == KNEE_POINTS
    assert caplog.messages == [
        "curve.csv: white is taken to be a signal of 1023 and a light of 240"
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (KNEE + "0.7,0.1\n", "line 5: the light falls from 0.2 to 0.1"),
        (KNEE + "0.5,0.3\n", "line 5: the signal 0.5 already has another light"),
        (KNEE.replace("1,1", "0.9,1"), "runs from 0 to 0.9"),
        (KNEE.replace("1,1", "240,1"), "runs from 0 to 240"),
        (KNEE.replace("0,0\n", ""), "runs from 0.5 to 1"),
        (KNEE.replace("0,0\n", "0,-0.01\n"), "line 2: the light -0.01 is negative"),
        (KNEE.replace("0.2", "nan"), "line 3: light"),
        (KNEE.replace("light", "ligth"), "did you mean light"),
        ("signal,light\n0,0\n1,0\n", "never rises"),
        ("signal,light\n", "not 0"),
    ],
)
def test_a_wrong_curve_is_refused(text, cause):
    line = refusal("sequence", "--gamma", saved(text))
    assert "curve.csv" in line
    assert cause in line


def test_a_wrong_gamma_is_refused(tiny):
    assert "not a number, srgb or a CSV file" in refusal("sequence", "--gamma", "srbg", expect=2)
    assert "at most 10" in refusal("sequence", "--gamma", "22", expect=2)
    assert "gone.csv: cannot read it" in refusal("sequence", "--gamma", "gone.csv")
    command = "convert", flat_image("in.png", "red"), "--device", tiny, "--force"
    assert "both input" in refusal(*command, "--gamma", saved(KNEE), "-o", "curve.csv")


def test_a_curve_in_watts_gets_a_notice(caplog):
    curve_in("signal,light\n0,0\n0.5,0.002\n1,0.01\n")
    assert "its light ends at 0.01" in caplog.text
