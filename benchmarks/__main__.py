import argparse
import os
import platform
import re
from pathlib import Path

from dmdplanes import Renderer

from . import kernels, library, processes, streaming, viewer
from .clips import Clips, big_buck_bunny

SECTIONS = {
    "kernels": kernels.row_kernels,
    "frame": kernels.frame,
    "paths": kernels.paths,
    "encoder": kernels.encoder,
    "process": processes.against_decoding,
    "outputs": processes.outputs,
    "inputs": processes.other_inputs,
    "canvas": processes.canvas,
    "diffusion": kernels.diffusion,
    "stills": library.stills,
    "log": library.log,
    "tolerance": library.tolerance,
    "quick": library.quick,
    "memory": processes.memory,
    "library": library.memory,
    "start": processes.start,
    "stream": streaming.loopback,
    "viewer": viewer.stepping,
}


def processor_name() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor() or platform.machine()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("clip", nargs="?", type=Path, help="by default, Big Buck Bunny")
    parser.add_argument("--only", nargs="*", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--against", type=Path, help="another build's dmdplanes, to compare with")
    arguments = parser.parse_args()
    folder = Path("build/bench")
    clip = arguments.clip or big_buck_bunny(folder)
    clips = Clips(clip, folder)
    print(f"{processor_name()}, {os.cpu_count()} cores, {Renderer().backend}")
    print(f"{clip.name} as {clips.description()}")
    for name in arguments.only:
        print(f"\n{SECTIONS[name].__doc__}")
        SECTIONS[name](clips)
    if arguments.against:
        print(f"\n{processes.against_build.__doc__}")
        processes.against_build(clips, arguments.against)


main()
