import base64
import csv
import html
import io
import json
import re
import shlex
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from xxhash import xxh3_128_hexdigest

import dmdplanes
from support.command import refusal, run
from support.media import flat_image, write_image, write_video
from support.needs import program

HOSTILE = '=1+1<img src=x onerror="document.title=1">.png'
BOX = "path => ['x', 'y', 'width', 'height'].map(key => path.getBBox()[key])"
CENTER_GRAY = """async thumbnail => {
  const image = new Image(), canvas = new OffscreenCanvas(9, 9).getContext("2d");
  image.src = getComputedStyle(thumbnail).backgroundImage.slice(5, -2);
  await image.decode();
  canvas.drawImage(image, 0, 0, 9, 9);
  return canvas.getImageData(4, 4, 1, 1).data[0];
}"""


@pytest.fixture
def summary():
    """A letterboxed gray film for 30 s, then the same with a logo for 90 s."""
    film = np.full((360, 854), 186, np.uint8)
    write_image("film.png", film)
    film[20:50, 700:800] = 255
    write_image(HOSTILE, film)
    with open("list.csv", "w", newline="") as playlist:
        csv.writer(playlist).writerows([("path", "seconds"), ("film.png", 30), (HOSTILE, 90)])
    heat = "--ceramic-c", 55, "--incident-w", 2, "--hours", 16, "--title", HOSTILE
    return run("duty", "list.csv", "--device", "dlp2010", "-o", "out", "--json", *heat).json


def test_the_folder_holds_the_map_the_files_and_the_regions(summary):
    names = {path.name for path in Path("out").glob("[!.]*")}
    assert names == {"duty.npy", "duty.png", "summary.json", "files.csv", "report.html"}
    assert json.loads(Path("out/summary.json").read_text()) == summary
    on = np.load("out/duty.npy")
    assert (on.shape, on.mean(), on.max()) == ((480, 854), summary["mean_on"], summary["max_on"])
    assert np.array_equal(on, dmdplanes.estimate_duty("list.csv", device="dlp2010", hours=16).on)
    assert summary["percentiles_on"]["50"] == np.median(on)
    assert (summary["longest_on_s"], summary["longest_off_s"]) == (90, 16 * 3600)
    with Image.open("out/duty.png") as picture:
        assert picture.width > 854
    with open("out/files.csv", newline="") as table:
        rows = [(row["path"], row["screen_s"]) for row in csv.DictReader(table)]
    assert rows == [("film.png", "30.0"), (f"'{HOSTILE}", "90.0")]

    boxes = [
        [r[key] for key in ("kind", "left", "top", "right", "bottom")] for r in summary["regions"]
    ]
    assert boxes == [
        ["top bar", 0, 0, 853, 59],
        ["bottom bar", 0, 420, 853, 479],
        ["static overlay", 700, 80, 799, 109],
    ]
    bar, _, logo = (
        [(f["path"], round(f["share"], 2)) for f in r["files"]] for r in summary["regions"]
    )
    assert bar == [(HOSTILE, 0.75), ("film.png", 0.25)]
    assert logo[0] == (HOSTILE, 1)


