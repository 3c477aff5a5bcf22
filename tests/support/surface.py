"""What programs can see of dmdplanes, as a set of facts. A release may only add to them.

Under a release, in an empty folder, `python -m support.surface` prints them for tests/data.
Leave out the attributes that docs/python.md does not name, since those are private.
"""

import dataclasses
import hashlib
import inspect
import os
import pickle
import subprocess
from json import loads
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np

import dmdplanes
from dmdplanes import cli
from support.command import PROCESS, run

PROFILE = (
    "columns = 44\nrows = 24\nscreen_columns = 62\nscreen_rows = 34\n"
    "subframe_shifts = [[-0.25, -0.25], [0.25, 0.25]]\n"
)
LIGHTS = "color,x,y,lumens\nred,0.70,0.30,100\ngreen,0.17,0.70,300\nblue,0.14,0.04,30\n"
RENDER_OPTIONS = [
    *({}, {"gamma": 1}, {"gain": 2.5}, {"cycle": (30, 50, 20)}, {"bits": 3}, {"bits": 16}),
    *({"mono": True}, {"fit": "cover"}, {"fit": "stretch"}, {"fit": "none"}, {"filter": "nearest"}),
    *({"dither": "blue"}, {"shift": "best"}, {"shift": "off"}, {"sequence": "binary"}),
    *({"color_order": "bgr"}, {"color_cycles": 2}, {"rate": 50}, {"start": "20 ms"}),
    *({"duration": 0.02}, {"frames": 1}, {"backend": "reference"}, {"threads": 3}, {"gpu": 0}),
    *({"raw": "50x30:nv12", **yuv} for yuv in ({}, {"matrix": "bt2020"}, {"range": "full"})),
    *({"gamma": "srgb"}, {"lights": "lights.csv", "white": "d65"}, {"profile": "ignore"}),
    {"decode": "cpu", "min_pulse_us": 2},
]
EXPORTS = [
    ("raw", {"order": "slots", "row_align": 8, "bit_order": "lsb", "first": 1, "frames": 1}),
    ("npy", {"flip_x": True, "flip_y": True, "invert": True}),
    ("alp", {"stride": 16}),
    ("dlpc900", {"rate": 10}),
    ("hex", {"order": "slots"}),
]
COMMANDS_WITH_JSON = [
    "convert in.npy -o cli.dmdp --device own.toml",
    "info cli.dmdp --verify",
    "simulate cli.dmdp -o seen.png --source in.npy",
    "duty in.npy --device dlp2010 -o report --ceramic-c 55 --incident-w 2",
    "sequence",
    "thermal --device dlp2010 --ceramic-c 55 --incident-w 2",
    "devices",
    "backends",
    "export cli.dmdp --format raw -o cli.raw",
    "compare cli.dmdp cli.raw",
    "convert in.npy -o lab.dmdp --device dlp6500 --mono --bits 1 --rate 100",
    "upload lab.dmdp --capture usb.bin",
    "duty in.npy --device dlp2010 --hours 16 --array-c 55 --compensate fix.dmdp",
    "sequence --lights lights.csv --white d65",
]
EXIT_CODES = {
    "duty in.npy absent.png --device own.toml": 3,
    "thermal --device dlp2010 --ceramic-c 90 --incident-w 5": 0,
    "sequence --rate 5000": 0,
    "convert in.npy -o cli.dmdp": 1,
    "convert in.npy -o other.dmdp --bits 17": 2,
    "compare cli.dmdp cli.raw --invert": 1,
    "duty in.npy --device own.toml --check --within 50/50": 1,
    "thermal --device dlp2010 --ceramic-c 90 --incident-w 5 --check": 1,
}


def facts():
    """Writes its files into the working folder."""
    Path("own.toml").write_text(PROFILE)
    Path("lights.csv").write_text(LIGHTS)
    codes = np.frombuffer(hashlib.shake_128(b"dmdplanes").digest(3 * 30 * 50 * 3), np.uint8)
    np.save("in.npy", codes.reshape(3, 30, 50, 3))
    Path("in.raw").write_bytes(codes.tobytes())
    return {*flags(), *signatures(), *json_keys(), *results(), *exported_bytes()}


