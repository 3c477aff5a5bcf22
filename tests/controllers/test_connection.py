"""What the stand-in controller's mirrors show, under `connect`, `control` and `upload`."""

import gc
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import dmdplanes
from support.command import export, refusal, run
from support.dlpc900 import VIDEO, VIDEO_PATTERNS, Dlpc900

SIZE = 1080, 1920


def numbered(count):
    """Pattern n lights column n alone."""
    return np.broadcast_to(np.eye(count, SIZE[1], dtype=bool)[:, None], (count, *SIZE))


def numbers(shown):
    return [int(own.levels[0].argmax()) for own in shown]


def numbered_dump(count, **options):
    options = {
        "device": "dlp6500",
        "mono": True,
        "bits": 1,
        "gamma": 1,
        "fit": "stretch",
        **options,
    }
    dmdplanes.convert(numbered(count)[:, :1], "in.dmdp", filter="nearest", **options)


@pytest.fixture
def dmd():
    with dmdplanes.connect("dlp6500") as dmd:
        yield dmd


@pytest.mark.parametrize("repeats", [1, 2])
def test_repeats_are_runs_of_the_whole_sequence(board, repeats):
    numbered_dump(11)
    run("upload", "in.dmdp", "--repeats", repeats)
    assert numbers(board.play(most=99)) == list(range(11)) * repeats


def test_a_closed_loop_shows_each_new_array(dmd, board):
    for column in (5, 900):
        pattern = np.zeros(SIZE, bool)
        pattern[7:, column] = True
        sent = dmd.show(pattern, exposure_us=200)
        [shown] = board.play()
        assert np.array_equal(shown.levels, pattern)
        assert (shown.pattern.exposure_us, sent.patterns, sent.period_us) == (200, 1, 200)


@pytest.mark.parametrize(
    ("row", "options", "levels", "bits"),
    [
        (np.uint8([0, 255, 255]), {}, [0, 1, 1], 1),
        (np.uint8([0, 255, 255]), {"bits": 8}, [0, 255, 255], 8),
        ([1, 0, 1], {"bits": 1}, [1, 0, 1], 1),
        ([3, 200, 255], {}, [3, 200, 255], 8),
        ([3, 15, 0], {"bits": 4, "invert": True}, [12, 0, 15], 4),
        ([0.2, 1.0, 0.0], {}, [51, 255, 0], 8),
        ([True, False, True], {"bits": 2}, [3, 0, 3], 2),
    ],
)
def test_an_arrays_values_are_the_mirrors_levels(dmd, board, row, options, levels, bits):
    dmd.show(np.broadcast_to(np.repeat(row, 640), SIZE), **options)
    [shown] = board.play()
    assert (shown.levels[-1, ::640].tolist(), shown.pattern.bits) == (levels, bits)


def test_a_generator_may_fill_one_array_again_and_again(dmd, board):
    def patterns():
        array = np.empty(SIZE, bool)
        for array[:] in numbered(3):
            yield array

    dmd.show(patterns())
    assert numbers(board.play()) == [0, 1, 2]


def test_a_color_array_plays_with_no_options(dmd, board):
    dmd.show(np.full((*SIZE, 3), 9, np.uint8))
    assert [own.pattern.exposure_us for own in board.play()] == [5556] * 3


def test_a_connection_that_is_never_closed_keeps_its_capture():
    with dmdplanes.connect(capture="closed.bin") as dmd:
        dmd.stop()
    dmdplanes.connect(capture="dropped.bin").stop()
    gc.collect()
    assert Path("dropped.bin").read_bytes() == Path("closed.bin").read_bytes()


def test_color_arrays_frames_and_dumps(dmd, board):
    dmd.show(np.full((*SIZE, 3), (10, 20, 30), np.uint8), rate=25)
    assert [(own.levels.max(), own.pattern.leds) for own in board.play()] == [
        (10, 1),
        (20, 2),
        (30, 4),
    ]
    numbered_dump(3)
    with dmdplanes.open("in.dmdp") as dump:
        for patterns, expected in ((dump[2], [2]), (dump[1:], [1, 2]), ("in.dmdp", [0, 1, 2])):
            dmd.show(patterns)
            assert numbers(board.play()) == expected


