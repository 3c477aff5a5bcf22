import csv
import sys
from dataclasses import asdict
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from dmdplanes.controllers.dlpc900.protocol import Commands, Mode
from dmdplanes.system.progress import watching_progress
from support.command import export, refusal, run
from support.controllers import read_pattern_image
from support.dlpc900 import DMDS, Dlpc900


def patterns(frames=2, bits=1, dmd="dlp6500", mono=True, **options):
    """Makes in.dmdp of two bands of noisy columns. Gives (patterns, rows, columns) levels."""
    columns, rows = DMDS[dmd][1:3]
    shape = frames, 2, columns, 1 if mono else 3
    bands = np.random.default_rng(0).integers(0, 2**bits, shape, np.uint8)
    options = {"device": dmd, "gamma": 1, "filter": "nearest", "fit": "stretch", **options}
    options = {"bits": bits, "mono": mono, "rate": 25, "compress": "zstd", **options}
    dmdplanes.convert(bands / (2**bits - 1), "in.dmdp", force=True, **options)
    return np.moveaxis(bands, 3, 1).reshape(-1, 2, columns).repeat(rows // 2, 1)


def assert_shows(board, levels):
    pairs = zip(board.play(), levels, strict=True)
    assert all(np.array_equal(shown.levels, own) for shown, own in pairs)


@pytest.mark.parametrize(
    ("dmd", "frames", "bits", "mono"),
    [
        ("dlp6500", 25, 1, True),
        ("dlp6500", 2, 5, False),
        ("dlp9000", 2, 1, True),
        ("dlp670s", 4, 8, True),
        ("dlp500yx", 1, 3, True),
    ],
)
def test_the_controller_ends_up_playing_the_dump(usb, dmd, frames, bits, mono):
    usb.boards = [board := Dlpc900(dmd)]
    levels, shares = patterns(frames, bits, dmd, mono), []
    with watching_progress(lambda done, total, _: shares.append(done / total)):
        sent = dmdplanes.upload("in.dmdp")
    assert_shows(board, levels)
    lights = [(7, 40000)] if mono else [(1, 20000), (2, 8000), (4, 12000)]
    assert [(own.leds, own.exposure_us) for own in board.table.values()] == lights * frames
    assert (sent.device, sent.patterns, sent.period_us) == (dmd, len(levels), 40000 * frames)
    assert (board.to_show, shares[-1], sorted(shares)) == (0, 1, shares)


def test_the_order_of_commands_and_a_check_after_each(board):
    patterns()
    assert "started on a dlp6500: 2 patterns in 1 image" in run("upload", "in.dmdp").out
    steps = [f"{code:04x}" + data.hex() * (len(data) == 1) for code, data in board.commands]
    pieces = ["1a2b"] * steps.count("1a2b")

    def checked(*commands):
        return [word for command in commands for word in (command, "0100")]

    before = checked("020100", "1a1b03", "1a2400", "1a34", "1a34", "1a31", "1a2a")
    assert steps == [
        *("0200", "0206", *checked("1a2400"), "0201", *before),
        *(*pieces, "0100", *checked("1a31", "1a2402")),
    ]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--exposure-us 200 --leds red", [(200, 0, 1, False)] * 2),
        (
            "--exposure-us 105,70000 --dark-us 66000",
            [(105, 66000, 7, False), (70000, 66000, 7, False)],
        ),
        ("--rate 1000 --trigger first --leds gb", [(1000, 0, 6, True), (1000, 0, 6, False)]),
        (
            "--dark-us 0;105 --trigger each --leds none",
            [(40000, 0, 0, True), (40000, 105, 0, True)],
        ),
        ("--trigger 0,1 --leds red+blue/green", [(40000, 0, 5, False), (40000, 0, 2, True)]),
        ("--leds red,blue --out2 0,1", [(40000, 0, 5, False)] * 2),
    ],
)
def test_export_and_upload_take_the_same_options(board, flags, expected):
    patterns()
    run("upload", "in.dmdp", "--repeats", 70000, *flags.split())
    table = [(own.exposure_us, own.dark_us, own.leds, own.waits) for own in board.table.values()]
    assert (table, board.to_show) == (expected, 140000)
    export("dlpc900", "out", *flags.split())
    sent = b"".join(data for command, data in board.commands if command == 0x1A34)
    assert Path("out/lut.bin").read_bytes() == sent
    with open("out/lut.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(int(row["dark_us"]), row.get("wait_for_trigger") == "1") for row in rows] == [
        own[1::2] for own in expected
    ]


