import ctypes
import io
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from PIL import ImageGrab

import dmdplanes
from dmdplanes.controllers.streaming import display, pacing, sinks
from dmdplanes.dump import writer
from support.command import PROCESS, refusal, run
from support.controllers import positions_of
from support.media import counting_video, noise, noise_video, write_image
from support.needs import program
from support.planes import levels_in
from support.waiting import wait_for


def received(*arguments, pause_s=0, expect=0):
    """The outcome of a stream to a server of ours, and the bytes that came."""

    def read(server):
        with server.accept()[0] as connection, connection.makefile("rb") as file:
            time.sleep(pause_s)
            return file.read()

    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor(1) as pool:
        server.settimeout(60)
        reading = pool.submit(read, server)
        url = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        return run("stream", *arguments, "--to", url, "--json", expect=expect), reading.result()


@pytest.mark.parametrize("compress", ["none", "zstd"])
def test_a_stream_is_the_dump_that_convert_writes(tiny, compress):
    dmdplanes.convert(counting_video("in.mkv"), "in.dmdp", device=tiny, gamma=1, compress=compress)
    for source in (["in.dmdp"], ["in.mkv", "--device", tiny, "--gamma=1"]):
        outcome, data = received(*source, "--fast", "--compress", compress)
        assert (outcome.json["frames"], data) == (10, Path("in.dmdp").read_bytes())


def test_raw_to_standard_output_and_simulate_from_a_pipe(tiny):
    dmdplanes.convert(noise_video("in.mkv"), "in.dmdp", device=tiny)
    command = [*PROCESS, "stream", "in.dmdp", "--to", "-", "--fast"]
    raw = subprocess.run([*command, "--format=raw"], capture_output=True, check=True).stdout
    with subprocess.Popen(command, stdout=subprocess.PIPE) as sender:
        simulate = [*PROCESS, "simulate", "-", "-o", "seen.npy", "--frame=4"]
        subprocess.run(simulate, stdin=sender.stdout, check=True)
    with dmdplanes.open("in.dmdp") as dump:
        assert raw == b"".join(frame.planes.tobytes() for frame in dump)
        assert np.array_equal(np.load("seen.npy"), dmdplanes.simulate(dump[4]))


def test_frames_go_at_their_own_times_and_late_ones_are_counted(tiny, monkeypatch):
    """On a made-up clock, where sending frame 2 takes 0.1 s."""
    clock, sent_at = [100.0], []
    fake = SimpleNamespace(
        perf_counter=lambda: clock[-1], sleep=lambda seconds: clock.append(clock[-1] + seconds)
    )
    monkeypatch.setattr(pacing, "time", fake)
    monkeypatch.setattr(sinks, "time", fake)

    def send(_, record):
        sent_at.append(clock[-1] - 100)
        fake.sleep(0.1 * (record.head.number == 2))

    monkeypatch.setattr(sinks.RawSink, "send", send)
    clip = counting_video("in.mkv", 6, times_ms=[0, 10, 50, 90, 130, 400])
    outcome, _ = received(clip, "--device", tiny, "--format=raw")
    assert sent_at == pytest.approx([0, 0.01, 0.05, 0.15, 0.15, 0.4])
    assert (outcome.json["late_frames"], outcome.json["worst_delay_s"]) == (1, pytest.approx(0.06))


def test_a_slow_reader_loses_nothing():
    clip = counting_video("in.mkv", 40, rate=200)
    _, data = received(clip, "--device=dlp2010", "--gamma=1", "--fit=stretch", pause_s=1)
    with dmdplanes.open(io.BytesIO(data)) as dump:
        assert [levels_in(frame.planes[..., :1, :1]).max() for frame in dump] == list(range(40))
        assert dump.complete


def test_it_listens_on_loopback_loops_and_ends_when_the_reader_leaves(tiny):
    options = ["--device", tiny, "--gamma=1", "--loop", "--fast", "--json"]
    command = [*PROCESS, "stream", counting_video("in.mkv", 3), "--to=tcp://:0", *options]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as sender:
        [url] = re.findall(r"tcp://127\.0\.0\.1:\d+", sender.stderr.readline())
        with dmdplanes.open(url) as dump:
            frames = list(islice(dump, 8))
        out, err = sender.communicate(timeout=60)
    assert [levels_in(frame.planes).max() for frame in frames] == [0, 1, 2, 0, 1, 2, 0, 1]
    assert (frames[7].index, frames[7].time_s) == (7, 0.28)
    assert (sender.returncode, err, json.loads(out)["reader_left"]) == (0, "", True)


