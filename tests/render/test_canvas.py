"""What a projector does to the screen, against NumPy, SciPy, OpenCV and Pillow."""

import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from imagecodecs import png_encode
from PIL import ExifTags, Image
from scipy.ndimage import gaussian_filter

import dmdplanes
from support.command import refusal, run
from support.media import noise, noise_video
from support.planes import levels_in

COLUMNS, ROWS = 160, 90
PLAIN = dmdplanes.Device("plain", columns=COLUMNS, rows=ROWS)
SHIFTED = dmdplanes.Device(
    "shifted",
    columns=114,
    rows=64,
    screen_columns=COLUMNS,
    screen_rows=ROWS,
    subframe_shifts=((-0.25, 0.125), (0.25, -0.375)),
)
each_array = pytest.mark.parametrize(
    "array",
    [{"device": PLAIN}, {"device": SHIFTED}, {"device": SHIFTED, "shift": "best"}],
    ids=["plain", "fast", "best"],
)
LIGHTS = "color,x,y,lumens\nred,0.69,0.31,300\ngreen,0.19,0.72,900\nblue,0.15,0.03,70\n"
TRAPEZOID = [(0.15, 0.05), (0.8, 0.1), (1, 1), (0.02, 0.9)]


def levels(image, device=PLAIN, **options):
    """(subframes, rows, columns, colors)"""
    planes = dmdplanes.Renderer(device, **options).render(image)
    return np.moveaxis(levels_in(planes, device.columns), 1, 3).astype(int)


def seen(image, device=PLAIN, **options):
    return dmdplanes.simulate(dmdplanes.Renderer(device, **options).frame(image))


def flat(code, rows=ROWS, columns=COLUMNS):
    return np.full((rows, columns, 3), code, np.uint8)


def smooth_picture():
    blurred = gaussian_filter(noise(ROWS, COLUMNS, 3).astype(float), (5, 5, 0))
    return (blurred - blurred.min()) / np.ptp(blurred)


def saved(pixels, name="logo.png"):
    Path(name).write_bytes(png_encode(np.ascontiguousarray(pixels)))
    return name


@pytest.mark.parametrize("shape", [(40, COLUMNS), (ROWS, 61), (ROWS * 2, 99)])
@pytest.mark.parametrize("more", [{}, {"bits": 12, "gain": 1.3}, {"mono": True, "gamma": "srgb"}])
def test_bars_are_as_a_picture_of_that_gray(shape, more):
    is_bar = levels(flat(255, *shape), **more) == 0
    picture = noise(*shape, 3)
    expected = np.where(is_bar, levels(flat(186), **more), levels(picture, **more))
    assert 0.3 < is_bar.mean() < 0.8
    assert np.array_equal(levels(picture, bars=186 / 255, **more), expected)


@each_array
def test_bars_of_the_pictures_own_gray_leave_no_seam(array):
    shown = levels(flat(186, 50, 61), bars=186 / 255, **array)
    assert np.unique(shown).tolist() == [round(255 * (186 / 255) ** 2.2)]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("gain", [1, 0.4, 0, 3])
def test_an_overlay_is_mixed_in_linear_light_over_picture_and_bars(dtype, gain):
    top = np.iinfo(dtype).max
    logo = np.random.default_rng(1).integers(0, top, (ROWS, COLUMNS, 4), dtype, endpoint=True)
    logo[:30, :, 3], logo[60:, :, 3] = 0, top
    picture, options = noise(ROWS, 100, 3), {"bits": 12, "bars": 0.5}
    under = np.full((ROWS, COLUMNS, 3), 0.5**2.2)
    under[:, 30:130] = (picture / 255) ** 2.2
    alpha, light = logo[..., 3:] / top, gain * (logo[..., :3] / top) ** 2.2
    [shown] = levels(picture, overlay=saved(logo), overlay_gain=gain, **options)
    assert np.abs(shown - 4095 * np.minimum(1, under * (1 - alpha) + light * alpha)).max() < 0.7
    assert np.array_equal(shown[:30], levels(picture, **options)[0, :30])


