"""Every row of cases.tsv in the folder that DMDPLANES_MEDIA names, and in `reported` beside it."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from support.command import refusal
from support.needs import missing

QUARTERS = ("top_left", "top_right", "bottom_left", "bottom_right")
MEDIA = Path(os.environ.get("DMDPLANES_MEDIA", "unset/media"))
REPORTED = MEDIA.parent / "reported"


def rows(folder):
    table = folder / "cases.tsv"
    if not table.is_file():
        return [pytest.param(None, id="all")]
    lines = table.read_text("utf-8").splitlines()
    return [pytest.param(row, id=row["file"]) for row in csv.DictReader(lines, delimiter="\t")]


@pytest.mark.parametrize("row", rows(MEDIA))
def test_it_gives_its_stated_result(real_media, row, caplog):
    path = real_media / row["file"]
    if row["outcome"] == "refuse":
        assert row["file"] in refusal("duty", path, "--device", "dlp2010")
        return
    result = dmdplanes.estimate_duty(path, device="dlp2010")
    assert result.frames == int(row["frames"])
    assert result.duration_s == pytest.approx(float(row["seconds"]), abs=0.002)
    assert ("HDR" in caplog.text) == (row["outcome"] == "hdr")
    if row["outcome"] == "read":
        quarters = np.reshape(result.on, (2, 240, 2, 427)).mean(axis=(1, 3)).ravel()
        expected = [float(row[name]) for name in QUARTERS]
        assert quarters == pytest.approx(expected, abs=float(row["tolerance"]))


@pytest.mark.parametrize("row", rows(REPORTED))
def test_a_reported_file_gives_its_stated_result(row, caplog):
    if row is None:
        missing("the reported files, in a folder `reported` beside DMDPLANES_MEDIA")
    result = dmdplanes.estimate_duty(REPORTED / row["file"], device="dlp2010")
    assert result.frames == int(row["frames"])
    assert result.duration_s == pytest.approx(float(row["seconds"]), abs=0.05)
    assert result.mean_on == pytest.approx(float(row["mean_on"]), abs=0.005)
    assert row["notice"] in caplog.text
