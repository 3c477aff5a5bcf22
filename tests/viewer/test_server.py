"""The viewer's server: what it gives, whom it refuses, and how it starts and ends."""

import io
import json
import os
import shutil
import signal
import socket
import subprocess
import threading
import webbrowser
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import numpy as np
import pytest
from PIL import Image

import dmdplanes
from dmdplanes.dump.file import FileDump
from dmdplanes.viewer import server
from dmdplanes.viewer.scene import Scene
from support.command import PROCESS, refusal, run
from support.media import noise, noise_video, write_video
from support.planes import dump_levels
from support.waiting import PATIENCE_S, wait_for


def viewing(*dumps, source=(), lights=None):
    return server.serving(Scene(dumps, source, lights), port=0)


def get(address, path, headers=None, method="GET", **query):
    with closing(HTTPConnection(urlsplit(address).netloc, timeout=PATIENCE_S)) as connection:
        connection.request(method, f"{path}?{urlencode(query)}", headers=headers or {})
        response = connection.getresponse()
        return response.status, response.read()


def facts(address, name, expect=200, **query):
    status, body = get(address, f"/api/{name}", **query)
    assert status == expect, body
    return json.loads(body)


def picture(address, name="picture", **query):
    status, body = get(address, f"/api/{name}", **query)
    assert status == 200, body
    return np.asarray(Image.open(io.BytesIO(body)))


def shows(codes, light):
    assert codes.shape[:2] == light.shape[:2]
    return np.abs(codes - 255 * np.clip(light, 0, 1) ** (1 / 2.2)).max() < 0.501


def simulated(*flags, dump="in.dmdp"):
    result = run("simulate", dump, "-o", "o.npy", *flags, "--json").json
    return np.load("o.npy"), result


@pytest.fixture
def clip(tiny_shifted):
    clip = noise_video("in.mkv", 4, size=(28, 56))
    dmdplanes.convert(clip, "in.dmdp", device=tiny_shifted, bits=5, dither="blue")
    return str(clip)


def test_pictures_and_scores_are_those_of_simulate(clip):
    Path("leds.csv").write_text("color,x,y,lumens\nr,.69,.31,300\ng,.19,.72,900\nb,.15,.03,70\n")
    with viewing("in.dmdp", source=[clip], lights=Path("leds.csv")) as address:
        for query, flags in [
            ({"frame": 2}, "--frame 2"),
            ({"frame": 2, "average": 9}, "--frame 2 --average 2"),
            ({"right": 3.5, "down": -1, "average": 2}, "--track 3.5,-1 --average 2"),
            ({"frame": 1, "lights": 1}, "--frame 1 --lights leds.csv"),
        ]:
            light, result = simulated(*flags.split(), "--source", clip)
            assert shows(picture(address, **query), light)
            assert shows(picture(address, **query, gain=4), 4 * light)
            score = facts(address, "score", **query)
            assert score == {key: result[key] for key in ("psnr_db", "delta_e")}
        assert shows(picture(address, show="slots", slot=7), simulated("--slot", 7)[0])
        light, meant = simulated()[0], (noise(28, 56, 3) / 255) ** 2.2
        last = len(facts(address, "scene")["dump"]["slots"]) - 1
        assert shows(picture(address, show="slots", slot=last, sum=1), light)
        assert np.abs(picture(address, side="source") - 255 * meant ** (1 / 2.2)).max() < 2
        apart = (picture(address, minus="source") / 255) ** 2.2
        assert np.abs(apart - np.abs(light - meant)).max() < 0.004
        part = picture(address, left=8, top=4, width=20, height=12, shrink=4)
        assert shows(part, light[4:16, 8:28].reshape(3, 4, 5, 4, 3).mean(axis=(1, 3)))


def test_subframes_and_planes_are_the_dumps_own(clip, tiny_shifted):
    dmdplanes.convert(clip, "other.dmdp", device=tiny_shifted, bits=5)
    levels, other = dump_levels("in.dmdp")[3], dump_levels("other.dmdp")[3]

    def planes_of(levels):
        return levels[:, :, None] >> np.arange(5)[:, None, None] & 1

    with viewing("in.dmdp", "other.dmdp") as address:
        shown = picture(address, frame=3, show="subframe", subframe=1)
        assert shows(shown, np.moveaxis(levels[1], 0, 2) / 31)
        shown = picture(address, frame=3, show="plane", subframe=1, color=2, bit=3, side="other")
        assert shows(shown, planes_of(other)[1, 2, 3, ..., None])
        part = {"frame": 3, "left": 11, "top": 2, "width": 14, "height": 6}
        for query, planes in [({}, levels), ({"minus": "other"}, levels ^ other)]:
            expected = planes_of(planes)[..., 2:8, 11:25].reshape(-1, 14, 1)
            assert shows(picture(address, "sheet", **part, **query), expected)


def test_a_mirrors_times_are_those_of_the_timeline():
    """A plane takes 120 us to load. Bit 0 is lit for 90 us and held for 120; bit 1 for 180."""
    device = dmdplanes.Device("slow", columns=44, rows=24, data_pairs=1, data_clock_mhz=4.4)
    image = np.zeros((24, 44), np.uint8)
    image[5, 41:44] = 85, 170, 255
    options = {"mono": True, "bits": 2, "sequence": "binary", "rate": "10000/3", "gamma": 1}
    dmdplanes.convert(image, "in.dmdp", device=device, **options)
    with viewing("in.dmdp") as address:
        times_us = np.array(facts(address, "frame")["times_us"])
        assert times_us == pytest.approx(np.array([[0, 120, 90], [120, 180, 180]]))
        for level, on_us in enumerate([[], [0, 120], [120, 300], [0, 300]]):
            mirror = facts(address, "mirror", column=40 + level, row=5)
            assert (mirror["levels"], mirror["duty"]) == ([[level]], level / 3)
            assert np.ravel(mirror["on_us"]) == pytest.approx(on_us)
            assert mirror["held_on_share"] == pytest.approx([0, 0.4, 0.6, 1][level])