def test_an_overlay_is_stretched_without_the_color_of_its_clear_pixels():
    logo = np.zeros((2 * ROWS, 4 * COLUMNS, 4), np.uint8)
    logo[:], logo[:, ::4] = (0, 255, 0, 0), (255, 0, 0, 255)
    assert (levels(flat((0, 0, 255)), overlay=saved(logo)) == (64, 0, 191)).all()
    assert (levels(flat(0)[..., 0], overlay="logo.png") == (64, 0, 0)).all()
    assert (levels(flat(0), overlay="logo.png", mono=True) == round(255 / 4 * 0.2126)).all()


@each_array
def test_a_clear_overlay_and_square_corners_change_nothing(array):
    clear, picture = saved(np.full((3, 3, 4), (9, 99, 200, 0), np.uint8)), noise(ROWS, 91, 3)
    for options in (array, array | {"bars": 0.5}):
        change = levels(picture, overlay=clear, **options) - levels(picture, **options)
        assert np.abs(change).max() <= 1
    picture = noise(ROWS, COLUMNS, 3)
    square = levels(picture, keystone="0,0,1,0,1,1,0,1", **array)
    assert np.array_equal(square, levels(picture, **array))


@pytest.mark.parametrize("mode", ["P", "LA"])
def test_an_overlay_may_have_a_palette_or_be_gray(mode):
    logo = np.zeros((ROWS, COLUMNS, 4), np.uint8)
    logo[10:20] = 255
    Image.fromarray(logo).convert(mode).save("other.png")
    expected = levels(flat(99), overlay=saved(logo))
    assert np.array_equal(levels(flat(99), overlay="other.png"), expected)


@pytest.mark.parametrize("mono", [False, True])
def test_a_solid_overlay_clips_as_the_picture_does(mono):
    picture = noise(ROWS, COLUMNS, 3)
    shown = levels(flat(9), overlay=saved(picture), overlay_gain=0.5, gain=8, mono=mono)
    assert np.array_equal(shown, levels(picture, gain=4, mono=mono))


def test_a_deep_overlay_is_turned_upright_and_loses_no_bits_unnoticed(caplog):
    deep, exif = noise(COLUMNS, ROWS).astype(np.uint16) * 251, Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    Image.fromarray(deep).save("turned.png", exif=exif)
    shown = levels(flat(9), overlay="turned.png", gamma=1, bits=16)
    assert np.array_equal(shown[0, ..., 0], np.rot90(deep, -1))
    tifffile.imwrite("deep.tif", np.dstack([deep] * 4), photometric="rgb", extrasamples=[2])
    dmdplanes.Renderer(PLAIN, overlay="deep.tif")
    assert "only 8 bits" in caplog.text


def test_an_offset_does_not_change_what_an_unshifted_dump_is_judged_against():
    picture = np.zeros((ROWS, COLUMNS, 3), np.uint8)
    picture[20:-20, 20:-20] = noise(ROWS - 40, COLUMNS - 40, 3)
    source, psnrs_db = saved(picture), []
    for offset in ("0,0", "5,-5"):
        dmdplanes.convert(source, f"{offset}.dmdp", device=SHIFTED, shift="off", offset=offset)
        scored = run("simulate", f"{offset}.dmdp", "-o", "seen.npy", "--source", source, "--json")
        psnrs_db.append(scored.json["psnr_db"])
    assert psnrs_db[1] == pytest.approx(psnrs_db[0], abs=0.3)


@pytest.mark.parametrize("shape", [(ROWS, COLUMNS), (ROWS, 128), (33, 71), (200, 211)])
@pytest.mark.parametrize("more", [{}, {"fit": "none"}, {"keystone": TRAPEZOID, "bars": 0.3}])
def test_flips_come_last(shape, more):
    picture = noise(*shape, 3)
    upright = levels(picture, offset=(3, -2), **more)
    for flips, axes in (({"flip_x": True}, 2), ({"flip_y": True}, 1)):
        assert np.array_equal(
            levels(picture, offset=(3, -2), **more, **flips), np.flip(upright, axes)
        )


@pytest.mark.parametrize("shift", ["fast", "best"])
def test_flips_under_pixel_shift_flip_what_is_seen(shift):
    picture, options = noise(ROWS, 100, 3), {"device": SHIFTED, "shift": shift, "offset": (9, 0)}
    flipped = seen(picture, flip_x=True, flip_y=True, **options)
    expected = seen(picture[::-1, ::-1], **options | {"offset": (-9, 0)})
    assert np.abs(flipped - expected).max() < 1.5 / 255