def test_a_long_index_spills_to_disk_and_comes_back_whole(tiny, monkeypatch):
    dmdplanes.convert(counting_video("in.mkv"), "in.dmdp", device=tiny)
    monkeypatch.setattr(writer, "_OFFSET_BYTES_HELD", 24)
    assert received("in.dmdp", "--fast")[1] == Path("in.dmdp").read_bytes()


def test_an_incomplete_dump_stays_incomplete(tiny):
    dmdplanes.convert(counting_video("in.mkv"), "in.dmdp", device=tiny)
    os.truncate("in.dmdp", 20000)
    outcome, data = received("in.dmdp", "--fast", expect=1)
    with dmdplanes.open(io.BytesIO(data)) as dump:
        assert (len(list(dump)), dump.complete) == (outcome.json["frames"], False)


def test_a_stand_in_camera(tiny, monkeypatch):
    pictures = noise(4, 24, 44, 3)

    class Capture:
        def __init__(self, number):
            self.left = list(pictures[..., ::-1]) if number == 0 else []

        def isOpened(self):
            return bool(self.left)

        def read(self):
            time.sleep(0.2 * (len(self.left) == 2))
            return (True, self.left.pop(0)) if self.left else (False, None)

        get = set = release = lambda *_: 50

    monkeypatch.setattr(cv2, "VideoCapture", Capture)
    outcome, data = received("camera:0", "--device", tiny, "--gamma=1", expect=1)
    assert "stopped giving pictures" in outcome.err
    assert outcome.json["missed_camera_frames"] >= 9
    seen = [levels_in(frame.planes, 44)[0] for frame in dmdplanes.open(io.BytesIO(data))]
    assert np.array_equal(seen, np.moveaxis(pictures, 3, 1))
    assert "cannot be opened" in refusal("stream", "camera:1", "--to=display")


def test_wrong_targets(unheard_address):
    clip = counting_video("in.mkv")
    for target in (f"udp://{unheard_address}", "tcp://127.0.0.1", "out.dmdp"):
        refusal("stream", clip, "--to", target, expect=2)
    assert "cannot connect" in refusal("stream", clip, "--to", f"tcp://{unheard_address}")


def test_from_python(tiny):
    clip = counting_video("in.mkv", 3)
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        sent = dmdplanes.stream(clip, url, device=tiny, gamma=1, bits=8, fast=True)
        with server.accept()[0] as connection, connection.makefile("rb") as file:
            assert [levels_in(frame.planes).max() for frame in dmdplanes.open(file)] == [0, 1, 2]
    assert (sent.frames, sent.duration_s, sent.reader_left) == (3, 0.12, False)
    with pytest.raises(dmdplanes.Error, match="did you mean loop"):
        dmdplanes.stream(clip, "display", lop=True)