@pytest.mark.parametrize(
    ("patterns", "options", "cause"),
    [
        (np.zeros((1920, 1080), bool), {}, r"takes \(1080, 1920\)"),
        (np.zeros((0, *SIZE), bool), {}, "its shape"),
        ([], {}, "its shape"),
        (np.broadcast_to(1, SIZE), {}, "all but black"),
        (np.broadcast_to(256, SIZE), {}, "give 0 to 255"),
        (np.broadcast_to(16, SIZE), {"bits": 4}, "give 0 to 15"),
        (np.broadcast_to(np.nan, SIZE), {}, "give 0 to 1"),
        (np.broadcast_to(1j, SIZE), {}, "complex"),
        ([numbered(1)[0], np.broadcast_to(np.uint8(9), SIZE)], {}, "mix bool, uint8"),
        (numbered(2), {"hold": True, "trigger": (1, 0), "play_order": [1]}, "no step"),
        (numbered(1), {"exposure": 200}, "did you mean exposure_us"),
        ("in.dmdp", {"bits": 1}, "only for an array"),
    ],
)
def test_wrong_patterns_leave_the_controller_alone(dmd, board, patterns, options, cause):
    with pytest.raises(dmdplanes.Error, match=cause):
        dmd.show(patterns, **options)
    assert board.reports == []


def test_a_closed_connection_and_a_device_that_no_controller_drives(dmd):
    dmd.close()
    with pytest.raises(dmdplanes.Error, match="closed"):
        dmd.stop()
    with pytest.raises(dmdplanes.Error, match="no DLPC900 drives"):
        dmdplanes.connect("dlp2010")


def test_a_board_is_chosen_by_its_serial_number(usb):
    usb.boards = [Dlpc900(serial="A1"), Dlpc900("dlp9000", serial="B2")]
    assert "serials A1, B2; choose one with --serial" in refusal("control", "stop")
    assert "number C3; there are: A1, B2" in refusal("control", "stop", "--serial=C3")
    with dmdplanes.connect(serial="B2") as dmd:
        assert dmd.show(np.ones((1600, 2560), bool)).device == "dlp9000"
    run("control", "stop", "--serial=A1")
    assert [board.running for board in usb.boards] == [False, True]


def state():
    status = run("control", "status", "--json").json
    return {key for key in ("running", "idle", "standby", "parked") if status[key]}


def test_each_action_of_control(board):
    assert run("control", "status").out == "dlp6500: running, mode: flash patterns\n"
    for action, expected in (
        ("stop", set()),
        ("start", {"running"}),
        ("idle", {"idle"}),
        ("idle", {"idle"}),
        ("start", {"running"}),
        ("standby", {"standby"}),
        ("standby", {"standby"}),
        ("stop", {"standby"}),
        ("wake", set()),
        ("wake", set()),
    ):
        run("control", action)
        assert state() == expected, action
    board.hardware_status = 0x41
    assert "fault: its sequencer aborted" in run("control", "status").out


def test_nothing_but_wake_is_sent_in_standby(board):
    numbered_dump(1)
    run("control", "standby")
    board.now_s += 121
    assert state() == {"standby", "parked"}
    for command in ("upload in.dmdp", "control start", "control idle"):
        assert "control wake" in refusal(*command.split())
    assert run("control", "wake").err == ""


def test_showing_leaves_idle_mode_after_its_three_seconds(dmd, board):
    dmd.idle()
    board.now_s += 1
    dmd.show(numbered(2))
    assert (numbers(board.play()), board.now_s) == ([0, 1], 3)


@pytest.mark.parametrize("start", ["idle", "video", "old firmware"])
def test_upload_works_from_any_state(board, start):
    numbered_dump(2)
    if start == "idle":
        run("control", "idle")
    elif start == "video":
        board.mode, board.running = VIDEO, False
        assert "use standby" in refusal("control", "idle")
    else:
        board.faults[0x0200] = 3
    run("upload", "in.dmdp")
    assert numbers(board.play()) == [0, 1]


def test_a_capture_has_what_a_whole_session_would_send(board):
    for capture in (None, "usb.bin"):
        with dmdplanes.connect("dlp6500", capture) as dmd:
            dmd.show(numbered(3), play_order=[0, 1, 2] * 20 + [1])
            dmd.idle()
            dmd.start()
            status = dmd.status()
        assert (status.running, status.idle, status.mode) == (True, False, "uploaded_patterns")
    assert Path("usb.bin").read_bytes() == b"".join(board.reports)
    assert "--force" in refusal("control", "stop", "--capture=usb.bin")


