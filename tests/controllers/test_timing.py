"""Each export carries its timing in a sidecar, or says what it drops."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from dmdplanes.dump.encoding import FrameEncoder
from dmdplanes.dump.writer import DumpWriter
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
        ({"mono": True}, ["--exposure-us=200", "--dark-us=105", "--leds=red"], None),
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


def test_many_lengths_of_frame_keep_the_sidecar_small_and_exact():
    device = dmdplanes.Device("dot", columns=1, rows=1, min_switch_us=50)
    frame = dmdplanes.Renderer(device).frame(np.ones((1, 1)))
    durations_ns = np.random.default_rng(0).integers(10**7, 6 * 10**7, 2000).tolist()
    with open("in.dmdp", "wb") as file:
        encoder = FrameEncoder(None, 1, is_offered_residuals=False)
        writer = DumpWriter(file, frame.header, encoder.format_version)
        frames = (
            replace(frame, index=n, time_ns=sum(durations_ns[:n]), duration_ns=own)
            for n, own in enumerate(durations_ns)
        )
        for record in encoder.records(frames):
            writer.write_frame(record)
        writer.finish()
    assert "lit_us_per_weight has the exact times" in export("raw", "out").err
    own = sidecar("out")
    assert Path("out.json").stat().st_size < 1.3e6
    timelines = {n: other["timeline"] for other in own["other_timelines"] for n in other["frames"]}
    for n, duration_ns in enumerate(durations_ns):
        run_us = duration_ns / 1000 / own["repeats"][n]
        shared_us = sum(time["hold_us"] for time in timelines.get(n, own["timeline"]))
        assert abs(shared_us / run_us - 1) <= (own["max_timeline_error"] if n else 0) + 1e-9 < 0.006
        lit_us = [own["lit_us_per_weight"][n] * slot["weight"] for slot in own["sequence"]]
        assert np.maximum(lit_us, own["min_hold_us"]).sum() == pytest.approx(run_us)


@pytest.mark.parametrize(
    ("options", "flags", "words"),
    [
        ({"bits": 4, "rate": 360}, [], "DLPC3479 cannot play this: it takes 1 bit or 8, not 4"),
        ({"bits": 12, "rate": 120}, [], "1 bit or 8, not 12"),
        ({"rate": 2880}, ["--rate=120"], "at most 60 images a second, not 120"),
        ({"rate": 2880}, [], "at most 60 images a second, so convert with --rate 1440 or less"),
        ({"rate": 2880, "device": "dlp3010"}, ["--rate=120"], "at most 104.2 images"),
        ({"rate": 360, "bits": 8, "device": "dlp3010"}, ["--rate=120"], None),
        ({"rate": 1440}, [], None),
        ({"bits": 8, "mono": False}, ["--channel-order=rgb"], "one exposure, not 50%, 20%, 30%"),
        ({"bits": 8, "mono": False, "cycle": "1/3,1/3,1/3"}, [], "go in the green channel"),
        ({"bits": 8, "mono": False, "cycle": "1/3,1/3,1/3"}, ["--channel-order=rgb"], None),
    ],
)
def test_packed24_says_what_a_dlpc347x_cannot_play(options, flags, words):
    dmdplanes.convert(np.zeros((2, 2)), "in.dmdp", **{"mono": True, "bits": 1, **options})
    said = export("packed24", "out.mp4", *flags).err.splitlines()
    assert [words in line for line in said] == [True] * bool(words)


@pytest.mark.parametrize("name", ["raw", "npy"])
def test_a_long_name_has_its_sidecar_too(make_dump, name):
    make_dump(bits=1)
    assert export(name, "n" * 70).err == ""
    assert sidecar("n" * 70)["frames"] == 3
