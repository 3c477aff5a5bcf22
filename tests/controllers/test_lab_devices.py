import pytest

from support import DEVICES, LAB_DEVICES
from support.command import refusal, run


def test_lab_dmds_are_listed_apart_with_only_the_figures_that_are_known():
    lab = [device for device in run("devices", "--json").json if device["lab"]]
    assert {device["name"]: (device["columns"], device["rows"]) for device in lab} == LAB_DEVICES
    assert [device.get("pitch_um") for device in lab] == [5.4, None, 7.56, None, 13.68, 7.56, 10.8]
    figures = {key for device in lab for key, value in device.items() if value is not None}
    sizes = {"columns", "rows", "screen_columns", "screen_rows"}
    assert figures == {"name", "lab", "controller", "pitch_um", *sizes}
    above, below = run("devices").out.split("Lab DMDs")
    assert all(name in above and name not in below for name in DEVICES)
    assert all(f"{name} " in below and f"{name} " not in above for name in LAB_DEVICES)


@pytest.mark.parametrize("device", LAB_DEVICES)
def test_a_missing_figure_is_named(device):
    line = refusal("thermal", "--device", device, "--ceramic-c=30", "--incident-w=1")
    assert f"{device}: its profile has no " in line
    assert "not checked" in run("sequence", "--device", device).out
