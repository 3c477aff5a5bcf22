"""The page in a real browser, held to `simulate` and to the planes."""

import base64
import io
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import dmdplanes
from dmdplanes.viewer.scene import Scene
from dmdplanes.viewer.server import serving
from support import dump_reader
from support.command import run
from support.media import noise_video
from support.needs import program
from support.planes import dump_levels
from support.waiting import PATIENCE_S

SIZE = 44, 24
MARKUP = "<img src=x onerror=alert(1)>&amp;.dmdp"
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


@pytest.fixture(scope="module")
def chromium():
    path = program("chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


class Viewer:
    """The page, as a user has it."""

    def __init__(self, page, stack):
        self.page, self._stack, self.requests, self.problems = page, stack, [], []
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("pageerror", lambda error: self.problems.append(error))
        page.on("request", lambda request: self.requests.append(request.url))

    def open(self, *dumps, source=(), view=""):
        self.address = self._stack.enter_context(serving(Scene(dumps, source, None), port=0))
        self.page.goto(f"{self.address}#{view}")
        self.settle()

    def settle(self):
        self.page.locator("#stage[aria-busy=false]").wait_for()
        self.page.evaluate(PAINTED)

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
        self.settle()

    def text(self, selector):
        return self.page.locator(selector).text_content()

    def wait_for_text(self, selector, text):
        self.page.locator(selector, has_text=text).wait_for()

    def canvas(self):
        """RGBA, clear where there is no picture."""
        url = self.page.locator("#picture").evaluate("(canvas) => canvas.toDataURL()")
        return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))))

    def place(self):
        """Of a picture that is fitted: its left and top on the canvas, and its scale."""
        rows, columns = np.nonzero(self.canvas()[..., 3])
        return columns.min(), rows.min(), (rows.max() + 1 - rows.min()) // SIZE[1]

    def picture(self):
        """Each mirror must be a square of one color."""
        left, top, scale = self.place()
        shown = self.canvas()[top : top + SIZE[1] * scale, left : left + SIZE[0] * scale, :3]
        assert np.array_equal(shown, shown[::scale, ::scale].repeat(scale, 0).repeat(scale, 1))
        return shown[::scale, ::scale]

    def point_at(self, x, y):
        box = self.page.locator("#picture").bounding_box()
        self.page.mouse.move(box["x"] + float(x), box["y"] + float(y))

    def saved(self):
        with self.page.expect_download() as download:
            self.page.keyboard.press("s")
        with Image.open(download.value.path()) as image:
            return np.asarray(image)[..., :3]


@pytest.fixture
def viewer(chromium, tiny):
    dmdplanes.convert(noise_video("in.mkv", 30), "in.dmdp", device=tiny, bits=4)
    with ExitStack() as stack:
        page = chromium.new_page(viewport={"width": 900, "height": 560})
        viewer = Viewer(page, stack)
        yield viewer
        page.close()
    assert viewer.problems == []
    assert all(url.startswith(viewer.address) for url in viewer.requests)


def simulated(*flags, dump="in.dmdp"):
    run("simulate", dump, "-o", "seen.png", *flags)
    with Image.open("seen.png") as seen:
        return np.asarray(seen)


def test_each_view_in_the_browser_is_what_simulate_gives_or_the_planes_hold(viewer):
    viewer.open("in.dmdp")
    assert np.array_equal(viewer.picture(), simulated())
    viewer.press("End", "Shift+ArrowLeft", "ArrowRight")
    assert np.array_equal(viewer.picture(), simulated("--frame", 20))
    viewer.press("2")
    assert np.array_equal(viewer.picture(), simulated("--frame", 20))
    planes = 255 * (dump_levels("in.dmdp")[20, 0, :, None] >> np.arange(4)[:, None, None] & 1)
    viewer.press("3", *["ArrowDown"] * 5)
    assert viewer.text("#caption") == "Frame 20: green bit 2"
    assert np.array_equal(viewer.picture()[..., 0], planes[1, 2])
    viewer.press("5", "ArrowDown", "ArrowDown")
    assert np.array_equal(viewer.picture(), simulated("--frame", 20, "--slot", 2))

    viewer.press("4", "f")  # At 100%, each plane lies whole in its pane.
    sheet = viewer.canvas()
    windows = np.lib.stride_tricks.sliding_window_view(sheet[..., 0], SIZE[0], axis=1)
    places = {}
    for color, bit in np.ndindex(3, 4):
        [(top, left)] = np.argwhere((windows == planes[color, bit, 0]).all(axis=2))
        assert np.array_equal(windows[top : top + SIZE[1], left], planes[color, bit])
        places[color, bit] = left, top
    viewer.point_at(*(at + 5 for at in places[2, 1]))
    for count in (1, 2):
        viewer.page.mouse.down(click_count=count)
        viewer.page.mouse.up(click_count=count)
    viewer.wait_for_text("#caption", "Frame 20: blue bit 1")

    viewer.press("1", "f", "Escape")
    viewer.page.get_by_label("Average").fill("3")
    viewer.page.get_by_label("Eye moves right").fill("2.5")
    viewer.press("Enter")
    expected = simulated("--frame", 20, "--average", 3, "--track", "2.5,0")
    assert np.array_equal(viewer.picture(), expected)
    assert np.array_equal(viewer.saved(), expected)


