import io
import json
import os
import re
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from PIL import ImageGrab

import dmdplanes
from dmdplanes.controllers.streaming import pacing, sinks
from dmdplanes.dump import writer
from support.command import PROCESS, refusal, run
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


@pytest.fixture
def screen():
    """The name of an 854x480 X display."""
    command = [program("Xvfb"), "-displayfd", "1", "-screen", "0", "854x480x24", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        yield f":{int(server.stdout.readline())}"
        server.terminate()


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
            wait_for(lambda: shower.poll() is not None or screenshot().std() >= 70)
            assert shower.poll() is None
            time.sleep(0.2)
            shot = screenshot()
        finally:
            shower.terminate()
    assert np.array_equal(shot, image[..., [1, 0, 2]])  # The first pattern, red's, goes in green.


@pytest.mark.filterwarnings("ignore:no fast renderer")
def test_the_display_says_when_it_changes_the_pace(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    patterns = np.zeros((2, 768, 1024), bool)
    dmdplanes.convert(patterns, "a.dmdp", device="dlp7000", mono=True, bits=1)
    assert "play at 1440 Hz, not at their own 60 Hz" in run("stream", "a.dmdp", "--to=display").err
