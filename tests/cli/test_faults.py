"""What every command owes its user when something goes wrong."""

import inspect
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

import dmdplanes
from support.command import run
from support.media import flat_image

BROKEN = """
import dmdplanes.cli, dmdplanes.cli.devices_command as devices
def fail(): raise {}
devices.builtin_names = fail
dmdplanes.cli.main()
"""


def failing_with(error):
    command = [sys.executable, "-c", BROKEN.format(error), "devices"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    return done.stderr


def test_an_unexpected_exception_is_called_a_bug_and_comes_with_versions():
    said = failing_with("KeyError('planted')")
    for words in ("KeyError: 'planted'", "a bug", sys.version.split()[0], f"av {version('av')}"):
        assert words in said


@pytest.mark.parametrize(
    ("error", "lack"),
    [
        ("MemoryError", "memory"),
        ("ImportError('libx.so: failed to map segment from shared object')", "memory"),
        ('RuntimeError("can\'t start new thread")', "threads"),
        ("ValueError('wrapped') from OSError(24, 'Too many open files')", "file handles"),
    ],
)
def test_a_lack_of_resources_is_named_in_one_line(error, lack):
    [line] = failing_with(error).splitlines()
    assert line.startswith(f"error: out of {lack}")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such names")
def test_names_reach_the_terminal_as_text():
    name = "a\x1b[31m\nerror: b\u202e"
    Path("own.toml").write_text('name = "\\u001b[2J\\nerror: c"\ncolumns = 16\nrows = 8\n')
    Path(f"{name}.txt").write_text("no picture")
    picture, dump = flat_image(f"{name}.png", "red"), f"{name}.dmdp"
    commands = [
        (0, "convert", picture, "-o", dump, "--device", "own.toml"),
        (1, "convert", picture, "-o", dump),
        (3, "duty", picture, f"{name}.txt", "--device", "own.toml", "-o", name),
        (0, "info", dump),
        (0, "sequence", "--device", "own.toml"),
        (0, "simulate", dump, "-o", f"{name}.npy"),
        (0, "export", dump, "--format", "raw", "-o", f"{name}.raw"),
        (2, "devices", name),
    ]
    for code, *command in commands:
        outcome = run(*command, expect=code)
        said = outcome.out + outcome.err
        assert "\\x1b[" in said, command
        assert not {"\x1b", "\u202e"} & set(said), command
        assert "\nerror: b" not in said
        assert "\nerror: c" not in said


def test_an_output_may_have_as_long_a_name_as_its_sidecar_allows(tiny):
    dmdplanes.convert(flat_image("in.png", "red"), "in.dmdp", device=tiny)
    for length in (49, 50, 51, 250):
        dmdplanes.export("in.dmdp", "x" * length, format="raw")
        assert Path("x" * length + ".json").is_file()


def test_the_word_false_never_counts_as_true(tiny):
    dmdplanes.convert(flat_image("in.png", "red"), "in.dmdp", device="dlp6500", mono=True, bits=1)
    Path("taken").write_text("mine")
    Path("folder").mkdir()
    Path("folder/report.html").write_text("mine")
    duty = dmdplanes.estimate_duty("in.png", device=tiny)
    calls = {
        "convert": lambda force: dmdplanes.convert("in.png", "taken", device=tiny, force=force),
        "export": lambda force: dmdplanes.export("in.dmdp", "taken", format="raw", force=force),
        "upload": lambda force: dmdplanes.upload("in.dmdp", capture="taken", force=force),
        "connect": lambda force: dmdplanes.connect(
            "dlp6500", capture="taken", force=force
        ).__enter__(),
        "estimate_duty": lambda force: dmdplanes.estimate_duty(
            "in.png", device=tiny, compensate="taken", force=force
        ),
        "write_report": lambda force: duty.write_report("folder", force=force),
    }
    public = {name: getattr(dmdplanes, name) for name in dmdplanes.__all__ if name != "Error"}
    takers = {name for name, own in public.items() if "force" in inspect.signature(own).parameters}
    for name in (*takers, "write_report"):
        with pytest.raises(dmdplanes.Error, match="use --force"):
            calls[name]("False")
        with pytest.raises(dmdplanes.Error, match="expected True or False"):
            calls[name]("no thanks")
    assert Path("taken").read_text() == Path("folder/report.html").read_text() == "mine"