def test_from_python_with_an_open_dump_and_arrays(board):
    levels = patterns(3)
    with dmdplanes.open("in.dmdp") as dump:
        dmdplanes.upload(dump, first=1, flip_x=True, invert=True, exposure_us=np.array([200, 300]))
        assert len(dump[0].planes)
    assert_shows(board, 1 - levels[1:, :, ::-1])
    assert [own.exposure_us for own in board.table.values()] == [200, 300]


def test_a_capture_is_what_would_be_sent(usb, board):
    patterns()
    sent = dmdplanes.upload("in.dmdp")
    usb.boards = []
    captured = run("upload", "in.dmdp", "--capture", "usb.bin", "--json").json
    assert Path("usb.bin").read_bytes() == b"".join(board.reports)
    assert captured == asdict(sent) | {"capture": "usb.bin"}
    assert "--force" in refusal("upload", "in.dmdp", "--capture", "usb.bin")
    assert "both input" in refusal("upload", "in.dmdp", "--capture", "in.dmdp", "--force")


def test_export_writes_halves_but_not_for_a_users_own_profile():
    [levels] = patterns(1, dmd="dlp670s")
    export("dlpc900", "out")
    halves = [Path(f"out/image_000_{side}.bin").read_bytes() for side in ("left", "right")]
    assert np.array_equal(np.hstack([read_pattern_image(half)[0] for half in halves]), levels)
    patterns(1, dmd="dlp670s", device=dmdplanes.Device("dlp670s", columns=2716, rows=1600))
    assert "--device dlp670s" in export("dlpc900", "own").err
    assert np.array_equal(read_pattern_image(Path("own/image_000.bin").read_bytes())[0], levels)


@pytest.mark.parametrize("dmd", DMDS)
def test_each_dmd_has_its_own_shortest_exposures(dmd):
    for bits, least_us in enumerate(DMDS[dmd][-1], 1):
        dmdplanes.convert(np.zeros((2, 2)), "in.dmdp", device=dmd, mono=True, bits=bits, force=True)
        line = refusal("upload", "in.dmdp", "--exposure-us", least_us - 1)
        assert f"--exposure-us {least_us}" in line


def test_a_dlp500yx_holds_800_planes():
    patterns(101, 8, "dlp500yx")
    assert "808 planes and the DLPC900 holds 800; --frames 100" in refusal("upload", "in.dmdp")
    said = run("upload", "in.dmdp", "--frames=55", "--capture=usb.bin").err
    assert "19 images; whether a DLPC900 with a DLP500YX holds more than 18" in said


def test_over_400_entries_on_a_dlp500yx_get_a_notice(caplog):
    frame = dmdplanes.Renderer("dlp500yx", mono=True, bits=1).frame(np.ones((2, 2)))
    with dmdplanes.connect("dlp500yx", "usb.bin") as dmd:
        dmd.show([frame] * 401)
    assert "401 entries; whether a DLPC900 with a DLP500YX holds more than 400" in caplog.text