def warped_by_opencv(values, corners):
    rows, columns = values.shape[:2]
    square = np.float32([(0, 0), (1, 0), (1, 1), (0, 1)])
    ends = [np.float32(own * np.array([columns, rows]) - 0.5) for own in (square, corners)]
    return cv2.warpPerspective(
        np.float32(values), cv2.getPerspectiveTransform(*ends), (columns, rows)
    )


@each_array
@pytest.mark.parametrize(
    "corners",
    [
        TRAPEZOID,
        [(-0.2, -0.1), (1.1, 0), (1.3, 1.2), (0, 1)],
        [(0.9, 0.1), (0.8, 1), (0.3, 0.9), (0.25, 0)],  # On its side.
        [(1, 0), (0.1, 0.1), (0, 1), (0.9, 0.8)],  # Mirrored.
    ],
)
def test_keystone_is_opencvs_perspective_warp(array, corners):
    picture, options = smooth_picture(), {"gamma": 1, "bits": 12, "keystone": corners, **array}
    covered = cv2.blur(warped_by_opencv(np.ones((ROWS, COLUMNS)), corners), (7, 7))
    inside, outside = covered > 0.9999, covered < 0.0001
    shown = seen(picture, **options)
    assert inside.mean() > 0.25
    assert np.abs(shown - warped_by_opencv(picture, corners))[inside].max() < 0.02
    assert not shown[outside].any()
    assert np.abs(4095 * seen(flat(51), **options)[inside] - 819).max() < 0.01


def test_keystone_leaves_mirrors_outside_off_and_smooths_its_edge():
    [shown] = levels(flat(255), keystone=TRAPEZOID)[..., 0] / 255
    fine = np.zeros((16 * ROWS, 16 * COLUMNS), np.uint8)
    cv2.fillPoly(fine, [np.int32(np.multiply(TRAPEZOID, fine.shape[::-1]).round())], 1)
    assert np.abs(shown - fine.reshape(ROWS, 16, COLUMNS, 16).mean(axis=(1, 3))).max() < 0.2
    pattern = noise(ROWS, COLUMNS) > 127
    assert set(np.unique(levels(pattern, keystone=TRAPEZOID, filter="nearest"))) == {0, 255}


@pytest.mark.parametrize("size", [0.5, 0.27, 0.11])
@pytest.mark.parametrize("axis", [0, 1])
def test_a_shrinking_keystone_does_not_alias(size, axis):
    stripes = np.indices((ROWS, COLUMNS))[axis] % 2 == 1
    corners = 0.5 + size * np.array([(-0.45, -0.5), (0.45, -0.5), (0.5, 0.5), (-0.5, 0.5)])
    inside = levels(flat(255), keystone=corners) == 255
    shown = levels(stripes, keystone=corners)[inside] / 255
    assert shown.mean() == pytest.approx(0.5, abs=0.02)
    assert np.abs(shown - 0.5).max() < size / 2  # One stripe's share of a mirror.


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--keystone 0,0,1,0,0,1,1,1", "corners cross"),
        ("--keystone 0,0,1,0,0.3,0.3,0,1", "inside the other three"),
        ("--keystone 0,0,0.5,0.5,1,1,0,1", "one line"),
        ("--keystone 0,0,0,0,1,1,0,1", "one line"),
        ("--keystone 0,0,1,0,1,1", "not 6 numbers"),
        ("--keystone 0,0,853,0,853,479,0,479", "not mirrors"),
        ("--bars 186", "such as 73%"),
        ("--gamut srgb", "needs --lights"),
        ("--scale 2 --fit cover", "stands for --fit none"),
        ("--scale 2 --shift best", "stands for --shift off"),
        ("--offset 1.5,0", "whole number"),
    ],
)
def test_wrong_values_are_refused(arguments, cause):
    assert cause in refusal("convert", "in.png", "-o", "out.dmdp", *arguments.split(), expect=2)


