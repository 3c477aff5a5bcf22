"""Timing in turns, so that a busy moment on the machine hits every contender alike."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from dmdplanes import _native
from dmdplanes.cli.throughput import ALLOCATOR_SETTINGS, wait_for_turns
from dmdplanes.media.video.decoding import decoder_threads
from dmdplanes.model.settings import Settings

COMMAND = str(Path(sys.executable).with_name("dmdplanes"))
# Most laptops have AVX2 alone, so it has a column of its own beside the best that this one runs.
VARIANTS = sorted({_native.variants()[-1], *({"avx2"} & set(_native.variants()))})

Action = Callable[[], object]

# Measured from a small parent, since a child's peak starts at the size of the one that forked it.
_PEAK_OF_CHILD = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
unit_bytes = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit_bytes)
"""
# It starts up as the command does: with no BLAS threads, and no last garbage collection.
_DECODE = """
import gc, sys, av
with av.open(sys.argv[1]) as container:
    decoder = container.streams.video[0].codec_context
    decoder.thread_type, decoder.thread_count = "AUTO", int(sys.argv[2])
    for frame in container.decode(video=0):
        pass
gc.freeze()
"""


def median_times_s(contenders: Mapping[str, Action], rounds: int) -> dict[str, float]:
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, action in contenders.items():
            began = time.perf_counter()
            action()
            times[name].append(time.perf_counter() - began)
    return {name: statistics.median(own) for name, own in times.items()}


def process(*command: object, **variables: str) -> Action:
    """Its output goes to the null device."""
    return _runner(command, variables)


def baseline(code: str, *arguments: object) -> Action:
    """A Python process that is given its memory and its turns as the command is."""
    allocator = {name: str(value) for name, (_, value) in ALLOCATOR_SETTINGS.items()}
    prepare = wait_for_turns if sys.platform == "linux" else None
    return partial(_runner((sys.executable, "-c", code, *arguments), allocator), preexec_fn=prepare)


def _runner(command: tuple[object, ...], variables: dict[str, str]) -> Callable[..., object]:
    words, quiet = list(map(str, command)), subprocess.DEVNULL
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | variables
    return partial(subprocess.run, words, stdout=quiet, stderr=quiet, env=environment, check=True)


def decoding(clip: Path) -> Action:
    """A process that only decodes, on as many threads as dmdplanes gives its decoder."""
    threads = decoder_threads(Settings.of({}).thread_count, is_live=False)
    return baseline(_DECODE, clip, threads)


def peak_mb(*command: object, **variables: str) -> float:
    words = [sys.executable, "-c", _PEAK_OF_CHILD, *map(str, command)]
    return int(subprocess.check_output(words, env=os.environ | variables)) / 1e6


def show(label: str, *cells: str) -> None:
    print(f"  {label:<44}{''.join(f'{cell:<24}' for cell in cells)}".rstrip(), flush=True)
