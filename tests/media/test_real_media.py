"""Every row of cases.tsv in the folder that DMDPLANES_MEDIA names."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from support.command import refusal

QUARTERS = ("top_left", "top_right", "bottom_left", "bottom_right")


def rows():
    table = Path(os.environ.get("DMDPLANES_MEDIA", "unset"), "cases.tsv")
    if not table.is_file():
        return [pytest.param(None, id="all")]
    lines = table.read_text("utf-8").splitlines()
    return [pytest.param(row, id=row["file"]) for row in csv.DictReader(lines, delimiter="\t")]


@pytest.mark.parametrize("row", rows())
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
