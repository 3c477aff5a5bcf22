"""1080p at 60 frames a second over loopback, from a `dmdplanes stream` process to this one."""

import json
import socket
import statistics
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any

import av

import dmdplanes

from .clips import Clips
from .measuring import COMMAND, show

_RATE_HZ, _SECONDS = 60, 30
_FED_FRAMES, _START_UP_FRAMES = 420, 120


def _receive(
    arguments: list[str], feed: Callable[[Any], object], frames: int
) -> tuple[list[float], Any]:
    """When each frame had arrived and passed its checksum, and the sender's own report."""
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor(1) as pool:
        server.settimeout(60)
        url = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        command = [COMMAND, "stream", *arguments, "--to", url, "--json"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as sender:
            assert sender.stdout
            feeding = pool.submit(feed, sender.stdin)
            with server.accept()[0] as connection, connection.makefile("rb") as file:
                arrivals = [time.perf_counter() for _ in islice(dmdplanes.open(file), frames)]
            feeding.result()
            return arrivals, json.load(sender.stdout)


def loopback(clips: Clips) -> None:
    """Streaming 1080p60 over loopback"""
    frames = _RATE_HZ * _SECONDS
    clip = clips.video(frames=frames, rate_hz=_RATE_HZ)
    dump = clips.folder / "second.dmdp"
    dmdplanes.convert(clip, dump, frames=_RATE_HZ, force=True)
    sources = {"H.264": [str(clip), f"--frames={frames}"], "a dump": [str(dump), "--loop"]}
    for label, arguments in sources.items():
        arrivals, report = _receive(arguments, lambda _: None, frames)
        lost, rate_hz = frames - len(arrivals), (len(arrivals) - 1) / (arrivals[-1] - arrivals[0])
        result = f"{lost} lost, {report['late_frames']} late of {frames}; {rate_hz:.1f} a second"
        show(f"{label} for {_SECONDS} s", result)
    dump.unlink()

    with av.open(clip) as container:
        picture = next(container.decode(video=0)).to_ndarray().tobytes()
    handed_in: list[float] = []

    def feed(pipe: Any) -> None:
        with pipe:
            began = 0.0
            for index in range(_FED_FRAMES):
                time.sleep(max(0, began + index / _RATE_HZ - time.perf_counter()))
                handed_in.append(time.perf_counter())
                pipe.write(picture)
                pipe.flush()
                began = began or time.perf_counter()

    arrivals, _ = _receive(["-", "--raw=1920x1080:yuv420p", "--fast"], feed, _FED_FRAMES)
    delays_ms = [1000 * (out - into) for into, out in zip(handed_in, arrivals, strict=True)]
    # The first frames queue up while the process starts, so they are shown apart.
    for label, own in {
        f"raw YUV in to planes out, first {_START_UP_FRAMES} frames": delays_ms[:_START_UP_FRAMES],
        "  the rest": delays_ms[_START_UP_FRAMES:],
    }.items():
        show(label, f"median {statistics.median(own):.1f} ms", f"worst {max(own):.0f} ms")
