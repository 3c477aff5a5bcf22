from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import dmdplanes
from dmdplanes import timeline
from support.command import refusal, run
from support.media import flat_image, noise, write_image

# Published for sRGB (IEC 61966-2-1): its primaries, and the matrix whose middle row is their part
# of D65's luminance.
SRGB = "color,x,y,lumens\nred,0.64,0.33,{}\ngreen,0.30,0.60,{}\nblue,0.15,0.06,{}\n"
SRGB_TO_XYZ = np.array(
    [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
)
EQUAL = SRGB.format(1000, 1000, 1000)
BALANCED = SRGB.format(212.6, 715.2, 72.2)
LEDS = "color,x,y,lumens\nred,0.69,0.31,300\ngreen,0.19,0.72,900\nblue,0.15,0.03,70\n"


def saved(text, encoding="utf-8"):
    Path("lights.csv").write_text(text, encoding)
    return "lights.csv"


def test_srgb_sources_give_d65_at_the_published_shares():
    result = timeline(lights=saved(EQUAL), white="D65")
    assert result.cycle == pytest.approx(SRGB_TO_XYZ[1], abs=1e-4)
    assert result.white_xy == pytest.approx([0.3127, 0.3290], abs=2e-5)
    assert timeline(lights=saved(BALANCED), white="d65").cycle == pytest.approx([1 / 3] * 3, 1e-3)


def test_a_cycle_gives_its_white_and_its_lumens_after_dark_time():
    result = run("sequence", "--lights", saved(BALANCED), "--json").json
    xyz = 1000 * SRGB_TO_XYZ @ [0.5, 0.2, 0.3]
    assert result["white_xy"] == pytest.approx(xyz[:2] / xyz.sum(), abs=1e-4)
    lit_share = sum(time["lit_us"] for time in result["timeline"]) * 60 / 1e6
    assert result["lumens"] == pytest.approx(xyz[1] * lit_share)
    assert lit_share < 0.97
    (x, y), text = result["white_xy"], run("sequence", "--lights", "lights.csv").out
    assert f"x {x:.4f}, y {y:.4f}, {result['lumens']:.1f} lm" in text
    assert (timeline().white_xy, timeline().lumens) == (None, None)


@pytest.mark.parametrize(
    ("white", "xy"),
    [
        ("0.3457,0.3585", (0.3457, 0.3585)),
        ("0,28;0,29", (0.28, 0.29)),
        ((0.45, 0.41), (0.45, 0.41)),
    ],
)
def test_any_white_inside_is_reached(white, xy):
    assert timeline(lights=saved(LEDS), white=white).white_xy == pytest.approx(xy, abs=2e-5)


def test_a_white_on_the_triangles_edge_leaves_a_color_out():
    assert timeline(lights=saved(EQUAL), white="0.64,0.33").cycle == [1, 0, 0]
    assert timeline(lights=saved(EQUAL), white="0.47,0.465").cycle[2] == 0


def test_the_white_sets_the_dumps_cycle_and_the_duty(tiny):
    options = {"device": tiny, "fit": "stretch", "lights": saved(EQUAL), "white": "d65"}
    green = flat_image("green.png", "lime")
    assert dmdplanes.estimate_duty(green, device=tiny, fit="stretch").mean_on == pytest.approx(0.2)
    assert dmdplanes.estimate_duty(green, **options).mean_on == pytest.approx(0.7152, abs=1e-4)
    assert dmdplanes.convert(green, "a.dmdp", **options).mean_on == pytest.approx(0.7152, abs=1e-4)
    with dmdplanes.open("a.dmdp") as dump:
        stored = {name: dump.settings[name] for name in ("lights", "white")}
        assert timeline(tiny, **stored).sequence == dump.sequence


def test_simulated_light_has_the_sources_colors(tiny):
    image, cycle = noise(24, 44, 3), np.array([0.1, 0.1, 0.8])
    frame = dmdplanes.Renderer(tiny, gamma=1, cycle=cycle).frame(image)
    x, y, lumens = np.array([[0.69, 0.19, 0.15], [0.31, 0.72, 0.03], [300, 900, 70]])
    to_srgb = np.linalg.solve(SRGB_TO_XYZ, np.array([x, y, 1 - x - y]) * lumens / y * cycle)
    expected = image / 255 @ to_srgb.T / to_srgb.sum(1).max()
    assert dmdplanes.simulate(frame, lights=saved(LEDS)) == pytest.approx(expected, abs=5e-4)


def test_only_the_right_cycle_shows_white_as_white(tiny):
    def seen(*options):
        run("convert", "in.png", "-o", "a.dmdp", "--device", tiny, "--force", *options)
        run("simulate", "a.dmdp", "-o", "seen.png", "--lights", "lights.csv")
        with Image.open("seen.png") as picture:
            return picture.getpixel((20, 10))

    write_image("in.png", np.full((24, 44), 255, np.uint8))
    assert seen("--lights", saved(LEDS), "--white", "d65") == (255, 255, 255)
    saved(BALANCED)
    for cycle in ([50, 20, 30], [10, 10, 80]):
        codes = 255 * (np.array(cycle) / max(cycle)) ** (1 / 2.2)
        assert seen("--cycle", ",".join(map(str, cycle))) == pytest.approx(codes, abs=1)


def test_lights_without_effect_give_a_notice(tiny):
    command = "convert", flat_image("in.png", "red"), "-o", "a.dmdp", "--device", tiny, "--force"
    assert "without --white" in run(*command, "--lights", saved(LEDS)).err
    [line] = run(*command, "--mono", "--lights", "lights.csv", "--white", "d65").err.splitlines()
    assert "--lights, --white have no effect with --mono" in line
    assert "one color" in run("simulate", "a.dmdp", "-o", "o.png", "--lights", "lights.csv").err


def test_lights_are_read_as_people_save_them():
    text = "Engine 2\n\nLumens;Color;X;Y\n70 lm;B;0,15;0,03\n300;RED;0,69;0,31\n900;g;0,19;0,72\n"
    assert timeline(lights=saved(text, "utf-16")) == timeline(lights=saved(LEDS))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LEDS.replace("blue,0.15,0.03,70\n", ""), "no blue source"),
        (LEDS.replace("blue", "red"), "line 4: red appears twice"),
        (
            LEDS.replace("green", "gren"),
            "line 3: the color 'gren' is not known; did you mean green",
        ),
        (LEDS.replace("0.03", "0"), "line 4: x and y"),
        (LEDS.replace("0.69", "69"), "line 2: x and y"),
        (LEDS.replace("900", "0"), "line 3: lumens"),
        (LEDS.replace("900", '"1,200"'), "could be 1200 or 1.2"),
        (LEDS.replace("lumens", "lumen"), "did you mean lumens"),
        (LEDS.replace("0.19,0.72", "0.42,0.17"), "on one line"),
    ],
)
def test_wrong_lights_are_refused(text, cause):
    line = refusal("sequence", "--lights", saved(text))
    assert "lights.csv" in line
    assert cause in line


def test_a_wrong_white_is_refused():
    command = "sequence", "--lights", saved(EQUAL), "--white"
    assert "0.2,0.7 lies outside the triangle" in refusal(*command, "0.2,0.7")
    assert "expected d65" in refusal(*command, "6500", expect=2)
    assert "both set the cycle" in refusal(*command, "d65", "--cycle", "50,20,30", expect=2)
    assert "both set the cycle" in refusal(*command, "d65", "--sequence", "s.csv", expect=2)
    assert "needs --lights" in refusal("sequence", "--white", "d65", expect=2)