def test_the_page_in_a_browser(summary):
    from playwright.sync_api import expect, sync_playwright

    browser_path = program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path)
        page = browser.new_page(offline=True, viewport={"width": 1200, "height": 1400})
        problems, requests = [], []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda message: problems.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(Path("out/report.html").absolute().as_uri())

        expect(page.locator("h1")).to_contain_text("Needs your derating curve")
        expect(page.locator("header")).to_contain_text("0/100, in black bars")
        expect(page.locator("#title")).to_have_text(HOSTILE)
        expect(page.locator("#top")).not_to_contain_text("--")
        expect(page.locator("#regions")).to_contain_text(HOSTILE)
        expect(page.locator("#remedies")).to_contain_text("Compensate for 8 h")
        expect(page.locator("#advice")).to_contain_text("--fit cover")
        assert page.locator(".thumbnail").first.evaluate(CENTER_GRAY) == pytest.approx(186, abs=3)
        logo = page.locator("#outlines .region-2 path").first.evaluate(BOX)
        assert logo == [700, 80, 99, 29]
        assert page.locator("img").count() == 3
        box = page.locator("#map").bounding_box()
        for column, row, reading in [
            (750, 95, r"87\.[45]/12\.[56] on/off. Longest fully on 90 s, fully off 0 s"),
            (10, 470, r"0\.0/100\.0 on/off. Longest fully on 0 s, fully off 16 h"),
        ]:
            x, y = (column + 0.5) / 854 * box["width"], (row + 0.5) / 480 * box["height"]
            page.mouse.move(box["x"] + x, box["y"] + y)
            expect(page.locator("#pointer")).to_have_text(
                re.compile(f"{column}, row {row}: {reading}")
            )
        page.get_by_label("Longest time fully off").check()
        expect(page.locator("#map img:visible")).to_have_attribute("alt", "Longest time fully off")
        page.get_by_label("Regions").uncheck()
        expect(page.locator("#outlines")).to_be_hidden()
        page.set_viewport_size({"width": 360, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.emulate_media(media="print")
        expect(page.locator("#layers")).to_be_hidden()
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) in (2, 3, 4)
        browser.close()
    assert problems == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == requests[:1]


def test_the_page_says_what_it_rests_on():
    Path("curve.csv").write_text("duty,max_array_c\n50/50,69\n100/0,41\n")  # Made up.
    heat = "--ceramic-c=51 --incident-w=1.5 --window-c=47 --dew-point-c=12 --derating=curve.csv"
    command = "duty", flat_image("a\x1b.png", "gray"), "--device=dlp2010", *heat.split()

    def basis(*more):
        run(*command, *more, "-o", "out")
        page = Path("out/report.html").read_text().replace("\xa0\N{DEGREE SIGN}", " ")
        assert "\x1b" not in page
        return html.unescape(re.search(r'(?s)id="basis".*?</section>', page)[0])

    text = basis()
    facts = "51 C", "1.5 W", "47 C", "12 C", "56.3 C", "50/50: 69 C; 100/0: 41 C", "curve.csv"
    assert [own for own in (*facts, version("dmdplanes")) if own not in text] == []
    assert re.search(r"blue 30%</td><td[^>]*>only an example", text)
    stated = shlex.split(re.search(r'id="command">(.*?)</code>', text)[1].replace("\\x1b", "\x1b"))
    assert run(*stated[1:], "--json").json["thermal"] == run(*command, "--json").json["thermal"]
    assert re.search(r"blue 30%</td><td[^>]*>given", basis("--cycle=50,20,30"))


def test_against_an_earlier_report(tiny, tiny_shifted):
    command = "duty", flat_image("a.png", "white"), "--device", tiny, "--json"
    before = run(*command, "-o", "out").json
    after = run(*command, "--idle=0.6", "--against", "out", "-o", "out").json
    assert after["against"]["max_change"] == pytest.approx(0.3)
    assert [after["against"][key] for key in ("worst_on", "beyond_share", "margin_c")] == [
        before["worst_on"],
        before["beyond_share"],
        None,
    ]
    section = re.search(r'(?s)id="against".*?</section>', Path("out/report.html").read_text())[0]
    assert re.findall(r"(misses|meets) the aim<", section) == ["misses", "meets"]
    assert "image/png" in section
    assert "on one device" in refusal(*command, "--device", tiny_shifted, "--against=out")
    np.save("out/duty.npy", np.zeros((24, 44)))
    assert "not that of its summary" in refusal(*command, "--against=out")
    Path("out/summary.json").write_text("[]")
    for folder in ("out", ".", "absent", "a.png"):
        assert "not a duty report" in refusal(*command, "--against", folder)


def test_a_report_folder_that_cannot_be_made_is_refused_first(tiny):
    assert "not a folder" in refusal("duty", "absent.png", "-o", f"{tiny}/report")


# How each file of a report by version 0.1 begins.
RELEASED_REPORT = {
    "report.html": "<!doctype html>\n<html>\n<title>Landed duty on the dlp2010</title>",
    "summary.json": '{\n  "device": "dlp2010",\n  "files": 1,\n  "cached_files": 0,\n',
    "files.csv": "path,status,frames,duration_s,screen_s,mean_on,min_on,max_on,mean_on_error,",
    "duty.npy": "NUMPY",
    "duty.png": "PNG",
}


@pytest.fixture
def report(tiny):
    Path("out").mkdir()
    return "duty", flat_image("a.png", "red"), "--device", tiny, "-o", "out"


def test_an_earlier_report_is_replaced(report):
    for name, start in RELEASED_REPORT.items():
        Path("out", name).write_text(start)
    for idle in (0, 0.5):
        run(*report, "--idle", idle)
        assert json.loads(Path("out/summary.json").read_text())["settings"]["idle"] == idle


def test_a_map_that_0_2_did_not_write_is_kept(report):
    for name, start in RELEASED_REPORT.items():
        Path("out", name).write_text(start)
    with open("out/report.html", "a") as page:
        for content in (b"NUMPY", b"PNG"):
            page.write(f"\n<!-- written beside this page: xxh3 {xxh3_128_hexdigest(content)} -->")
    Path("out/duty.png").write_text("mine")
    assert "in the way: duty.png;" in refusal(*report)
    Path("out/duty.png").write_text("PNG")
    run(*report)


@pytest.mark.parametrize("name", RELEASED_REPORT)
def test_any_other_file_is_replaced_only_by_force(report, name):
    Path("out", name).write_text("mine")
    assert "not part of a report" in refusal(*report)
    assert [path.read_text() for path in Path("out").iterdir()] == ["mine"]
    run(*report, "--force")
    assert Path("out", name).read_bytes() != b"mine"


def test_an_input_is_never_replaced(report):
    before = flat_image("out/duty.png", "red").read_bytes()
    assert "both input and output" in refusal(*report, "out/duty.png", "--force")
    assert Path("out/duty.png").read_bytes() == before


@pytest.mark.parametrize("name", ["new", "new/duty.npy", "out/../new/Report.html", "link/duty.png"])
def test_the_pattern_cannot_take_a_name_from_the_report(report, name):
    Path("link").symlink_to("new")
    command = *report, "-o", "new", "--force", "--compensate"
    assert "needs that name" in refusal(*command, name, expect=2)
    assert not Path("new").exists()


def test_the_pattern_may_go_in_the_reports_folder(report):
    run(*report, "-o", "new", "--force", "--compensate", "new/night.dmdp")
    run("info", "new/night.dmdp", "--verify")


@pytest.mark.parametrize("kind", ["video", "dump", "gone"])
def test_a_thumbnail_shows_the_middle_frame_or_else_the_mean_light(tiny, kind):
    colors = (0, 0, 90), (120, 0, 0), (0, 0, 90)
    path = write_video("a.mkv", [np.full((24, 44, 3), color, np.uint8) for color in colors])
    if kind == "dump":
        dmdplanes.convert(path, path := "a.dmdp", device=tiny)
    result = dmdplanes.estimate_duty(path, device=tiny)
    if kind == "gone":
        path.unlink()
    [jpeg] = re.findall(r"image/jpeg;base64,([^)]+)", result.write_report("out").read_text())
    expected = [255 * result.mean_on ** (1 / 2.2)] * 3 if kind == "gone" else colors[1]
    with Image.open(io.BytesIO(base64.b64decode(jpeg))) as image:
        assert image.convert("RGB").getpixel((99, 60)) == pytest.approx(expected, abs=4)


@pytest.mark.parametrize("name", ["a.mkv", "a.dmdp", "a.png"])
@pytest.mark.parametrize(("row_start_s", "start_s"), [(3, 0), (0, 3), (1, 2)])
def test_a_thumbnail_is_from_the_stretch_that_plays(tiny, name, row_start_s, start_s):
    unplayed, played = (np.full((24, 44, 3), own, np.uint8) for own in [(0, 200, 0), (120, 0, 0)])
    write_video("a.mkv", [unplayed] * 30 + [played] * 10 + [unplayed] * 50, rate=10)
    dmdplanes.convert("a.mkv", "a.dmdp", device=tiny)
    write_image("a.png", played)
    Path("list.csv").write_text(f"path,start,stop\n{name},{row_start_s},4\n")
    result = dmdplanes.estimate_duty("list.csv", device=tiny, start=start_s)
    [jpeg] = re.findall(r"image/jpeg;base64,([^)]+)", result.write_report("out").read_text())
    with Image.open(io.BytesIO(base64.b64decode(jpeg))) as image:
        assert image.getpixel((99, 60)) == pytest.approx((120, 0, 0), abs=4)


def test_a_thumbnail_passes_over_a_title_and_blends_fine_stripes(tiny):
    stripes = np.zeros((1080, 1980, 3), np.uint8)
    stripes[:, ::2] = 255
    title, rest = np.full((24, 44, 3), (255, 0, 0), np.uint8), np.full((24, 44, 3), 128, np.uint8)
    for path in (write_image("a.png", stripes), write_video("a.mkv", [title] * 5 + [rest] * 35)):
        result = dmdplanes.estimate_duty(path, device=tiny, gain=0.2)
        [jpeg] = re.findall(r"image/jpeg;base64,([^)]+)", result.write_report("out").read_text())
        with Image.open(io.BytesIO(base64.b64decode(jpeg))) as image:
            assert image.getpixel((99, 60)) == pytest.approx([128] * 3, abs=4)


def test_a_users_file_in_the_place_of_a_map_is_kept(report):
    run(*report)
    for path in (Path("out/duty.png"), Path("out/duty.npy")):
        own = path.read_bytes()
        path.write_bytes(b"mine")
        assert "not part of a report" in refusal(*report)
        assert path.read_bytes() == b"mine"
        path.write_bytes(own)
    run(*report)
