import argparse
import os
import platform
import re
from pathlib import Path

from dmdplanes import Renderer

from . import kernels, library, processes, streaming
from .clips import Clips

SECTIONS = {
    "frame": kernels.frame,
    "paths": kernels.paths,
    "encoder": kernels.encoder,
    "process": processes.against_decoding,
    "long": processes.long_duty,
    "inputs": processes.other_inputs,
    "memory": processes.memory,
    "start": processes.start,
    "quick": library.quick,
    "library": library.memory,
    "stream": streaming.loopback,
}


def processor_name() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor() or platform.machine()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("clip", nargs="?", type=Path, default=Path("samples/clip.mp4"))
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    arguments = parser.parse_args()
    clips = Clips(arguments.clip, Path("build/bench"))
    print(f"{processor_name()}, {os.cpu_count()} cores, {Renderer().backend}")
    print(f"{arguments.clip.name} as {clips.description()}")
    for name in arguments.only:
        print(f"\n{SECTIONS[name].__doc__}")
        SECTIONS[name](clips)


main()