@pytest.mark.parametrize("source_step_ms", [40, 100])
def test_the_source_is_found_in_any_order_even_if_its_times_differ(tiny, source_step_ms):
    frames = [np.full((24, 44, 3), 3 * index, np.uint8) for index in range(80)]
    dmdplanes.convert(write_video("in.mkv", frames), "in.dmdp", device=tiny, bits=1)
    write_video("source.mkv", frames[:79], times_ms=range(0, 79 * source_step_ms, source_step_ms))
    with viewing("in.dmdp", source=["source.mkv"]) as address:
        assert "no frame 79" in facts(address, "picture", 409, side="source", frame=79)["error"]
        for index in (70, 71, 69, 20, 78, 78, 0):
            assert picture(address, side="source", frame=index)[0, 0, 0] == 3 * index


def test_it_answers_only_its_own_page_and_gives_only_these_dumps(clip):
    before = sorted(os.listdir())
    with viewing("in.dmdp") as address:
        assert get(address, "/api/scene", {"Host": "localhost:9"})[0] == 200
        for path in ("/", "/static/main.js", "/api/scene"):
            assert get(address, path, {"Host": "other.example"})[0] == 400
        assert get(address, "/api/picture", {"Sec-Fetch-Site": "cross-site"})[0] == 403
        assert get(address, "/api/scene", method="POST")[0] == 405
        for path in ("/in.dmdp", "/static/../server.py", "/static/%2e%2e/server.py", "/api/x"):
            assert get(address, path)[0] == 404
        wrong = {"frame": 4, "side": "in.mkv", "bit": -1, "gain": "nan", "right": "x", "left": 56}
        for name, value in wrong.items():
            assert facts(address, "picture", 400, **{name: value})["error"].startswith(name)
    assert sorted(os.listdir()) == before


def test_a_dump_that_is_written_over_is_an_error_until_the_page_reloads(clip, tiny):
    dmdplanes.convert(clip, "new.dmdp", device=tiny, frames=2)
    with viewing("in.dmdp") as address:
        edition = facts(address, "scene")["edition"]
        shutil.copyfile("new.dmdp", "in.dmdp")
        assert "written over" in facts(address, "picture", 409, edition=edition)["error"]
        assert facts(address, "scene")["dump"]["frames"] == 2
        assert shows(picture(address), simulated()[0])
        assert "reload" in facts(address, "picture", 409, edition=edition)["error"]


def test_frames_are_read_on_demand_and_no_longer_once_the_page_hangs_up(clip, monkeypatch):
    read, may_go_on, get_frame = [], threading.Event(), FileDump.__getitem__

    def slowly(dump, index):
        read.append((index, threading.current_thread()))
        assert may_go_on.wait(PATIENCE_S)
        return get_frame(dump, index)

    monkeypatch.setattr(FileDump, "__getitem__", slowly)
    with viewing("in.dmdp") as address:
        assert facts(address, "scene")["dump"]["frames"] == 4
        assert not read
        with closing(HTTPConnection(urlsplit(address).netloc)) as connection:
            connection.request("GET", "/api/picture?average=4")
            [(_, worker)] = wait_for(lambda: read)
        may_go_on.set()
        worker.join(PATIENCE_S)
    assert [index for index, _ in read] == [0]


def test_the_command_prints_its_address_and_ends_at_ctrl_c(clip):
    command = [*PROCESS, "view", "in.dmdp", "--port", "0", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as viewer:
        try:
            address = viewer.stdout.readline().strip()
            assert urlsplit(address).hostname == "127.0.0.1"
            assert b"<canvas" in get(address, "/")[1]
        finally:
            viewer.send_signal(signal.SIGTERM)  # As Ctrl-C, which a background job would ignore.
        assert viewer.communicate() == ("", "")
    assert viewer.returncode == 0


def test_a_port_in_use_is_an_error_only_if_it_was_asked_for(clip, monkeypatch):
    opened = []
    monkeypatch.setattr(webbrowser, "open", opened.append)

    def press_ctrl_c():
        wait_for(lambda: opened)
        raise KeyboardInterrupt

    monkeypatch.setattr(server, "_wait_for_ctrl_c", press_ctrl_c)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port} (address already in use)" in refusal("view", "in.dmdp", "--port", port)
        monkeypatch.setattr(server, "USUAL_PORT", port)
        assert run("view", "in.dmdp").out.splitlines() == opened
    assert urlsplit(opened[0]).port != port


def test_what_cannot_be_viewed(clip, tiny):
    dmdplanes.convert(clip, "small.dmdp", device=tiny)
    Path("cut.dmdp").write_bytes(Path("small.dmdp").read_bytes()[:-12_000])
    for arguments, code, cause in [
        ("-", 2, "needs a file"),
        ("in.dmdp --source -", 2, "needs a file"),
        ("in.mkv", 1, "not a dmdplanes dump"),
        ("cut.dmdp", 1, "no whole frame"),
        ("in.dmdp small.dmdp", 1, "its screen is 44x24"),
        ("in.dmdp --source gone.mp4", 1, "gone.mp4"),
    ]:
        flags = "--port", 0, "--no-browser"
        assert cause in refusal("view", *arguments.split(), *flags, expect=code)
