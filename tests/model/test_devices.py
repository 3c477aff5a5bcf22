from pathlib import Path

import pytest

from support import DEVICES, LAB_DEVICES, dump_reader
from support.command import refusal, run
from support.media import flat_image

PROFILE = 'name = "Prüfstand"\ncolumns = 1024\nrows = 768\npitch_um = 13.68\nabsorbed_share = 0.4\n'


def device_in_dump(path):
    run("convert", flat_image("in.png", "red"), "-o", "out.dmdp", "--device", path, "--force")
    return dump_reader.header_of(Path("out.dmdp").read_bytes())["device"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PROFILE, "utf-8"),
        (PROFILE, "utf-8-sig"),
        (PROFILE, "utf-16"),
        (PROFILE, "utf-16-be"),
        (PROFILE, "cp1252"),
        (PROFILE.replace("\n", "\r\n"), "utf-8"),
        (PROFILE.replace("columns", "  COLUMNS ").replace("pitch_um", "\nPitch-UM"), "utf-8"),
        (PROFILE.replace("13.68", '"13,68"').replace("768", '" 768"'), "utf-8"),
        (PROFILE.replace("0.4", "40 %").replace("13.68", "13,68  # um"), "utf-8"),
        (PROFILE.replace(' "', "\xa0\u201c").replace('"', "\u201d"), "cp1252"),
    ],
)
def test_a_profile_reads_the_same_however_it_was_saved(text, encoding):
    Path("Own.TOML").write_bytes(text.encode(encoding))
    assert device_in_dump("Own.TOML") == {
        "name": "Prüfstand",
        "columns": 1024,
        "rows": 768,
        "pitch_um": 13.68,
        "screen_columns": 1024,
        "screen_rows": 768,
        "absorbed_share": 0.4,
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("colums = 8\nrows = 8", "unknown key 'colums'; did you mean columns?"),
        ("columns = 8", "rows is missing"),
        ("columns = 8\nrows = 8.5", "rows: 8.5 is not a whole number"),
        ("columns = 8\nrows = 9000", "from 1 to 8192"),
        ("columns = 8\nrows = 8\nRows = 9", "twice"),
        ("columns = 8\nrows = = 8", "line 2"),
        ("columns = 8\nrows = 8\npitch_um = nan", "pitch_um"),
        ("columns = 8\nrows = 8\nscreen_rows = 12", "subframe_shifts"),
        ("columns = 8\nrows = 8\nsubframe_shifts = [[0, 0]]", "two [right, down] pairs"),
    ],
)
def test_a_wrong_profile_names_the_cause(text, cause):
    Path("own.toml").write_text(text)
    line = refusal("sequence", "--device", "own.toml")
    assert "own.toml" in line
    assert cause in line


def test_a_built_in_name_in_any_case():
    assert device_in_dump(" DLP2010")["columns"] == 854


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
