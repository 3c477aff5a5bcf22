import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from support.command import refusal, run
from support.media import write_image
from support.needs import program

HOSTILE = '=1+1<img src=x onerror="document.title=1">.png'


@pytest.fixture
def summary():
    """A letterboxed gray film for 30 s, then the same with a logo for 90 s."""
    film = np.full((360, 854), 186, np.uint8)
    write_image("film.png", film)
    film[20:50, 700:800] = 255
    write_image(HOSTILE, film)
    with open("list.csv", "w", newline="") as playlist:
        csv.writer(playlist).writerows([("path", "seconds"), ("film.png", 30), (HOSTILE, 90)])
    heat = "--ceramic-c", 55, "--incident-w", 2
    return run("duty", "list.csv", "--device", "dlp2010", "-o", "out", "--json", *heat).json


def test_the_folder(summary):
    names = {path.name for path in Path("out").iterdir()}
    assert names == {"duty.npy", "duty.png", "summary.json", "files.csv", "report.html"}
    assert json.loads(Path("out/summary.json").read_text()) == summary
    on = np.load("out/duty.npy")
    assert (on.shape, on.mean(), on.max()) == ((480, 854), summary["mean_on"], summary["max_on"])
    assert summary["percentiles_on"]["50"] == np.median(on)
    assert (summary["longest_on_s"], summary["longest_off_s"]) == (90, 120)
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
        ["bright area", 700, 80, 799, 109],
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

        expect(page.locator("h1")).to_contain_text("The worst is at 0/100")
        expect(page.locator("#regions")).to_contain_text(HOSTILE)
        expect(page.locator("body")).to_contain_text("needs your derating curve")
        assert page.locator("img").count() == 3
        box = page.locator("#map").bounding_box()
        for column, row, reading in [
            (750, 95, r"87\.[45]/12\.[56] on/off. Longest fully on 90 s, fully off 0 s"),
            (10, 470, r"0\.0/100\.0 on/off. Longest fully on 0 s, fully off (2 min|120 s)"),
        ]:
            x, y = (column + 0.5) / 854 * box["width"], (row + 0.5) / 480 * box["height"]
            page.mouse.move(box["x"] + x, box["y"] + y)
            expect(page.locator("#pointer")).to_have_text(
                re.compile(f"{column}, row {row}: {reading}")
            )
        page.get_by_label("Longest time fully off").check()
        expect(page.locator("#map img:visible")).to_have_attribute("alt", "Longest time fully off")
        page.set_viewport_size({"width": 400, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
        browser.close()
    assert problems == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == requests[:1]


def test_a_report_folder_that_cannot_be_made_is_refused_first(tiny):
    assert "not a folder" in refusal("duty", "absent.png", "-o", f"{tiny}/report")
