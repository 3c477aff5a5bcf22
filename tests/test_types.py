"""The keywords that type checkers see are the options that are declared."""

import inspect
import re
import subprocess
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import pytest

import dmdplanes
from dmdplanes.controllers.comparison.settings import CompareSettings
from dmdplanes.controllers.exports.settings import ExportSettings
from dmdplanes.controllers.settings import UploadSettings
from dmdplanes.controllers.streaming.settings import StreamSettings
from dmdplanes.duty.settings import DutySettings
from dmdplanes.model.settings import Settings
from dmdplanes.model.thermal.settings import ThermalSettings
from dmdplanes.parsing.options import Choice
from support import ROOT
from support.needs import program

OPTION_SETS = {
    "Renderer": [Settings],
    "convert": [Settings],
    "estimate_duty": [Settings, DutySettings, ThermalSettings],
    "check_thermal": [ThermalSettings],
    "export": [ExportSettings],
    "upload": [UploadSettings],
    "compare": [CompareSettings],
    "timeline": [Settings],
    "stream": [Settings, StreamSettings],
}


@pytest.mark.parametrize("name", OPTION_SETS)
def test_the_types_equal_the_declarations(name):
    function = getattr(dmdplanes, name)
    spelled_out = get_type_hints(function.__init__ if inspect.isclass(function) else function)
    [keywords] = get_args(spelled_out.pop("options"))
    unpacked = get_type_hints(keywords)
    declared = {key: own for each in OPTION_SETS[name] for key, own in each.declared().items()}
    assert unpacked.keys() == declared.keys() - spelled_out.keys()
    for key, own in declared.items():
        hint = (unpacked | spelled_out)[key]
        if isinstance(own.parse, Choice):
            assert (get_origin(hint), set(get_args(hint))) == (Literal, set(own.parse.words)), key
        assert (hint is bool) == isinstance(own.default, bool), key
        # A dump has its own device, so `stream` must tell the default from one that was given.
        is_optional = own.default is None or (name, key) == ("stream", "device")
        assert (type(None) in get_args(hint)) == is_optional, key


PROGRAM = """
import numpy as np
import dmdplanes

bench = dmdplanes.Device("bench", columns=64, rows=48)
renderer = dmdplanes.Renderer(bench, gamma=1, fit="cover", cycle=(50, 20, 30))
planes: np.typing.NDArray[np.uint8] = renderer.render(np.zeros((4, 4), np.uint8))
dmdplanes.convert(np.zeros((2, 4, 4)), "out.dmdp", device=bench, rate=60)
dump = dmdplanes.open("out.dmdp")
seconds: float = dump[0].time_s + dump[2:10][0].time_s
dmdplanes.estimate_duty(["a.png"], device="dlp2010", within=0.75, bits=4).write_report("report")
dmdplanes.export(dump, "out.raw", format="raw", bit_order="lsb")
verdict: str = dmdplanes.check_thermal("dlp4710", ceramic_c=55, lumens=1500).verdict
fits: bool = dmdplanes.timeline("dlp3310", bits=8, lights="leds.csv", white="d65").feasible
sent: int = dmdplanes.stream("out.dmdp", "display", loop=True, patterns_per_image=11).frames
with dmdplanes.connect("dlp6500", serial="A1") as dmd:
    sent = dmd.show(np.zeros((1080, 1920), bool), exposure_us=200, trigger=[1]).patterns
    fits = dmd.status().running
    dmd.show(dump, exposure=200)  # wrong

dmdplanes.Renderer(gama=1)  # wrong
dmdplanes.Renderer(fit="covr")  # wrong
dmdplanes.convert("a.png", "out.dmdp", dither="bleu")  # wrong
dmdplanes.estimate_duty("a.png", lumen=5)  # wrong
dmdplanes.export(dump, "out.raw", format="raw", flipx=True)  # wrong
dmdplanes.Device("bench", colums=64, rows=48)  # wrong
dmdplanes.timeline(bench, min_pulse=2)  # wrong
text: str = renderer.render(np.zeros((4, 4), np.uint8))  # wrong
"""


@pytest.mark.builds
def test_mypy_rejects_just_the_wrong_lines(monkeypatch, cache):
    Path("program.py").write_text(PROGRAM)
    monkeypatch.setenv("MYPYPATH", str(ROOT / "pipeline"))
    monkeypatch.setenv("MYPY_CACHE_DIR", str(cache.mkdir("mypy")))  # Or it reads NumPy anew.
    command = [program("mypy"), "--strict", "--follow-imports=silent", "program.py"]
    said = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    wrong = {number for number, line in enumerate(PROGRAM.split("\n"), 1) if "# wrong" in line}
    assert set(map(int, re.findall(r"program\.py:(\d+): error", said))) == wrong, said