def flags():
    for name, command in cli.app.commands.items():
        for parameter in command.params:
            kind = "switch" if getattr(parameter, "is_flag", False) else "value"
            yield from (f"flag {name} {flag} {kind}" for flag in parameter.opts if flag[0] == "-")


def signatures():
    functions = {name: getattr(dmdplanes, name) for name in dmdplanes.__all__ if name != "Error"}
    for name, function in (functions | {"render": dmdplanes.Renderer().render}).items():
        for place, own in enumerate(inspect.signature(function).parameters.values()):
            if own.kind == own.VAR_KEYWORD:
                hints = get_type_hints(function.__init__ if inspect.isclass(function) else function)
                for keywords in get_args(hints[own.name]):
                    yield from (f"keyword {name} {key}" for key in get_type_hints(keywords))
            else:
                where = "keyword" if own.kind == own.KEYWORD_ONLY else place
                default = "required" if own.default is own.empty else repr(own.default)
                yield f"parameter {name} {own.name} {where} {default}"


def json_keys():
    def keys(document, path):
        if isinstance(document, list):
            for item in document:
                yield from keys(item, path)
        elif isinstance(document, dict):
            for key, value in document.items():
                yield f"{path}.{key}"
                yield from keys(value, f"{path}.{key}")

    for command in COMMANDS_WITH_JSON:
        yield from keys(run(*command.split(), "--json").json, f"json {command.split()[0]}")
    streaming = [*PROCESS, "stream", "cli.dmdp", "--to", "-", "--fast", "--json"]
    yield from keys(loads(subprocess.run(streaming, capture_output=True).stderr), "json stream")
    yield from keys(loads(Path("cli.raw.json").read_text()), "sidecar")
    for command, code in EXIT_CODES.items():
        yield f"exit {run(*command.split(), expect=code).code}: {command}"
    yield from (f"file report/{name}" for name in os.listdir("report"))
    yield from (
        f"column {name}" for name in Path("report/files.csv").read_text().split()[0].split(",")
    )


def results():
    for options in RENDER_OPTIONS:
        source = "in.raw" if "raw" in options else "in.npy"
        wrote = dmdplanes.convert(source, "out.dmdp", force=True, device="own.toml", **options)
        with dmdplanes.open("out.dmdp") as dump:
            frames = list(dump)
        times = [(frame.time_s, frame.duration_s) for frame in frames]
        planes = b"".join(frame.planes.tobytes() for frame in frames)
        yield f"planes {options} {digest(planes + repr([times, dump.sequence]).encode())}"
        yield from (
            f"setting {options} {name}={value}"
            for name, value in dump.settings.items()
            if name.startswith(tuple(options))
        )
    duty = pickle.loads(
        pickle.dumps(dmdplanes.estimate_duty("in.npy", device="own.toml", idle=0.2))
    )
    yield f"duty {duty.mean_on:.12f} {duty.min_on:.12f} {duty.max_on:.12f}"
    things = {"conversion": wrote, "dump": dump, "frame": frames[0], "duty": duty}
    for name, thing in (things | {"file": duty.files[0], "renderer": dmdplanes.Renderer()}).items():
        yield from (f"attribute {name}.{own}" for own in dir(thing) if not own.startswith("_"))
    records = {
        "timeline": dmdplanes.timeline("dlp3310"),
        "thermal": dmdplanes.check_thermal("dlp4710", ceramic_c=30, lumens=1500),
        "export": dmdplanes.export("cli.dmdp", "again.raw", format="raw"),
        "comparison": dmdplanes.compare("cli.dmdp", "again.raw"),
        "upload": dmdplanes.upload("lab.dmdp", capture="again.bin"),
    }
    for name, record in records.items():
        yield from (f"field {name}.{own}" for own in dataclasses.asdict(record))
    yield from (f"field conversion.{name}" for name in dataclasses.asdict(wrote))


def exported_bytes():
    for name, options in EXPORTS:
        dmdplanes.export("cli.dmdp", name, format=name, **options)
        for path in sorted(Path(name).glob("*.bin")) or [Path(name)]:
            yield f"export {path.as_posix()} {digest(path.read_bytes())}"


def digest(data):
    return hashlib.sha256(data).hexdigest()[:16]


if __name__ == "__main__":
    print(*sorted(facts()), sep="\n")
