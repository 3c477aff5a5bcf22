"""The help, and the commands that only list things."""

import os
import subprocess

import pytest

from dmdplanes import cli
from support import DEVICES, LAB_DEVICES
from support.command import PROCESS, run


@pytest.mark.parametrize("command", ["", *cli.app.commands])
def test_every_help_has_an_example(command):
    assert f"Example:\n    dmdplanes {command}" in run(*command.split(), "--help").out


def test_devices_and_backends():
    assert [device["name"] for device in run("devices", "--json").json] == [*DEVICES, *LAB_DEVICES]
    assert "1368x768" in run("devices").out
    findings = [finding for finding in run("backends", "--json").json if finding["available"]]
    assert {"reference", "cpu"} <= {finding["backend"] for finding in findings}
    assert all(finding["matches_reference"] and finding["frame_ms"] > 0 for finding in findings)
    assert sum(finding["auto"] for finding in findings) == 1


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("con", ["plain,control", "plain,convert"]),
        ("convert --key", ["plain,--keystone"]),
        ("convert --shift g", ["plain,good"]),
        ("duty --device dlp47", ["plain,dlp4710", "plain,dlp472np"]),
        ("export --format dlpc", ["plain,dlpc900", "plain,dlpc347x"]),
        ("duty --overlay lo", ["file,lo"]),
        ("info cl", ["file,cl"]),
    ],
)
def test_tab_completes(typed, offered):
    words = {"COMP_WORDS": f"dmdplanes {typed}", "COMP_CWORD": str(len(typed.split()))}
    environment = os.environ | words | {"_DMDPLANES_COMPLETE": "bash_complete"}
    assert subprocess.check_output(PROCESS, env=environment, text=True).split() == offered
