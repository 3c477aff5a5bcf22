"""Two Pythons, each with its own versions of the libraries, give the same planes."""

import os
import subprocess
import sys

import pytest

import dmdplanes
from dmdplanes import _native
from support import SAMPLES

pytestmark = pytest.mark.builds

CONVERT = """
import sys, dmdplanes
folder, *clips = sys.argv[1:]
for number, clip in enumerate(clips):
    options = dict(device="dlp2010", frames=8, backend="cpu")
    wrote = dmdplanes.convert(clip, f"{folder}/{number}.dmdp", **options)
    print(wrote.backend_detail)
"""


def test_the_real_clips_give_the_same_planes(real_media):
    if not (other := os.environ.get("DMDPLANES_OTHER_PYTHON")):
        pytest.skip("needs DMDPLANES_OTHER_PYTHON, a second Python that has dmdplanes")
    rows = [line.split("\t") for line in (real_media / "cases.tsv").read_text().splitlines()[1:]]
    clips = [SAMPLES / "clip.mp4", *(real_media / row[0] for row in rows if "refuse" not in row)]
    for folder, python in (("own", sys.executable), ("other", other)):
        os.mkdir(folder)
        used = subprocess.check_output([python, "-c", CONVERT, folder, *clips], text=True)
        assert used.split() == [_native.variants()[-1]] * len(clips)
    differing = [
        clip.name
        for number, clip in enumerate(clips)
        if not dmdplanes.compare(f"own/{number}.dmdp", f"other/{number}.dmdp")
    ]
    assert differing == []
