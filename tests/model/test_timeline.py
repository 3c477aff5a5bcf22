import random
import re
from collections import Counter
from dataclasses import asdict
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import dmdplanes
from dmdplanes import timeline
from support import DEVICES, ROOT, dump_reader
from support.command import run
from support.media import flat_image, noise_video

EPSILON_US = 1e-6
# From the data sheets: mirrors / (2 x data pairs x MHz), and the time between two switches.
LIMITS_US = {
    "dlp2010": (854 * 480 / (2 * 4 * 600), 10),
    "dlp3310": (1368 * 768 / (2 * 16 * 540), 10),
    "dlp4710": (1920 * 1080 / (2 * 16 * 540), 10),
    "dlp472np": (1920 * 1080 / (2 * 32 * 720), 6),
    "dlp650ne": (1920 * 1080 / (2 * 32 * 400), 0),
}
BARE = dmdplanes.Device("bare", columns=44, rows=24)


class Unplayable(Exception):
    pass


def play(slots, times, period_us, load_us, switch_us, min_pulse_us=1):
    """A DMD, event by event, through two runs. Returns each plane's (held, lit) us in one run.

    Under the mirrors is memory for one plane. The bus may fill it only once the mirrors have taken
    the plane before.
    """
    events = []
    for run_index, (slot, time) in product(range(2), zip(slots, times, strict=True)):
        show_us = run_index * period_us + time["show_us"]
        plane = slot["subframe"], slot["color"], slot["bit"]
        events += [(show_us, "show", plane), (show_us + time["lit_us"] - EPSILON_US, "dark", plane)]
    events.append((2 * period_us, "show", events[0][2]))
    held, lit = Counter(), Counter()
    shown, shown_at, loaded_at, light_is_on = None, -np.inf, 0, False
    for now, kind, plane in sorted(events):
        if kind == "dark":
            if now - shown_at < min_pulse_us - 2 * EPSILON_US:
                raise Unplayable("a pulse is too short for the light source")
            lit[shown] += (now + EPSILON_US - shown_at) / 2
            light_is_on = False
            continue
        if now < loaded_at - EPSILON_US:
            raise Unplayable("a plane is shown before it is loaded")
        if now < shown_at + switch_us - EPSILON_US:
            raise Unplayable("the mirrors switch too soon")
        if light_is_on:
            raise Unplayable("the light is on while the mirrors switch")
        if shown:
            held[shown] += (now - shown_at) / 2
        shown, shown_at, loaded_at, light_is_on = plane, now, now + load_us, True
    return held, lit


def played(result, limits_us=None):
    limits_us = limits_us or LIMITS_US[result.device]
    period_us = 1e6 / result.rate_hz
    return play(result.sequence, result.timeline, period_us, *limits_us, result.min_pulse_us)


def is_playable(result):
    try:
        played(result)
    except Unplayable:
        return False
    return True


@pytest.mark.parametrize(
    ("device", "options"),
    [*((name, {}) for name in DEVICES), ("dlp472np", {"rate": 240}), ("dlp3310", {"bits": 7})],
)
def test_a_device_plays_its_defaults_with_exact_light(device, options):
    result = timeline(device, **options)
    assert (result.feasible, result.problem) == (True, None)
    _, lit = played(result)
    full_level = (2 ** options.get("bits", 8) - 1) * (2 if device == "dlp3310" else 1)
    for (_, color, bit), lit_us in lit.items():
        assert lit_us / lit.total() == pytest.approx((0.5, 0.2, 0.3)[color] * 2**bit / full_level)
    assert lit.total() * result.rate_hz / 1e6 == pytest.approx(result.light_share)


def test_the_player_refuses_what_a_dmd_could_not_do():
    result = timeline("dlp3310", bits=7)
    weights = np.array([slot["weight"] for slot in result.sequence])
    lengths_us = weights / weights.sum() * 1e6 / 60
    starts_us = lengths_us.cumsum() - lengths_us
    by_weight = [{"show_us": a, "lit_us": b} for a, b in zip(starts_us, lengths_us, strict=True)]
    with pytest.raises(Unplayable, match="before it is loaded"):
        play(result.sequence, by_weight, 1e6 / 60, *LIMITS_US["dlp3310"])
    with pytest.raises(Unplayable, match="switch too soon"):
        played(result, (1, 61))
    too_bright = [time | {"lit_us": time["lit_us"] * 1.001} for time in result.timeline]
    with pytest.raises(Unplayable, match="light is on"):
        play(result.sequence, too_bright, 1e6 / 60, *LIMITS_US["dlp3310"])


