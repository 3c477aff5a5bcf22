"""Timing in turns, so that a busy moment on the machine hits every contender alike."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path

COMMAND = str(Path(sys.executable).with_name("dmdplanes"))

# Measured from a small parent, since a child's peak starts at the size of the one that forked it.
_PEAK_OF_CHILD = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
unit_bytes = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit_bytes)
"""
_DECODE = """
import sys, av
with av.open(sys.argv[1]) as container:
    container.streams.video[0].thread_type = "AUTO"
    for frame in container.decode(video=0):
        pass
"""


def median_times_s(contenders: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    return {name: statistics.median(own) for name, own in times_s(contenders, rounds).items()}


def times_s(contenders: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, list[float]]:
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, action in contenders.items():
            began = time.perf_counter()
            action()
            times[name].append(time.perf_counter() - began)
    return times


def process(*command: object) -> Callable[[], object]:
    words, quiet = list(map(str, command)), subprocess.DEVNULL
    return lambda: subprocess.run(words, stdout=quiet, stderr=quiet, check=True)


def decoding(clip: Path) -> Callable[[], object]:
    return process(sys.executable, "-c", _DECODE, clip)


def peak_mb(*command: object, **variables: str) -> float:
    words = [sys.executable, "-c", _PEAK_OF_CHILD, *map(str, command)]
    return int(subprocess.check_output(words, env=os.environ | variables)) / 1e6


def show(label: str, result: str, goal: str = "", met: bool = True) -> None:
    verdict = f"goal {goal}: {'met' if met else 'MISSED'}" if goal else ""
    print(f"  {label:<38}{result:<44}{verdict}".rstrip(), flush=True)
