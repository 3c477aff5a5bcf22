import io
import json
from pathlib import Path

import numpy as np
import pytest
import zstandard

import dmdplanes
from support import ROOT, dump_reader
from support.command import refusal, run
from support.media import counting_video, noise, noise_video
from support.planes import dump_levels, levels_in


@pytest.fixture(params=[None, "zstd", "fast"])
def dump_bytes(request, tiny):
    """Three frames of gray 0, 1 and 2, at 25 Hz."""
    options = {"gamma": 1, "gain": 85, "mono": True, "bits": 2, "compress": request.param}
    dmdplanes.convert(counting_video("in.mkv", 3), "good.dmdp", device=tiny, **options)
    return Path("good.dmdp").read_bytes()


def opened(data, as_stream):
    if as_stream:
        return dmdplanes.open(io.BytesIO(data))
    Path("case.dmdp").unlink(missing_ok=True)
    Path("case.dmdp").write_bytes(data)
    return dmdplanes.open("case.dmdp")


@pytest.mark.parametrize("compress", [None, "zstd", "fast", "small"])
def test_the_docs_are_enough_to_read_it(tiny, compress):
    clips = [noise_video("noise.mkv", 2), counting_video("flat.mkv", 3)]
    dmdplanes.convert(clips, "out.dmdp", device=tiny, gamma=1, compress=compress)
    header, frames = dump_reader.read(Path("out.dmdp").read_bytes())
    assert [frame[:2] for frame in frames] == [(n * 40_000_000, 40_000_000) for n in range(5)]
    assert np.array_equal(
        levels_in(frames[1][2], 44)[0], np.moveaxis(noise(24, 44, 3, seed=1), 2, 0)
    )
    with dmdplanes.open("out.dmdp") as dump:
        assert header["sequence"] == dump.sequence
        for index in (4, 0, -2, 1):
            assert np.array_equal(dump[index].planes, frames[index][2])
            assert (dump[index].time_s, dump[index].duration_s) == (index % 5 * 0.04, 0.04)


def test_version_1_still_opens():
    """Frame n's level at (color, row, column) is 40 n + 20 color + 3 row + column; then black."""
    path = ROOT / "tests/data/version-1.dmdp"
    frame, color, row, column = np.mgrid[:2, :3, :6, :20]
    levels = dump_levels(path)[:, 0]
    assert np.array_equal(levels[:2], 40 * frame + 20 * color + 3 * row + column)
    assert not levels[2].any()
    facts = run("info", path, "--verify", "--json").json
    assert (facts["format_version"], facts["device"], facts["frames"]) == (1, "strip", 3)
    assert (facts["duration_s"], facts["complete"], facts["settings"]["gamma"]) == (0.12, True, 1)
    assert {record.encoding for record in dump_reader.records(path.read_bytes())} == {0, 1}


def test_uncompressed_planes_are_read_only_and_outlive_the_dump(tiny):
    dmdplanes.convert(counting_video("in.mkv"), "out.dmdp", device=tiny, gamma=1)
    with dmdplanes.open("out.dmdp") as dump:
        frames = list(dump)
    planes = frames[7].planes
    assert (planes.ctypes.data % 64, planes.flags.writeable) == (0, False)
    assert (levels_in(planes, 44) == 7).all()
    with pytest.raises(dmdplanes.Error, match="closed"):
        dump[0]


def test_a_frame_past_the_end(dump_bytes):
    with opened(dump_bytes, as_stream=False) as dump:
        for kind in (IndexError, dmdplanes.Error):
            with pytest.raises(kind, match="no frame 3"):
                dump[3]