@pytest.mark.parametrize("seed", range(40))
def test_the_verdict_is_the_players_and_the_advice_works(seed):
    pick = random.Random(seed).choice
    options = {
        "device": pick(DEVICES),
        "bits": pick([1, 4, 8, 8, 10, 12, 16]),
        "rate": pick([24, 60, 120, 240, 1000]),
        "sequence": pick(["split", "binary"]),
        "color_cycles": pick([1, 1, 2, 4]),
        "cycle": pick(["50,20,30", "2,97,1", "0,60,40"]),
        "min_pulse_us": pick([0.1, 1, 1, 20]),
    }
    result = timeline(**options)
    assert result.feasible == is_playable(result)
    show, hold, lit = np.array([list(time.values()) for time in result.timeline]).T
    assert np.append(show[1:], 1e6 / result.rate_hz) == pytest.approx(show + hold, rel=1e-12)
    assert (lit / hold).max() == pytest.approx(1)
    if result.holds_fit:  # No hold is longer than it must be, so there is no more light to be had.
        assert hold == pytest.approx(np.maximum(lit, max(LIMITS_US[result.device])))
    if not result.feasible:
        assert result.problem.startswith("this sequence does not fit")
        for fix in result.problem.split("; ")[1].split(" or "):
            assert is_playable(timeline(**options | dict(re.findall(r"--(\w+) ([\d.]+)", fix))))


def test_a_worked_example():
    """Weights of 1 and 2 in 300 us, on a bus that needs 120 us."""
    result = timeline(mono=True, bits=2, sequence="binary", rate="10000/3")
    assert result.timeline == [
        pytest.approx({"show_us": 0, "hold_us": 120, "lit_us": 90}),
        pytest.approx({"show_us": 120, "hold_us": 180, "lit_us": 180}),
    ]
    assert (result.light_share, result.dark_share) == pytest.approx((0.9, 0.1))
    assert (result.shortest_slot_us, result.shortest_pulse_us) == pytest.approx((100, 90))
    assert result.max_duty_shift == pytest.approx(120 / 300 - 1 / 3)


def test_slow_mirrors_set_the_hold_where_the_bus_is_faster():
    slow = dmdplanes.Device(
        "slow", columns=64, rows=64, data_pairs=16, data_clock_mhz=500, min_switch_us=200
    )
    result = timeline(slow, sequence="binary")
    assert min(time["hold_us"] for time in result.timeline) == 200
    played(result, (0.256, 200))
    assert "200.0 us each to switch" in timeline(slow, sequence="binary", rate=240).problem


def test_the_highest_rate_is_the_edge():
    for options in ({"bits": 8}, {"bits": 2}):  # Set by the pulse, and by the bus.
        edge_hz = timeline(sequence="binary", **options).max_rate_hz
        assert is_playable(timeline(sequence="binary", rate=edge_hz, **options))
        assert timeline(sequence="binary", rate=edge_hz, **options).feasible
        assert not timeline(sequence="binary", rate=edge_hz * 1.0001, **options).feasible


def test_a_pulse_of_nanoseconds_is_not_feasible():
    result = timeline("dlp650ne", bits=16)
    assert (result.feasible, result.holds_fit, result.max_bits) == (False, True, 11)
    assert "0.044 us, under the 1 us of --min-pulse-us; --bits 11 or --rate 3" in result.problem
    assert timeline("dlp650ne", bits=16, min_pulse_us=0.04).feasible


def test_too_many_loads_for_the_bus():
    result = timeline("dlp650ne", rate=600)
    assert (result.holds_fit, result.loads, result.max_loads) == (False, 24, 20)
    assert "its 24 slots take 81.0 us each to load" in result.problem


def test_the_duty_shift_is_that_of_the_worst_color():
    result = timeline("dlp4710", bits=4, rate=400)
    held, lit = played(result)
    planes = sorted(held)
    on = np.array(list(product((0, 1), repeat=len(planes))))
    by_hold, by_light = (on @ [us[plane] / us.total() for plane in planes] for us in (held, lit))
    assert np.abs(by_hold - by_light).max() == pytest.approx(result.max_duty_shift)
    assert result.max_duty_shift > 0.05


def test_what_was_not_checked_is_said(tiny):
    assert timeline(BARE).unchecked == ["load_time_us", "min_switch_us"]
    assert (timeline("dlp650ne").unchecked, timeline().unchecked) == (["min_switch_us"], [])
    assert (timeline(BARE).light_share, timeline(BARE).dark_share) == (1, None)
    text = run("sequence", "--device", tiny).out
    assert text.splitlines()[0].endswith("feasible as far as checked")
    assert text.count("not checked") == 2
    assert not timeline(BARE, bits=16).feasible


def test_the_verdict_comes_first_and_the_slots_on_request():
    short = run("sequence", "--device", "dlp3310").out.splitlines()
    assert (short[0], len(short)) == ("dlp3310 at 60 Hz: feasible", 8)
    result = timeline("dlp3310")
    rows = run("sequence", "--device", "dlp3310", "--slots").out.splitlines()[10:]
    printed = [[float(cell) for cell in row.split()[-3:]] for row in rows]
    assert np.allclose(printed, [list(time.values()) for time in result.timeline], atol=0.006)
    assert run("sequence", "--device", "dlp3310", "--json").json == asdict(result)