@pytest.mark.parametrize(
    ("options", "flags", "code", "cause"),
    [
        ({"frames": 80, "bits": 5}, "", 1, "80 patterns in 20 images"),
        ({"rate": 10000}, "", 1, "needs 105 us at 1 bit; --rate 9523"),
        ({"device": "dlp7000"}, "", 1, "no DLPC900 drives"),
        ({}, "--exposure-us 200,200,200", 1, "2 patterns and --exposure-us has 3 values"),
        ({}, "--exposure-us 200 --rate 50", 2, "one of them"),
        ({}, "--exposure-us 16777216", 2, "16777215"),
        ({}, "--dark-us 1,000", 2, "thousands"),
        ({}, "--dark-us 1.5", 2, "whole number"),
        ({}, "--leds yellow", 2, "red+blue"),
        ({}, "--leds red,green,red", 2, "red/green/red"),
        ({}, "--leds red/green/red", 1, "2 patterns and --leds has 3"),
        ({}, "--dark-us 0,104", 1, "takes 0, or 105 us or more, not 104"),
        ({}, "--dark-us 1", 1, "takes 0, or 105 us or more"),
        ({}, "--repeats 2147483648", 1, "2,147,483,647 runs"),
        ({}, "--play-order 0,2", 1, "names pattern 2, and there are only 2"),
        ({}, "--trigger 0,2", 2, "a 0 or 1 for each"),
        ({}, "--hold", 2, "give --trigger"),
        ({}, "--hold --trigger each --dark-us 200", 2, "one of them"),
        ({"bits": 2}, "--hold --trigger each", 1, "--bits 1"),
        ({}, "--trigger-edge falling", 2, "give --trigger"),
        ({}, "--trigger each --trigger-delay-us 50", 1, "105 us"),
        ({}, "--out1-delay-us 9,8", 2, "the fall must be no less than the rise"),
        ({}, "--out2-delay-us 0,20 --invert-out2", 2, "the rise must be 20 us or more after"),
        ({}, "--out1-delay-us=-21,0", 2, "-20"),
        ({}, "--video-hz 50", 2, "only with --video"),
        ({}, "--video --flip-x", 2, "sends no images"),
        ({}, "--video --trigger each", 2, "is the trigger"),
        ({}, "--video", 1, "lasts 16,666 us; --exposure-us 8333 would fit"),
        ({"bits": 5, "mono": False}, "--video", 1, "differs from the first in its colors"),
    ],
)
def test_limits_are_checked_before_anything_is_sent(board, options, flags, code, cause):
    patterns(**options)
    assert cause in refusal("upload", "in.dmdp", *flags.split(), expect=code)
    assert board.reports == []


def test_a_damaged_frame_is_found_before_anything_is_sent(board):
    patterns(compress=None)
    data = bytearray(Path("in.dmdp").read_bytes())
    data[-1000] ^= 1
    Path("in.dmdp").write_bytes(data)
    assert "frame 1 is damaged" in refusal("upload", "in.dmdp")
    assert board.reports == []


@pytest.mark.parametrize("device", ["dlp9000", "dlp9500"])
def test_a_dump_for_another_dmd_is_refused(board, device):
    patterns(device=device)
    assert f"for the {device}, and a DLP6500 is attached" in refusal("upload", "in.dmdp")
    assert board.commands == [(0x0200, b""), (0x0206, b"")]


def test_an_own_profile_of_the_right_size_and_an_unknown_dmd(board):
    levels = patterns(device=dmdplanes.Device("bench", columns=1920, rows=1080))
    run("upload", "in.dmdp")
    assert_shows(board, levels)
    board.number = 9
    assert "DMD number 9" in refusal("upload", "in.dmdp")


def test_no_device_two_devices_no_permission_and_no_hidapi(usb, monkeypatch):
    patterns()
    usb.permitted = False
    line = refusal("upload", "in.dmdp")
    assert "cannot be opened" in line
    assert ('ATTRS{idVendor}=="0451", ATTRS{idProduct}=="c900"' in line) == (
        sys.platform == "linux"
    )
    usb.boards = [Dlpc900(), Dlpc900()]
    assert "2 DLPC900 boards" in refusal("upload", "in.dmdp")
    usb.boards = []
    assert "no DLPC900 is on USB" in refusal("upload", "in.dmdp")
    monkeypatch.setitem(sys.modules, "hid", None)
    assert "usb extra" in refusal("upload", "in.dmdp")


