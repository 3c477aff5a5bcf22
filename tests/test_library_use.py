"""The library as a notebook uses it: arrays in, objects out, and nothing global changed."""

import io
import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image

import dmdplanes
from support import SAMPLES
from support.command import run
from support.media import noise, noise_animation, write_exr, write_image
from support.planes import dump_levels, levels_in

BENCH = dmdplanes.Device("bench", columns=44, rows=24)
FRAMES = noise(5, 24, 44, 3)


def converted(source, **options):
    dmdplanes.convert(source, "out.dmdp", device=BENCH, force=True, **options)
    return Path("out.dmdp").read_bytes()


def through_one_buffer():
    buffer = np.empty_like(FRAMES[0])
    for frame in FRAMES:
        buffer[:] = frame
        yield buffer


@pytest.mark.parametrize(
    "make",
    [
        lambda: FRAMES,
        lambda: list(FRAMES),
        lambda: map(Image.fromarray, FRAMES),
        through_one_buffer,
        lambda: Path().glob("in.npy"),
    ],
)
def test_arrays_and_iterables_read_as_their_file_does(make):
    np.save("in.npy", FRAMES)
    assert converted(make(), rate=50, dither="blue") == converted("in.npy", rate=50, dither="blue")
    duty = dmdplanes.estimate_duty(make(), device=BENCH, gamma=1, still_seconds=2)
    assert (duty.frames, duty.duration_s) == (5, 10)
    assert duty.on == pytest.approx(FRAMES.mean(0) @ [0.5, 0.2, 0.3] / 255)


