import json
from pathlib import Path

import pytest

from support.command import refusal, run
from support.media import flat_image

PROFILE = 'name = "Prüfstand"\ncolumns = 1024\nrows = 768\npitch_um = 13.68\nabsorbed_share = 0.4\n'


def device_in_dump(path):
    run("convert", flat_image("in.png", "red"), "-o", "out.dmdp", "--device", path, "--force")
    data = Path("out.dmdp").read_bytes()[128:]
    return json.JSONDecoder().raw_decode(data[: data.index(b"FRAM")].decode())[0]["device"]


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