@pytest.fixture
def screen():
    """The name of an 854x480 X display, whose window manager keeps 30 rows for a panel."""
    command = [program("Xvfb"), "-displayfd", "1", "-screen", "0", "854x480x24", "-noreset"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with ExitStack() as stack:
        server = stack.enter_context(
            subprocess.Popen(command, **quiet | {"stdout": subprocess.PIPE})
        )
        stack.callback(server.terminate)
        name = f":{int(server.stdout.readline())}"
        environment = {**os.environ, "DISPLAY": name, "HOME": os.getcwd(), "NO_AT_BRIDGE": "1"}
        command = [program("dbus-run-session"), program("xfwm4"), "--compositor=off"]
        manager = subprocess.Popen(command, env=environment, start_new_session=True, **quiet)
        stack.enter_context(manager)
        stack.callback(os.killpg, manager.pid, signal.SIGKILL)
        stack.enter_context(panel_on(name, 854, 30))
        yield name


@contextmanager
def panel_on(screen, columns, rows):
    """A white dock along the top. It returns once the window manager has made room for it."""
    x11, long = ctypes.CDLL("libX11.so.6"), ctypes.c_long
    for name in ("XOpenDisplay", "XDefaultRootWindow", "XCreateSimpleWindow", "XInternAtom"):
        getattr(x11, name).restype = long
    server = long(x11.XOpenDisplay(screen.encode()))
    root = long(x11.XDefaultRootWindow(server))
    panel = long(
        x11.XCreateSimpleWindow(server, root, 0, 0, columns, rows, 0, long(0), long(2**24 - 1))
    )

    def atom(name):
        return long(x11.XInternAtom(server, name.encode(), False))

    def work_area_top():
        unused, count, values = (long * 3)(), long(), ctypes.POINTER(long)()
        outputs = unused, unused, ctypes.byref(count), unused, ctypes.byref(values)
        x11.XGetWindowProperty(
            server, root, atom("_NET_WORKAREA"), long(0), long(4), 0, long(0), *outputs
        )
        return values[1] if count.value else None

    for name, kind, values in (
        ("_NET_WM_WINDOW_TYPE", "ATOM", [atom("_NET_WM_WINDOW_TYPE_DOCK")]),
        ("_NET_WM_STRUT_PARTIAL", "CARDINAL", [0, 0, rows, 0, 0, 0, 0, 0, 0, columns - 1, 0, 0]),
    ):
        data = (long * len(values))(*values)
        x11.XChangeProperty(server, panel, atom(name), atom(kind), 32, 0, data, len(values))
    try:
        wait_for(lambda: work_area_top() is not None)
        x11.XMapWindow(server, panel)
        wait_for(lambda: work_area_top() == rows)
        yield
    finally:
        x11.XCloseDisplay(server)


@pytest.mark.skipif(sys.platform != "linux", reason="needs X")
def test_a_screenshot_equals_the_frame(screen):
    def screenshot():
        return np.asarray(ImageGrab.grab(xdisplay=screen))

    image = noise(480, 854, 3)
    environment = {**os.environ, "DISPLAY": screen, "SDL_VIDEODRIVER": "x11"}
    command = [*PROCESS, "stream", write_image("in.png", image), "--to=display", "--gamma=1"]
    wrong = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert wrong.returncode == 1
    assert "1920x1080 (0 is 854x480)" in wrong.stderr

    with subprocess.Popen([*command, "--device=dlp2010", "--loop"], env=environment) as shower:
        try:
            shown = image[..., [1, 0, 2]]  # The first pattern, red's, goes in green.
            wait_for(lambda: shower.poll() is not None or np.array_equal(screenshot(), shown))
            assert shower.poll() is None
        finally:
            shower.terminate()


@pytest.mark.filterwarnings("ignore:no fast renderer")
def test_the_display_says_when_it_changes_the_pace(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    patterns = np.zeros((2, 768, 1024), bool)
    dmdplanes.convert(patterns, "a.dmdp", device="dlp7000", mono=True, bits=1)
    assert "play at 1440 Hz, not at their own 60 Hz" in run("stream", "a.dmdp", "--to=display").err
    dmdplanes.convert(patterns[0], "b.dmdp", device="dlp7000", rate=10)
    said = run("stream", "b.dmdp", "--to=display", "--patterns-per-image=1").err
    assert "its last image is shown longer, so give --rate 20" in said


@pytest.fixture
def window(monkeypatch):
    """SDL's window without a screen. It gives each image's first mirror, in all 24 positions."""
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    import pygame

    images = []

    def flip():
        images.append(positions_of(np.array(pygame.display.get_surface().get_at((0, 0))[:3])))
        if len(images) == 4:
            pygame.event.post(pygame.event.Event(pygame.QUIT))

    monkeypatch.setattr(pygame.display, "flip", flip)
    monkeypatch.setattr(pygame, "WINDOWEXPOSED", -1)
    return images


@pytest.mark.filterwarnings("ignore:no fast renderer")
@pytest.mark.parametrize(
    ("flags", "images"),
    [
        ([], ["11010"] * 4),
        (["--patterns-per-image=3"], ["110", "10"] * 2),
        (["--patterns-per-image=1"], ["1", "1", "0", "1"]),
    ],
)
def test_each_pass_of_a_loop_starts_a_new_image(window, flags, images):
    patterns = np.broadcast_to(np.array([1, 1, 0, 1, 0], bool)[:, None, None], (5, 768, 1024))
    dmdplanes.convert(patterns, "a.dmdp", device="dlp7000", mono=True, bits=1)
    said = run("stream", "a.dmdp", "--to=display", "--loop", "--fast", *flags).err
    assert ["".join(map(str, own)) for own in window] == [own.ljust(24, "0") for own in images]
    assert ("the rest of it is black" in said) == (len(images[0]) > 1)


@pytest.mark.filterwarnings("ignore:no fast renderer")
def test_a_window_that_is_out_of_place_is_an_error(window, monkeypatch):
    import pygame

    moved = pygame.event.Event(pygame.WINDOWMOVED, x=0, y=30)
    monkeypatch.setattr(pygame.event, "get", lambda: [moved])
    monkeypatch.setattr(display, "_PLACING_S", 0)
    command = "stream", counting_video("in.mkv"), "--to=display", "--device=dlp7000"
    assert "0 columns right and 30 rows down" in run(*command, expect=1).err
    assert window == []