@pytest.mark.parametrize("trigger", ["none", "first", "each", [0, 1, 0, 1]])
@pytest.mark.parametrize("order", [[0, 1, 2, 0], [3], [2, 1, 1, 0, 3, 2, 0, 1]])
def test_a_play_order_keeps_each_trigger_and_the_dark_before_it(dmd, board, order, trigger):
    exposures_us = [200, 300, 400, 500]
    options = {"exposure_us": exposures_us, "trigger": trigger, "repeats": 1}
    sent, shown = dmd.show(numbered(4), play_order=order, **options), list(board.play(most=99))
    assert numbers(shown) == order
    assert sent.period_us == sum(exposures_us[number] for number in order)
    assert [own.pattern.exposure_us for own in shown] == [exposures_us[n] for n in order]
    by_word = {"none": [0] * 8, "first": [1] + [0] * 7, "each": [1] * 8}
    waits = by_word[trigger][: len(order)] if trigger in [*by_word] else [trigger[n] for n in order]
    assert [own.pattern.waits for own in shown] == waits
    assert [not own.stays for own in shown] == waits[1:] + waits[:1]


def test_long_play_orders(dmd, board, caplog):
    def played():
        positions = [board.table[index].position for index in board.order]
        return positions * (board.to_show // len(positions))

    for order in (list(range(9)) * 45, list(range(9)) * 400):
        dmd.show(numbered(9), play_order=order, repeats=2)
        assert (played(), caplog.text) == (order * 2, "")
    order = np.random.default_rng(0).integers(0, 9, 513).tolist()
    dmd.show(numbered(9), play_order=order[:512], repeats=1)
    assert (played(), "command buffer" in caplog.text) == (order[:512], True)
    with pytest.raises(dmdplanes.Error, match="513 steps and the DLPC900 takes 512"):
        dmd.show(numbered(9), play_order=order)


def test_triggers_in_and_out_and_holding(board):
    numbered_dump(2)
    run("upload", "in.dmdp", "--trigger=each")
    assert [(own.stays, own.pattern.pulses) for own in board.play()] == [(False, True)] * 2
    assert (board.trigger_in, board.triggers_out) == ((105, 0), {})
    flags = "--trigger-edge falling --trigger-delay-us 300 --out1-delay-us=-5,7 --invert-out2"
    run("upload", "in.dmdp", "--trigger=each", "--hold", "--out2=first", *flags.split())
    assert [(own.stays, own.pattern.pulses) for own in board.play()] == [
        (True, True),
        (True, False),
    ]
    assert (board.trigger_in, board.triggers_out) == ((300, 1), {1: (0, -5, 7), 2: (1, 20, 0)})


def video_of(*flags):
    export("packed24", "images", *flags)
    return [np.asarray(Image.open(path)) for path in sorted(Path("images").glob("*.png"))]


def test_video_pattern_mode_plays_the_packed24_images(board):
    numbered_dump(6, rate=180)
    video = video_of("--patterns-per-image=3")
    sent = run("upload", "in.dmdp", "--video", "--patterns-per-image=3", "--json").json
    assert (sent["images"], sent["period_us"], board.mode) == (0, 3 * 5555, VIDEO_PATTERNS)
    assert (board.receiver, board.port) == (1, 0)
    assert numbers(board.play(6, video)) == list(range(6))
    run("upload", "in.dmdp", "--video", "--patterns-per-image=3", "--play-order=2,0")
    assert numbers(board.play(4, video)) == [2, 0, 5, 3]
    run("upload", "in.dmdp", "--video", "--patterns-per-image=3", "--repeats=2")
    assert numbers(board.play(99, list(video) * 3)) == list(range(6)) * 2


def test_video_patterns_in_the_sequences_order_of_colors(board):
    options = {"device": "dlp6500", "gamma": 1, "fit": "stretch", "color_order": "bgr"}
    dmdplanes.convert(
        np.full((2, 2, 3), (10, 20, 30), np.uint8), "in.dmdp", cycle="0,50,50", **options
    )
    run("upload", "in.dmdp", "--video")
    shown = board.play(video=video_of())
    assert [(own.levels.max(), own.pattern.leds) for own in shown] == [(30, 4), (20, 2)]


def test_two_controllers_take_displayport_and_a_missing_cable_is_named(usb):
    usb.boards = [board := Dlpc900("dlp9000")]
    numbered_dump(1, device="dlp9000")
    assert "no video on DisplayPort" in run("upload", "in.dmdp", "--video", expect=1).err
    board.cable = 2
    run("upload", "in.dmdp", "--video")
    assert (board.running, board.port) == (True, 2)


def test_a_slow_upload_is_estimated_before_it_begins(caplog):
    noise = np.random.default_rng(0).integers(0, 256, (3, *SIZE), np.uint8)
    with dmdplanes.connect("dlp6500", "usb.bin") as dmd:
        sent = dmd.show(noise)
    assert sent.estimated_s == pytest.approx(Path("usb.bin").stat().st_size / 64 / 1000, rel=0.01)
    assert "6.2 MB to a DLPC900 takes about 99 s" in caplog.text