@pytest.mark.parametrize(
    ("command", "number", "words"),
    [
        (0x1A1B, 4, "setting the mode: the controller and the DMD do not match"),
        (0x1A34, 12, "defining pattern 0: a dark time"),
        (0x1A31, 99, "closing the table: its meaning is not known"),
        (0x1A2B, 9, "loading image 0: the image's compression"),
    ],
)
def test_the_controllers_error_is_given_in_words(board, command, number, words):
    patterns()
    board.faults[command] = number
    error, note = run("upload", "in.dmdp", expect=1).err.splitlines()
    assert f"error {number} on {words}" in error
    assert ("is stopped" in note, board.running) == (True, False)


def on_call(number, action):
    calls = count(1)
    return lambda: next(calls) == number and action()


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("hook", ["before_write", "after_write", "before_read"])
def test_ctrl_c_at_any_point_leaves_it_stopped_and_ready(usb, board, hook):
    levels = patterns(1)
    run("upload", "in.dmdp")
    calls = 22 if hook == "before_read" else len(board.reports)
    for number in sorted({*range(3, min(36, calls)), calls - 1, calls}):
        board.running = True
        setattr(usb, hook, on_call(number, interrupt))
        said = run("upload", "in.dmdp", expect=130).err
        assert ("the sequence is stopped" in said, board.running) == (True, False), number
    run("upload", "in.dmdp")
    assert_shows(board, levels)


@pytest.mark.parametrize(
    ("hook", "number", "state"),
    [
        ("before_write", 3, "may run on"),
        ("before_write", 24, "is stopped"),
        ("before_read", 6, "is stopped"),
    ],
)
def test_an_unplugged_cable(usb, board, hook, number, state):
    patterns()
    setattr(usb, hook, on_call(number, usb.boards.clear))
    error, note = run("upload", "in.dmdp", expect=1).err.splitlines()
    assert "unplugged" in error
    assert (state in note, board.running) == (True, state == "may run on")


@pytest.mark.parametrize(
    ("hook", "number", "words"),
    [
        ("before_read", 3, "did not answer within 10 s on stopping the sequence"),
        ("before_read", 21, "did not answer within 10 s on starting the sequence"),
        ("before_write", 24, "stopped responding"),
    ],
)
def test_a_timeout_names_the_step_and_leaves_it_stopped(usb, board, hook, number, words):
    patterns(1)
    setattr(usb, hook, on_call(number, lambda: True))
    error, note = run("upload", "in.dmdp", expect=1).err.splitlines()
    assert words in error
    assert ("is stopped" in note, board.running) == (True, False)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("0000 680000 11 000000 00 0000", "error 14"),
        ("0000 ffff00 1f 000000 00 0088", "error 10"),
        ("0000 c80000 11 000000 00 1200", "error 17"),
        ("9001 c80000 11 000000 00 0000", "error 15"),
    ],
)
def test_the_stand_in_itself_refuses_what_a_dlpc900_does(board, entry, words):
    class Wire:
        write = staticmethod(board.take)

        def read(self, _):
            reply, board.reply = board.reply, None
            return reply

    controller = Commands(Wire())
    with pytest.raises(dmdplanes.Error, match="error 5"):
        controller.define_pattern(0, bytes.fromhex(entry))
    controller.stop()
    controller.set_mode(Mode.UPLOADED_PATTERNS)
    with pytest.raises(dmdplanes.Error, match=words):
        controller.define_pattern(0, bytes.fromhex(entry))
    with pytest.raises(dmdplanes.Error, match="error 7"):
        controller.start()
