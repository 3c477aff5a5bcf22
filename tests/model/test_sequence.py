import json
from collections import Counter
from fractions import Fraction
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import dmdplanes
from support import DEVICES
from support.command import refusal, run
from support.media import flat_image

TWO_BITS = "color,bit,weight\nR,1,2\nR,0,2\nR,1,2\nG,0,1\nG,1,2\nB,0,1\nB,1,2\n"


def sequence(*options):
    return run("sequence", "--json", *options).json


def largest_running_difference(slots, color, bits=8):
    own = [slot for slot in slots if slot["color"] == color]
    on = np.arange(2**bits)[:, None] >> [slot["bit"] for slot in own] & 1
    light = np.cumsum(on * [slot["weight"] for slot in own], axis=1)
    return np.abs(np.diff(light, axis=0)).max() / sum(slot["weight"] for slot in slots)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("bits", [4, 6, 8, 10])
def test_splitting_cuts_the_running_difference_within_the_bus_limit(device, bits):
    split = sequence("--device", device, "--bits", bits)
    binary = sequence("--device", device, "--bits", bits, "--sequence", "binary")
    assert len(split["sequence"]) * split["load_time_us"] <= 1e6 / 60
    for color in range(3):
        before, after = (
            largest_running_difference(each["sequence"], color, bits) for each in (binary, split)
        )
        one_level = (0.5, 0.2, 0.3)[color] / (2**bits - 1)  # What is left at the frame's end.
        assert before >= 6 * after or (bits == 4 and after == pytest.approx(one_level))


@pytest.mark.parametrize("kind", ["split", "binary"])
@pytest.mark.parametrize("bits", [1, 2, 5, 8, 16])
@pytest.mark.parametrize("cycles", [1, 2, 3])
def test_weights_are_exact(kind, bits, cycles):
    options = ["--sequence", kind, "--bits", bits, "--color-cycles", cycles, "--color-order", "GBR"]
    slots = sequence("--device", "dlp3310", "--cycle", "1/3,1/6,1/2", *options)["sequence"]
    totals = Counter()
    for slot in slots:
        totals[slot["subframe"], slot["color"], slot["bit"]] += slot["weight"]
    assert len(totals) == 6 * bits
    for (_, color, bit), weight in totals.items():
        share = Fraction(1, (3, 6, 2)[color]) * Fraction(2**bit, 2**bits - 1) / 2
        assert Fraction(weight, totals.total()) == share
    colors = [color for color, _ in groupby(slot["color"] for slot in slots)]
    assert colors == [1, 2, 0] * cycles * 2


def test_a_color_with_no_share_has_no_slots():
    assert {slot["color"] for slot in sequence("--cycle", "0,100,0")["sequence"]} == {1}


def test_load_times_match_the_data_sheets():
    times = [round(sequence("--device", device)["load_time_us"], 1) for device in DEVICES]
    assert times == [85.4, 60.8, 120.0, 45.0, 81.0]


def test_the_diagram_shows_each_color_for_its_share():
    run("sequence", "-o", "timing.png")
    with Image.open("timing.png") as diagram:
        pixels = np.asarray(diagram.convert("RGB"), int)
    strongest = pixels.argmax(2)[np.ptp(pixels, axis=2) > 100]
    assert np.bincount(strongest) / len(strongest) == pytest.approx([0.5, 0.2, 0.3], abs=0.03)


def test_a_sequence_file_sets_the_slots_and_the_cycle(tiny):
    Path("mine.csv").write_text(TWO_BITS)
    options = {"device": tiny, "bits": 2, "sequence": "mine.csv"}
    result = dmdplanes.convert(flat_image("green.png", "lime"), "out.dmdp", **options)
    with dmdplanes.open("out.dmdp") as dump:
        assert [slot["bit"] for slot in dump.sequence] == [1, 0, 1, 0, 1, 0, 1]
        assert dump.settings["cycle"] == [0.5, 0.25, 0.25]
    assert result.mean_on == dmdplanes.estimate_duty("green.png", **options).on.mean() == 0.25


def test_printed_json_reads_back():
    printed = sequence("--device", "dlp3310", "--color-cycles", 2)
    Path("saved.json").write_text(json.dumps(printed), "utf-16")
    assert (
        sequence("--device", "dlp3310", "--sequence", "saved.json")["sequence"]
        == printed["sequence"]
    )


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (TWO_BITS.replace("G,1,2", "G,1,3"), [], "bit 1 of green sum to 3, but must sum to 2"),
        (TWO_BITS.replace("B,0,1\n", ""), [], "bit 1 of blue"),
        (TWO_BITS.replace("G,1,2", "G,2,2"), [], "line 6: bit"),
        (TWO_BITS.replace("G,1,2", "Y,1,2"), [], "line 6: color"),
        (TWO_BITS.replace("G,1,2", "G,1,0.5"), [], "line 6: weight"),
        (TWO_BITS.replace("weight", "wieght"), [], "did you mean weight"),
        (TWO_BITS, ["--cycle", "50,20,30"], "give the cycle 50,25,25"),
        ('[{"bit": 0, "colour": 0, "weight": 1}]', [], "did you mean color"),
    ],
)
def test_a_wrong_sequence_file_is_refused(text, options, cause):
    Path("mine.csv").write_text(text)
    assert cause in refusal("sequence", "--bits", 2, "--sequence", "mine.csv", *options)
