"""A real scheduler and two worker processes, on loopback."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from dmdplanes.duty.measuring import parts
from dmdplanes.duty.measuring.measurement import Clip, Request
from dmdplanes.duty.measuring.meter import Meter
from dmdplanes.duty.settings import DutySettings
from dmdplanes.model.settings import DEFAULT_CYCLE, Settings
from support.command import refusal
from support.media import H264, flat_image, noise, write_video
from support.waiting import wait_for

OPEN_GOPS = {**H264, "x264opts": "keyint=50:open-gop=1"}


def long_video(name, frames, **options):
    pattern = noise(24, 44, 3) // 128 * 255
    pictures = [np.roll(pattern, index // 7, 1) for index in range(frames)]
    return write_video(
        name, pictures, rate=Fraction(30000, 1001), preset="veryfast", **OPEN_GOPS | options
    )


@pytest.fixture
def cluster():
    """The scheduler's address, a client, and the workers' processes by name."""
    from distributed import Client

    def start(role, *options):
        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *local, *options]
        return subprocess.Popen([*command, "--scheduler-file=at.json"], stderr=subprocess.DEVNULL)

    scheduler = start("scheduler", "--port=0")
    workers = {
        name: start("worker", "--nthreads=1", "--no-nanny", f"--name={name}") for name in "ab"
    }
    try:
        with Client(scheduler_file="at.json", set_as_default=False, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            yield json.loads(Path("at.json").read_text())["address"], client, workers
    finally:
        for process in (scheduler, *workers.values()):
            process.kill()
            process.wait()


def test_the_map_equals_the_local_one_also_when_a_worker_is_killed(cluster, tiny, monkeypatch):
    address, client, workers = cluster
    client.run(setattr, parts, "PART_FRAMES", 500)
    long_video("long.mp4", 4 * 500)
    Path("broken.mp4").write_bytes(bytes(99))
    flat_image("red.png", "red")
    Path("list.csv").write_text(
        "path,plays\nred.png,1.7\nbroken.mp4\nlong.mp4,3\nred.png\nlong.mp4\n"
    )
    options = {"device": tiny, "dither": "blue", "cache": False}
    local = dmdplanes.estimate_duty("list.csv", **options)

    def busy_with_a_part(dask_scheduler):
        states = dask_scheduler.workers.values()
        return [w.name for w in states if any("measure_part" in str(t.key) for t in w.processing)]

    here, there = (
        dmdplanes.estimate_duty("list.csv", tolerance=0.2, **options, **own)
        for own in ({}, {"scheduler": address})
    )
    assert (np.array_equal(here.on, there.on), there.files[2].status) == (True, "sampled")

    for kill in (False, True):
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(dmdplanes.estimate_duty, "list.csv", scheduler=address, **options)
            if kill:
                workers[wait_for(lambda: client.run_on_scheduler(busy_with_a_part))[0]].kill()
                assert not running.done()
            result = running.result()
        assert np.array_equal(result.on, local.on)
        assert result.longest_on_s == pytest.approx(local.longest_on_s, rel=1e-5)
        assert (result.frames, result.skipped) == (local.frames, ["broken.mp4"])
    assert len(client.nthreads()) == 1

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(dmdplanes.estimate_duty, "list.csv", scheduler=address, **options)
        last = wait_for(lambda: client.run_on_scheduler(busy_with_a_part))[0]
        monkeypatch.setattr("dmdplanes.duty.library.cluster._CONNECT_TIMEOUT_S", 0.2)
        workers[last].kill()
        with pytest.raises(dmdplanes.Error, match="all its workers have gone"):
            running.result()


@pytest.mark.parametrize(
    ("name", "options"), [("a.mp4", {}), ("a.mkv", {}), ("a.mkv", {"x264opts": "keyint=50:tff=1"})]
)
def test_parts_add_up_to_the_whole(tiny, monkeypatch, name, options):
    monkeypatch.setattr(parts, "PART_FRAMES", 100)
    settings = Settings.of({"device": tiny, "dither": "blue"})
    meter = Meter(Request(settings, DutySettings.of({}), DEFAULT_CYCLE))
    clip = Clip(long_video(name, 400, **options))
    pieces = [parts.measure_part(meter, clip, part) for part in parts.split(meter, clip)]
    assert len(pieces) >= 3
    joined, whole = reduce(parts.join_parts, pieces)[1], meter.measure(clip, lambda _: None)
    assert (joined.frames, joined.duration_ns) == (400, whole.duration_ns)
    assert np.array_equal(joined.sums.parts, whole.sums.parts)
    assert parts.join_parts(pieces[0], pieces[2]) is None


def test_no_scheduler_there_is_a_clear_error(unheard_address, monkeypatch):
    monkeypatch.setattr("dmdplanes.duty.library.cluster._CONNECT_TIMEOUT_S", 0.2)
    command = "duty", flat_image("a.png", "red"), "--scheduler", f"tcp://{unheard_address}"
    assert "cannot reach a Dask scheduler" in refusal(*command)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "cluster extra" in refusal(*command)