def test_wrong_files_are_refused(caplog):
    Path("text.png").write_text("no picture")
    Image.new("RGB", (4, 4)).save("two.gif", append_images=[Image.new("RGB", (4, 4), "red")])
    for name, cause in (
        ("text.png", "PNG with alpha"),
        ("two.gif", "frames"),
        ("no.png", "no such"),
    ):
        with pytest.raises(dmdplanes.Error, match=f"{name}.*{cause}"):
            dmdplanes.Renderer(overlay=name)
    with pytest.raises(dmdplanes.Error, match="off the array"):
        levels(flat(9), offset=(COLUMNS, 0))
    with pytest.raises(dmdplanes.Error, match="every mirror off"):
        levels(flat(9), keystone="1.2,0,2,0,2,1,1.2,1")
    dmdplanes.Renderer(overlay=saved(flat(9)))
    assert "hides the whole picture" in caplog.text


def test_the_srgb_gamut_gives_the_sources_colors_back():
    Path("lights.csv").write_text(LIGHTS)
    picture, lights = noise(ROWS, COLUMNS, 3), {"lights": "lights.csv", "white": "d65", "bits": 12}
    picture[0, :3] = (224, 172, 150), (255, 255, 255), (90, 90, 90)

    def through_lights(**options):
        frame = dmdplanes.Renderer(PLAIN, **lights, **options).frame(picture)
        return dmdplanes.simulate(frame, lights="lights.csv")

    assert np.rint(255 * through_lights()[0, 0] ** (1 / 2.2)).tolist() == [244, 169, 147]
    shown = levels(picture, gamut="srgb", **lights)[0]
    is_unclipped = ((shown > 0) & (shown < 4095)).all(axis=2)
    error = np.abs(through_lights(gamut="srgb") - (picture / 255) ** 2.2)
    assert is_unclipped.mean() > 0.95
    assert error[is_unclipped].max() < 0.001
    assert np.array_equal(shown[0, 1:3], levels(picture, **lights)[0, 0, 1:3])


def test_under_another_white_the_primaries_keep_their_chromaticity():
    Path("lights.csv").write_text(LIGHTS)
    picture = flat(255)
    picture[0, :2] = (255, 0, 0), (0, 255, 0)
    shown = levels(picture, gamut="srgb", lights="lights.csv", cycle=(30, 50, 20), bits=16)[0, 0]
    x, y, lumens = np.array([(0.69, 0.19, 0.15), (0.31, 0.72, 0.03), (300, 900, 70)])
    xyz = shown[:2] * (0.3, 0.5, 0.2) @ (np.array([x, y, 1 - x - y]) * lumens / y).T
    assert xyz[:, :2] / xyz.sum(axis=1)[:, None] == pytest.approx(
        np.array([(0.64, 0.33), (0.3, 0.6)]), abs=0.001
    )
    assert (shown[2] == 65535).all()
    with pytest.raises(dmdplanes.Error, match="add --white d65"):
        dmdplanes.Renderer(gamut="srgb", lights="lights.csv", cycle=(100, 0, 0))


@pytest.mark.parametrize("device", [PLAIN, SHIFTED], ids=["plain", "shifted"])
@pytest.mark.parametrize(("scale", "right", "down"), [(1, 0, 0), (5, -7, 3), (7, 40, -9)])
def test_scale_and_offset_place_each_pixel_exactly(device, scale, right, down, caplog):
    pattern = noise(8, 11) > 127
    cells, margin = np.kron(pattern, np.ones((scale, scale), int)), 100
    expected = np.zeros((device.rows + 2 * margin, device.columns + 2 * margin), int)
    top, left = (np.subtract(expected.shape, cells.shape)) // 2 + (down, right)
    expected[top : top + len(cells), left : left + cells.shape[1]] = cells
    expected = expected[margin:-margin, margin:-margin]
    shown = levels(pattern, device, scale=scale, offset=(right, down), mono=True, bits=1)
    assert np.array_equal(shown, expected[None, ..., None])
    assert ("cropped" in caplog.text) == (expected.sum() < cells.sum())


@pytest.mark.parametrize("radius_px", [70, 250])
def test_diffusion_is_as_close_as_floyd_steinbergs(radius_px):
    device = dmdplanes.Device("beam", columns=400, rows=300)
    y, x = np.indices((300, 400))
    beam = np.rint(240 * np.exp(-((x - 200) ** 2 + (y - 150) ** 2) / 2 / radius_px**2)).astype(
        np.uint8
    )
    options = {"gamma": 1, "bits": 1, "mono": True}

    def error(shown):
        return np.sqrt(np.mean(gaussian_filter(shown - beam / 255, 4) ** 2))

    ours, blue = (
        levels(beam, device, dither=own, **options)[0, ..., 0] for own in ("diffusion", "blue")
    )
    assert error(ours) <= error(np.asarray(Image.fromarray(beam).convert("1")))
    assert error(ours) < error(blue)


