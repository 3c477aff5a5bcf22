"""Each export carries its timing in a sidecar, or says what it drops."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from support.command import export, run
from support.media import noise_video


def sidecar(output):
    return json.loads(Path(f"{output}.json").read_text())


@pytest.mark.parametrize("name", ["raw", "hex", "npy", "png", "bmp", "tiff", "packed24", "alp"])
def test_the_sidecar_has_the_timeline_that_sequence_gives(make_dump, tiny, name):
    Path(tiny).write_text("columns = 44\nrows = 24\nmin_switch_us = 900\n")
    make_dump(bits=3, rate=60)
    result = export(name, "out", "--first=1", "--json").json
    assert result == {"output": "out", "format": name, "frames": 2, "sidecar": "out.json"}
    planned, own = run("sequence", "--device", tiny, "--bits=3", "--json").json, sidecar("out")
    assert own["sequence"] == planned["sequence"]
    assert own["timeline"] == [pytest.approx(time, abs=0.001) for time in planned["timeline"]]
    assert (own["repeats"], own["other_timelines"], own["refresh_hz"]) == ([1, 1], [], 60)
    assert own["times_s"] == pytest.approx([1 / 60, 2 / 60])


def test_frames_of_other_lengths_have_their_own_timelines(tiny):
    dmdplanes.convert(
        noise_video("in.mkv", times_ms=[0, 40, 50, 90, 100, 110]), "in.dmdp", device=tiny
    )
    export("raw", "out", "--frames=4")
    own = sidecar("out")
    [other] = own["other_timelines"]
    assert (own["repeats"], other["frames"]) == ([2, 1, 2, 1], [1, 3])
    periods_us = [sum(time["hold_us"] for time in each["timeline"]) for each in (own, other)]
    assert periods_us == pytest.approx([20000, 10000])


def test_holds_that_are_too_short_get_a_notice(make_dump, tiny):
    Path(tiny).write_text("columns = 44\nrows = 24\nmin_switch_us = 900\n")
    make_dump(bits=1, mono=True, rate=2000)
    assert "holds a plane for 500 us, and the tiny needs 900 us" in export("hex", "out").err


def test_only_an_earlier_sidecar_is_replaced(make_dump):
    make_dump(bits=1)
    export("npy", "out")
    export("npy", "out", "--force", "--frames=1")
    assert sidecar("out")["frames"] == 1
    Path("out.json").write_text('{"mine": 1}')
    assert "another file has the name of its sidecar" in export("npy", "out", "--force").err
    assert sidecar("out") == {"mine": 1}


@pytest.mark.parametrize(
    ("name", "output"), [("raw", os.devnull), ("npy", os.devnull), ("png", ".")]
)
def test_an_output_without_a_sidecar_says_so(make_dump, name, output):
    make_dump(bits=1)
    outcome = export(name, output, "--json")
    assert "without the frame times" in outcome.err
    assert outcome.json["sidecar"] is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bits": 8, "mono": True}, "wrong grays; out.json has"),
        ({"bits": 1}, "differ in time"),
        ({"bits": 1, "mono": True, "rate": 60}, None),
    ],
)
def test_alp_says_when_one_picture_time_is_wrong(make_dump, options, words):
    make_dump(**options)
    said = export("alp", "out", "--stride=6").err
    assert words in said if words else not said


@pytest.mark.parametrize(
    ("rate_hz", "arguments", "words"),
    [
        (5000, ["out"], "play at 1440 Hz, not the dump's 5000 Hz; that takes 208.333 images"),
        (5000, ["out.mkv"], "208.333 images a second (--rate)"),
        (5000, ["out.mkv", "--rate=208.333"], None),
        (1440, ["out"], None),
    ],
)
def test_packed24_says_when_it_changes_the_rate(make_dump, rate_hz, arguments, words):
    make_dump(bits=1, mono=True, rate=rate_hz)
    said = export("packed24", *arguments).err
    assert words in said if words else not said


@pytest.mark.parametrize(
    ("options", "flags", "words"),
    [
        ({}, ["--exposure-us=200"], "in place of the dump's cycle"),
        ({}, ["--dark-us=200"], "frames last longer"),
        ({}, ["--leds=red"], "colors are lost"),
        ({"color_cycles": 2}, [], "color cycles are dropped"),
        ({"mono": True}, ["--exposure-us=200", "--dark-us=9", "--leds=red"], None),
    ],
)
def test_dlpc900_says_what_it_changes(options, flags, words):
    dmdplanes.convert(np.ones((2, 2)), "in.dmdp", device="dlp6500", bits=1, **options)
    said = export("dlpc900", "out", *flags).err
    assert words in said if words else not said


@pytest.mark.parametrize("order", ["planes", "slots"])
def test_each_written_plane_has_its_lit_time(tiny, order):
    dmdplanes.convert(np.zeros((24, 44), np.uint8), "a.dmdp", device=tiny, mono=True)
    dmdplanes.export("a.dmdp", "a.alp", format="alp", order=order)
    own, by_bit = sidecar("a.alp"), np.zeros(8)
    for (_, _, bit), lit_us in zip(own["planes"], own["plane_lit_us"], strict=True):
        by_bit[bit] += lit_us
    assert by_bit / by_bit[0] == pytest.approx(2.0 ** np.arange(8))


def test_a_replaced_export_takes_its_sidecar_along():
    dmdplanes.convert(np.zeros((24, 44), bool), "a.dmdp", device="dlp6500", mono=True, bits=1)
    dmdplanes.export("a.dmdp", "out", format="png")
    assert Path("out.json").exists()
    dmdplanes.export("a.dmdp", "out", format="dlpc900", force=True)
    assert not Path("out.json").exists()


def test_the_dlpc900_says_that_it_drops_the_repeats(tiny, caplog):
    clip = noise_video("in.mkv", 2, rate=1)
    dmdplanes.convert(clip, "a.dmdp", device=tiny)
    dmdplanes.export("a.dmdp", "out", format="dlpc900")
    assert "not 60 times" in caplog.text