def test_an_iterable_is_read_lazily():
    taken, written = [], []

    def endless():
        while True:
            taken.append(1)
            partial = Path("out.dmdp.partial")
            written.append(partial.stat().st_size // FRAMES[0].size if partial.exists() else 0)
            yield noise(24, 44, 3, seed=len(taken))

    converted(endless(), frames=200)
    assert len(taken) == 200
    assert max(count - done for count, done in enumerate(written)) < 12


def test_an_iterables_own_failure_comes_through():
    def failing(error):
        yield from FRAMES
        raise error

    with pytest.raises(ZeroDivisionError):
        converted(failing(ZeroDivisionError()))
    with pytest.raises(dmdplanes.Error, match="reading them failed: the camera left"):
        converted(failing(OSError("the camera left")))
    assert not Path("out.dmdp").exists()


class NeedsGrad:
    requires_grad, shape = True, (24, 44, 3)


@pytest.mark.parametrize(
    ("wrong", "advice"),
    [
        ([], "no input"),
        (5, "expected paths, an array"),
        (["in.png", FRAMES[0]], "either paths or images"),
        (np.moveaxis(FRAMES, 3, 1), "channels first"),
        ([FRAMES[0], np.moveaxis(FRAMES[0], 2, 0)], "image 1.*channels first"),
        ([NeedsGrad()], "detach"),
        ([Image.new("CMYK", (4, 4))], "convert"),
    ],
)
def test_a_wrong_input_says_what_to_do(wrong, advice):
    for use in (converted, dmdplanes.estimate_duty):
        with pytest.raises(dmdplanes.Error, match=advice):
            use(wrong)


def test_render_takes_rgba_and_rounding_errors_and_explains_the_rest():
    renderer, rgba = dmdplanes.Renderer(BENCH, gamma=1), noise(24, 44, 4)
    Image.fromarray(rgba).save("in.png")
    converted("in.png", gamma=1)
    levels = levels_in(renderer.render(rgba), 44)
    assert np.array_equal(levels, dump_levels("out.dmdp")[0])
    assert np.abs(np.moveaxis(levels[0], 0, 2) - rgba[..., :3] / 255 * rgba[..., 3:]).max() < 0.51
    edges = np.resize(np.float32([-1e-7, 1 + 1e-6]), (24, 44))
    assert np.array_equal(renderer.render(edges), renderer.render(edges > 0.5))
    for wrong, advice in (
        (edges * 1.01, "0..1"),
        (FRAMES[0].T, "channels first"),
        (NeedsGrad(), "detach"),
    ):
        with pytest.raises(dmdplanes.Error, match=advice):
            renderer.render(wrong)


def test_a_dump_slices_and_exports_while_open():
    converted(FRAMES)
    with dmdplanes.open("out.dmdp") as dump:
        for key in np.s_[2:10], np.s_[::-2], np.s_[9:]:
            assert [frame.index for frame in dump[key]] == list(range(5))[key]
        assert dmdplanes.export(dump, "out.npy", format="npy", first=3).frames == 2
        assert np.array_equal(np.load("out.npy"), [frame.planes for frame in dump[np.int8(3) :]])
        for key, kind in (
            (5, IndexError),
            (-6, IndexError),
            (1.5, TypeError),
            ("a", TypeError),
            (np.s_[::0], TypeError),
        ):
            with pytest.raises(kind) as caught:
                dump[key]
            assert isinstance(caught.value, dmdplanes.Error)
        with pytest.raises(dmdplanes.Error, match="both input"):
            dmdplanes.export(dump, "out.dmdp", format="raw", force=True)


def test_a_renderers_frame_simulates_as_a_dumps_does():
    options = {"sequence": "binary", "color_order": "bgr", "dither": "blue", "rate": 25}
    converted(FRAMES, **options)
    frame = dmdplanes.Renderer(BENCH, **options).frame(FRAMES[3], index=3)
    with dmdplanes.open("out.dmdp") as dump:
        seen = [dmdplanes.simulate(own, exposure=(0.2, 0.6)) for own in (frame, dump[3])]
        assert repr(frame) == repr(dump[3])
    assert seen[0].any()
    assert np.array_equal(*seen)


def test_a_device_in_memory_equals_its_profile():
    Path("bench.toml").write_text("columns = 44\nrows = 24")
    dmdplanes.convert(FRAMES, "file.dmdp", device="bench.toml")
    assert converted(FRAMES) == Path("file.dmdp").read_bytes()
    assert eval(repr(BENCH), {"Device": dmdplanes.Device}) == BENCH
    for keys, cause in (
        ({"colums": 8}, "did you mean columns"),
        ({"columns": 0}, "from 1"),
        ({}, "missing"),
    ):
        with pytest.raises(dmdplanes.Error, match=cause):
            dmdplanes.Device("bench", rows=8, **keys)


def test_the_functions_do_what_the_commands_do():
    flags = "--device=dlp2010", "--ceramic-c=55", "--incident-w=2", "--json"
    options = {"ceramic_c": 55, "incident_w": 2}
    assert asdict(dmdplanes.check_thermal("dlp2010", **options)) == run("thermal", *flags).json
    np.save("in.npy", FRAMES)
    run("duty", "in.npy", *flags, "--within=0.6", "--no-cache", "-o", "command")
    duty = dmdplanes.estimate_duty("in.npy", device="dlp2010", within=0.6, cache=False, **options)
    page = pickle.loads(pickle.dumps(duty)).write_report("library")
    assert page.read_text() == Path("command/report.html").read_text()
    assert Path("library/summary.json").read_text() == Path("command/summary.json").read_text()


def test_what_a_notebook_shows():
    converted(FRAMES, rate=25)
    duty = dmdplanes.estimate_duty(np.ones((24, 44), bool), device=BENCH)
    planes = "bench 44x24, 3 colors x 8 bits"
    with dmdplanes.open("out.dmdp") as dump:
        assert repr(dump) == f"<Dump 'out.dmdp': {planes}, 5 frames (0.2 s)>"
        assert repr(dump[1]) == f"<Frame 1 at 0.04 s for 0.04 s: {planes}>"
    assert (
        repr(dmdplanes.Renderer(BENCH, backend="reference"))
        == f"<Renderer: {planes}, on reference>"
    )
    assert repr(duty).startswith("<Duty: bench, 1 file (5 s), mean 100/0")
    with Image.open(io.BytesIO(duty._repr_png_())) as picture:
        red, green, _ = picture.convert("RGB").getpixel((picture.width // 2, picture.height // 2))
    assert red > 2 * green


def test_a_renderer_pickles():
    renderer = dmdplanes.Renderer(BENCH, gamma=1.8, bits=5)
    expected = renderer.render(FRAMES[0])
    assert np.array_equal(pickle.loads(pickle.dumps(renderer)).frame(FRAMES[0]).planes, expected)


def test_threads_share_a_renderer():
    images = [noise(100 + seed % 11, 300, 3, seed=seed) for seed in range(16)]
    expected = list(map(dmdplanes.Renderer(BENCH).render, images))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(8) as pool:
            for _ in range(30):
                assert np.array_equal(
                    list(pool.map(dmdplanes.Renderer(BENCH).render, images)), expected
                )
    finally:
        sys.setswitchinterval(interval)


GLOBAL_STATE = """
import json, logging, os, signal, sys, warnings
import av, cv2, imageio.v3, matplotlib.figure, numpy as np, tifffile
from PIL import GifImagePlugin, Image, ImageFile

Image.init()

def state():
    loggers = [logging.getLogger(name) for name in ("", "PIL", "tifffile", "imageio", "libav")]
    return [repr(part) for part in (
        warnings.filters, dict(os.environ), np.geterr(), signal.getsignal(signal.SIGTERM),
        [(own.level, own.disabled, own.filters, own.handlers) for own in loggers],
        Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES, av.logging.get_level(),
        cv2.getNumThreads(), dict.items(matplotlib.rcParams),
        Image.ID, GifImagePlugin.LOADING_STRATEGY,
    )]

before = state()
import dmdplanes
still, clip, *others = sys.argv[1:]
bench = dmdplanes.Device("bench", columns=44, rows=24)
assert dmdplanes.estimate_duty(others, device=bench).frames == 8
dmdplanes.convert([still, clip], "a.dmdp", device="dlp2010", frames=2)
dmdplanes.export("a.dmdp", "a.tif", format="tiff", frames=1)
dmdplanes.estimate_duty(["a.tif", still, clip], device="dlp2010", frames=2).write_report("report")
print(json.dumps([before, state()]))
"""


def test_the_library_changes_nothing_global():
    image = FRAMES[0]
    pillow_heif.from_bytes("RGB", (44, 24), image.tobytes()).save("b.heic")
    tifffile.imwrite("b.tif", image)
    others = ["b.heic", "b.tif", noise_animation("b.gif")]
    others += [write_exr("b.exr", image / 255), write_image("b.png", image)]
    command = [sys.executable, "-c", GLOBAL_STATE, SAMPLES / "still.png", SAMPLES / "clip.mp4"]
    before, after = json.loads(subprocess.check_output([*command, *others]))
    assert after == before


def test_odd_arguments_work_or_raise_our_own_error(tiny):
    image = np.ones((24, 44), bool)
    pickle.dumps(dmdplanes.Renderer(tiny, cycle={"red": 50, "green": 30, "blue": 20}.values()))
    dmdplanes.convert(image, "a.dmdp", device=tiny)
    with dmdplanes.open("a.dmdp") as dump:
        for call in (
            lambda: dmdplanes.open("a\0b"),
            lambda: dmdplanes.convert(image, "x" * 300, device=tiny),
            lambda: dmdplanes.estimate_duty(image, idle=np.array([0.1, 0.2])),
            lambda: dmdplanes.estimate_duty(dump),
        ):
            with pytest.raises(dmdplanes.Error):
                call()