def test_diffusion_keeps_whole_levels_and_the_mean_and_never_flickers():
    picture = noise(ROWS, COLUMNS, 3)
    assert np.array_equal(levels(picture, gamma=1, dither="diffusion")[0], picture)
    picture[:, 80:100], picture[:, 100:120] = 0, 255
    renderer = dmdplanes.Renderer(PLAIN, bits=2, dither="diffusion")
    assert np.array_equal(renderer.render(picture, index=5), renderer.render(picture))
    [shown] = levels(picture, bits=2, dither="diffusion")
    assert (shown[:, 80:100] == 0).all()
    assert (shown[:, 100:120] == 3).all()
    assert shown.mean() / 3 == pytest.approx(np.mean((picture / 255) ** 2.2), abs=0.001)


@pytest.fixture
def projector():
    """Every option at once."""
    Path("lights.csv").write_text(LIGHTS)
    saved(noise(7, 9, 4))
    noise_video("in.mkv")
    return [
        "--overlay",
        "logo.png",
        "--overlay-gain",
        "0.5",
        "--bars",
        "60%",
        "--lights",
        "lights.csv",
        "--white",
        "d65",
        "--gamut",
        "srgb",
        "--keystone",
        "0.1,0,0.9,0.1,1,1,0,0.9",
        "--flip-x",
        "--flip-y",
        "--offset",
        "2,1",
        "--dither",
        "diffusion",
    ]


@pytest.mark.parametrize("profile", ["tiny", "tiny_shifted"])
def test_the_duty_of_media_is_that_of_its_dump(projector, profile, request):
    options = [*projector, "--device", request.getfixturevalue(profile)]
    run("convert", "in.mkv", "-o", "out.dmdp", *options)
    run("duty", "in.mkv", "-o", "media", *options)
    run("duty", "out.dmdp", "-o", "dump")
    assert np.array_equal(np.load("media/duty.npy"), np.load("dump/duty.npy"))


def test_a_dump_holds_its_overlay_by_content(projector, tiny):
    run("convert", "in.mkv", "-o", "out.dmdp", "--device", tiny, "--bits", 12, *projector)
    shutil.move("logo.png", "moved.png")
    again = [*projector, "--overlay", "moved.png"]
    run("convert", "in.mkv", "-o", "again.dmdp", "--device", tiny, "--bits", 12, *again)
    assert Path("out.dmdp").read_bytes() == Path("again.dmdp").read_bytes()
    Path("moved.png").unlink()
    judged = run("simulate", "out.dmdp", "-o", "seen.png", "--source", "in.mkv", "--json")
    assert judged.json["psnr_db"] > 70
    assert judged.err == ""


@pytest.mark.parametrize(
    "change",
    [
        *(
            "--overlay-gain 0.6",
            "--bars 61%",
            "--white 0.33,0.33",
            "--gamut native",
            "--offset 2,2",
        ),
        *("--keystone 0,0,1,0,1,1,0,0.9", "--dither none", "another logo"),
    ],
)
def test_the_cache_and_resume_are_keyed_by_each_option(projector, tiny, change):
    options = [*projector, "--device", tiny, "--rate", 600]
    run("convert", "in.mkv", "-o", "out.dmdp.partial", *options)
    assert [run("duty", "in.mkv", *options, "--json").json["cached_files"] for _ in "12"] == [0, 1]
    if change == "another logo":
        saved(noise(7, 9, 4)[::-1])
    else:
        options += change.split()
    assert run("duty", "in.mkv", *options, "--json").json["cached_files"] == 0
    refused = run("convert", "in.mkv", "-o", "out.dmdp", "--resume", *options, expect=1)
    assert "other settings" in refused.err


def test_an_offset_that_hides_one_file_of_a_library_ends_the_run(tiny):
    saved(flat(99, 24, 44), "large.png"), saved(flat(99, 2, 2), "small.png")
    command = "duty", "large.png", "small.png", "--device", tiny, "--fit=none", "--offset=30,0"
    assert "moves a 2x2 picture off the array" in refusal(*command, expect=2)