def test_the_diagram_shows_dark_time():
    def dark_share(**options):
        timeline(output="t.png", mono=True, bits=2, sequence="binary", **options)
        with Image.open("t.png") as diagram:
            gray = np.asarray(diagram.convert("L"))[:, :1200]  # Without the legend.
        dark, lit = (np.count_nonzero(gray == ink) for ink in (0xC8, 0x44))
        return dark / (dark + lit)

    assert dark_share(rate=60) < 0.01
    assert dark_share(rate="10000/3") == pytest.approx(0.1, abs=0.02)


def test_convert_gives_the_same_advice_in_one_line():
    flat_image("gray.png", "gray")
    command = "convert", "gray.png", "-o", "a.dmdp", "--force", "--device", "dlp2010"
    assert not run(*command).err
    [line] = run(*command, "--bits", 12).err.splitlines()
    assert line == f"notice: {timeline('dlp2010', bits=12).problem}"
    assert not run(*command, "--bits", 12, "--min-pulse-us", 0.5).err


def test_convert_goes_by_each_frames_own_period():
    Path("slow-bus.toml").write_text("columns=44\nrows=24\ndata_pairs=1\ndata_clock_mhz=4.4\n")

    def notices(times_ms, *options):
        clip = noise_video("in.mkv", len(times_ms), times_ms=times_ms)
        command = "convert", clip, "-o", "a.dmdp", "--force", "--device", "slow-bus.toml"
        return run(*command, *options).err

    assert not notices([0, 17, 33, 50, 67])
    assert not notices([0, 40, 80, 120], "--start", 0.039, "--duration", 0.082)
    assert "at 125 Hz" in notices([0, 8, 16, 24])
    assert "; --rate 125 or" in notices([0, 8, 16, 24])
    assert not notices([0, 8, 16, 24], "--rate", 125)
    assert "in 2 of 6 frames" in notices([0, 1000, 1008, 1016, 2000, 3000])
    # A long frame runs the sequence many times, so its pulses are no longer.
    assert "; --bits 11 or" in notices([0, 1000, 2000], "--bits", 14)


def test_the_header_says_how_often_the_sequence_runs():
    image = np.zeros((24, 44), np.uint8)
    for rate, refresh_hz in [(None, 60), (24, 24), ("24000/1001", 24000 / 1001), (0.001, 0.001)]:
        dmdplanes.convert(image, "a.dmdp", device=BARE, rate=rate, force=True)
        assert dump_reader.header_of(Path("a.dmdp").read_bytes())["refresh_hz"] == refresh_hz
        with dmdplanes.open("a.dmdp") as dump:
            assert dump.header.repeats(dump[0].duration_ns) == 1


@pytest.mark.parametrize(
    ("seconds", "runs"),
    [(0.001, 1), (0.033, 1), (1 / 30, 2), (1 / 24, 2), (0.0498, 2), (0.0499, 3), (3, 180)],
)
def test_a_frame_runs_the_sequence_as_often_as_fits(seconds, runs):
    header = dmdplanes.Renderer(BARE).frame(np.zeros((24, 44), np.uint8)).header
    assert header.repeats(round(seconds * 1e9)) == runs
    assert header.timing(round(seconds * 1e9)).period_us == pytest.approx(seconds * 1e6 / runs)


def test_a_dump_of_the_first_release_runs_it_once():
    with dmdplanes.open(ROOT / "tests/data/version-1.dmdp") as dump:
        assert dump.header.repeats(3 * 10**9) == 1


@pytest.mark.parametrize(
    ("device", "options", "limit_hz"),
    [
        ("dlp6500", {"mono": True}, 1e6 / 4046),
        ("dlp6500", {"mono": True, "bits": 1}, 1e6 / 105),
        ("dlp6500", {}, 0.2e6 / 4046),
        ("dlp500yx", {"mono": True, "bits": 4}, 1e6 / 458),
    ],
)
def test_a_dlpc900s_shortest_exposures_bound_the_rate(device, options, limit_hz):
    assert dmdplanes.timeline(device, rate=int(limit_hz), **options).feasible
    faster = dmdplanes.timeline(device, rate=int(limit_hz) + 1, **options)
    assert (faster.feasible, faster.max_rate_hz) == (False, pytest.approx(limit_hz))
    assert "DLPC900 needs" in faster.problem
    assert f"--rate {int(limit_hz)} would fit" in faster.problem


def test_a_dlpc900_takes_no_more_than_eight_bits():
    deep = dmdplanes.timeline("dlp6500", mono=True, bits=10, rate=1)
    assert (deep.feasible, deep.max_bits, "--bits 8 would fit" in deep.problem) == (False, 8, True)
    assert dmdplanes.timeline("dlp9500", mono=True, rate=1000).feasible


@pytest.mark.filterwarnings("error")
def test_a_devices_name_stays_text_in_the_diagram():
    device = dmdplanes.Device("a\x1b\n-->$<b>&\u955c\udcff", columns=8, rows=8)
    dmdplanes.timeline(device, bits=1, mono=True, output="t.svg")
    assert ElementTree.parse("t.svg").getroot().tag.endswith("svg")
    assert r"a\x1b\n" in Path("t.svg").read_text()