def test_a_mirror_in_the_browser_zoomed_panned_and_bookmarked(viewer):
    viewer.open("in.dmdp", view="frame=7")
    page, (left, top, scale) = viewer.page, viewer.place()
    x, y = left + 20.5 * scale, top + 9.5 * scale
    viewer.point_at(x, y)
    for _ in range(2):
        page.mouse.wheel(0, -200)
    viewer.wait_for_text("#zoom-fit", f"{400 * scale}%")
    page.mouse.down()
    viewer.point_at(x - 4 * scale, y)  # Brings the next mirror to where that one was.
    page.mouse.up()
    viewer.point_at(x, y)
    page.mouse.down()
    page.mouse.up()
    viewer.wait_for_text("#mirror-place", "column 21, row 9")
    viewer.settle()
    levels = dump_levels("in.dmdp")[7, 0, :, 9, 21]
    assert page.locator(".level > b").all_text_contents() == list(map(str, levels))
    assert page.locator(".level > div").all_text_contents() == [f"{own:04b}" for own in levels]
    duty = viewer.text("#mirror .figures div:first-child b")
    assert float(duty.split("/")[0]) == pytest.approx(levels / 15 @ [50, 20, 30], abs=0.051)

    before, x, y = viewer.canvas(), round(x), round(y)
    assert np.array_equal(before[y, x, :3], simulated("--frame", 7)[9, 21])
    edges = np.flatnonzero(np.diff(before[y - 4 * scale].astype(int), axis=0).any(axis=1))
    assert set(np.diff(edges)) == {1, 4 * scale - 1}  # Sharp squares, with a grid between.
    page.wait_for_url("**column=21*")
    page.reload()
    viewer.settle()
    assert np.array_equal(viewer.canvas(), before)


def test_comparing_in_the_browser(viewer, tiny):
    dmdplanes.convert("in.mkv", "coarse.dmdp", device=tiny, bits=2, frames=5)
    viewer.open("in.dmdp", "coarse.dmdp", source=["in.mkv"], view="frame=3")
    ours, theirs = (simulated("--frame", 3, dump=name) for name in ("in.dmdp", "coarse.dmdp"))
    assert np.array_equal(viewer.saved(), np.hstack([ours[:, :22], theirs[:, 22:]]))
    viewer.press("c")
    levels = [np.moveaxis(dump_levels(name)[3, 0], 0, 2) for name in ("in.dmdp", "coarse.dmdp")]
    apart = np.abs(levels[0] / 15 - levels[1] / 3)
    assert viewer.picture() == pytest.approx(255 * apart ** (1 / 2.2), abs=0.51)
    viewer.wait_for_text("#psnr", f"{-10 * np.log10(np.mean(apart**2)):.2f} dB")
    viewer.press("g", "g")
    assert viewer.picture() == pytest.approx(255 * (4 * apart) ** (1 / 2.2), abs=0.51)

    viewer.page.get_by_label("Source", exact=True).check()
    score = run("simulate", "in.dmdp", "-o", "o.png", "--frame=3", "--source=in.mkv", "--json").json
    viewer.wait_for_text("#delta-e", f"{score['delta_e']:.3f}")
    assert viewer.text("#psnr") == f"{score['psnr_db']:.2f} dB"

    left, top, scale = viewer.place()
    viewer.page.goto(f"{viewer.address}#frame=9")  # A wipe, past the other dump's end.
    viewer.wait_for_text("#message", "coarse.dmdp: there is no frame 9")
    shown = viewer.canvas()[top::scale, left::scale][: SIZE[1], :20, :3]  # Up to the handle.
    assert np.array_equal(shown, simulated("--frame", 9)[:, :20])


def test_the_browser_drops_stale_requests_and_plays(viewer):
    viewer.open("in.dmdp")
    viewer.requests.clear()
    viewer.page.get_by_label("Scrub").evaluate("""(slider) => {
        for (let frame = 1; frame <= 25; frame++) {
            slider.value = frame;
            slider.dispatchEvent(new Event("input", { bubbles: true }));
        }
    }""")
    viewer.settle()
    assert np.array_equal(viewer.picture(), simulated("--frame", 25))
    assert 1 <= sum("/api/picture" in url for url in viewer.requests) <= 2

    viewer.page.get_by_label("Speed").select_option("every")
    with viewer.page.expect_request(lambda request: "picture?side=dump&frame=1&" in request.url):
        viewer.page.keyboard.press(" ")
    viewer.press(" ")
    asked = [url.split("frame=")[1].split("&")[0] for url in viewer.requests if "picture?" in url]
    assert "25 26 27 28 29 0 1" in " ".join(asked)


def test_faults_and_names_are_plain_words_in_the_browser(viewer):
    data = bytearray(Path("in.dmdp").read_bytes())
    starts = dump_reader.offsets(data)
    for frame in (1, 4):
        data[starts[1 + frame] + 70] ^= 1
    Path(MARKUP).write_bytes(data[: starts[7] + 100])
    viewer.open(MARKUP, view="frame=1&show=nonsense&zoom=x&bit=99")
    assert f"{MARKUP}: frame 1 is damaged" in viewer.text("#message")
    assert not viewer.canvas().any()
    assert f"{MARKUP} is unfinished: it was cut short" in viewer.text("#warnings")
    assert "gamma2.2" in viewer.text("#dumps")
    assert (viewer.text("#name"), viewer.page.locator("img").count()) == (MARKUP, 1)
    viewer.page.get_by_text("Check all frames").click()
    viewer.wait_for_text("#dumps", "Frames 1, 4 are damaged")
    viewer.press("End")
    assert viewer.page.locator("#message").is_hidden()
    assert np.array_equal(viewer.picture(), simulated("--frame", 5))