@pytest.mark.parametrize("as_stream", [False, True])
def test_cut_anywhere_it_yields_every_whole_frame(dump_bytes, as_stream):
    starts = dump_reader.offsets(dump_bytes)
    for size in range(0, len(dump_bytes) + 1, 3 if as_stream else 7):
        if size < starts[1]:
            with pytest.raises(dmdplanes.Error):
                opened(dump_bytes[:size], as_stream)
            continue
        with opened(dump_bytes[:size], as_stream) as dump:
            whole = sum(end <= size for end in starts[2:5])
            assert [frame.index for frame in dump] == list(range(whole))
            assert (dump.complete, dump.duration_s) == (size == len(dump_bytes), whole * 0.04)


@pytest.mark.parametrize("as_stream", [False, True])
def test_a_flipped_bit_anywhere_is_caught(dump_bytes, as_stream):
    for position in range(len(dump_bytes)):
        damaged = bytearray(dump_bytes)
        damaged[position] ^= 1 << position % 8
        try:
            with opened(damaged, as_stream) as dump:
                frames = list(dump)
        except dmdplanes.Error:
            continue
        assert (len(frames), dump.complete) == (3, False), position


def test_every_command_names_a_damaged_frame(dump_bytes):
    damaged = bytearray(dump_bytes)
    damaged[dump_reader.offsets(dump_bytes)[2] + 70] ^= 4
    with opened(damaged, as_stream=False) as dump:
        assert dump[2].index == 2
    outcome = run("info", "case.dmdp", "--verify", "--json", expect=1)
    assert (outcome.json["damaged_frames"], outcome.json["verified"]) == ([1], False)
    assert "frame 1 is damaged" in outcome.err
    assert "frame 1 is damaged" in refusal("duty", "case.dmdp")
    assert "frame 1 is damaged" in refusal("simulate", "case.dmdp", "-o", "seen.mp4")
    assert not list(Path().glob("seen*"))


def test_an_incomplete_dump_says_so(dump_bytes):
    Path("cut.dmdp").write_bytes(dump_bytes[:-300])
    outcome = run("info", "cut.dmdp", "--json")
    assert (outcome.json["complete"], outcome.json["frames"]) == (False, 2)
    assert "incomplete" in outcome.err
    outcome = run("info", "cut.dmdp", "--verify", "--json", expect=1)
    assert (outcome.json["damaged_frames"], outcome.json["verified"]) == ([], False)
    assert "incomplete" in outcome.err
    assert "incomplete" in run("duty", "cut.dmdp").err


def test_a_newer_version_says_so(dump_bytes):
    Path("new.dmdp").write_bytes(dump_bytes[:8] + b"\x03" + dump_bytes[9:])
    assert "version 3 is newer" in refusal("info", "new.dmdp")


def test_unknown_header_keys_are_passed_over(dump_bytes):
    head, first, *_ = dump_reader.records(dump_bytes)
    header = json.loads(head.payload)
    header["later"] = header["device"]["later"] = 1
    data = dump_bytes[:64] + dump_reader.record(b"HEAD", json.dumps(header).encode())
    with opened(data + dump_bytes[first.offset :], as_stream=True) as dump:
        assert len(list(dump)) == 3


@pytest.mark.parametrize("as_stream", [False, True])
@pytest.mark.parametrize("states_size", [False, True])
def test_zstd_data_that_expands_too_far_is_refused(dump_bytes, as_stream, states_size):
    bomb = zstandard.ZstdCompressor(write_content_size=states_size).compress(bytes(5_000_000))
    first_frame = dump_reader.offsets(dump_bytes)[1]
    data = dump_bytes[:first_frame] + dump_reader.record(b"FRAM", bomb, encoding=1, duration_ns=1)
    with opened(data, as_stream) as dump, pytest.raises(dmdplanes.Error, match="wrong size"):
        list(dump)


def test_a_file_object_that_is_closed_early_is_named(tiny):
    dmdplanes.convert(np.zeros((24, 44, 3), np.uint8), "a.dmdp", device=tiny)
    with Path("a.dmdp").open("rb") as file:
        dump = dmdplanes.open(file)
    with pytest.raises(dmdplanes.Error, match=r"a\.dmdp: it was closed"):
        list(dump)
