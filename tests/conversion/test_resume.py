"""Going on from a partial dump, and refusing one that is of other work."""

from pathlib import Path

import pytest

import dmdplanes
from support import dump_reader
from support.command import run
from support.media import counting_video, noise, noise_video

PARTIAL = Path("out.dmdp.partial")


@pytest.mark.parametrize("compress", ["none", "zstd", "fast"])
def test_resuming_from_any_byte(tiny, compress):
    options = {"device": tiny, "compress": compress, "dither": "blue", "force": True}
    clip = counting_video("in.mkv", 5, times_ms=[0, 30, 100, 110, 400])
    unbroken = dmdplanes.convert(clip, "out.dmdp", **options)
    data = Path("out.dmdp").read_bytes()
    starts = dump_reader.offsets(data)
    for cut in [0, 30, len(data), *(start + step for start in starts for step in (-1, 0, 1, 65))]:
        PARTIAL.write_bytes(data[:cut])
        resumed = dmdplanes.convert(clip, "out.dmdp", resume=True, **options)
        assert Path("out.dmdp").read_bytes() == data
        assert (resumed.frames, resumed.mean_on) == (5, unbroken.mean_on)


def test_resuming_replaces_a_damaged_frame(tiny):
    dmdplanes.convert(noise_video("in.mkv"), "unbroken.dmdp", device=tiny)
    data = bytearray(Path("unbroken.dmdp").read_bytes())
    data[dump_reader.offsets(data)[3] + 100] ^= 1
    PARTIAL.write_bytes(data[:-1000])
    outcome = run("convert", "in.mkv", "-o", "out.dmdp", "--device", tiny, "--resume")
    assert "frame 2 is damaged" in outcome.err
    assert Path("out.dmdp").read_bytes() == Path("unbroken.dmdp").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["in.mkv", "--gamma", "1"], "other settings"),
        (["other.mkv"], "another input"),
        (["shorter.mkv"], "another input"),
        (["faster.mkv"], "another input"),
        (["in.mkv", "--compress", "zstd"], "compression"),
        (["in.mkv", "--compress", "fast"], "compression"),
    ],
)
def test_resuming_other_work_is_refused_and_loses_nothing(tiny, arguments, cause):
    dmdplanes.convert(counting_video("in.mkv", 60), "whole.dmdp", device=tiny)
    left = Path("whole.dmdp").read_bytes()[:-20_000]
    PARTIAL.write_bytes(left)
    noise_video("other.mkv", 60)
    counting_video("shorter.mkv", 20)
    counting_video("faster.mkv", 60, rate=50)
    outcome = run("convert", *arguments, "-o", "out.dmdp", "--device", tiny, "--resume", expect=1)
    assert cause in outcome.err
    assert PARTIAL.read_bytes() == left
    assert not Path("out.dmdp").exists()


@pytest.mark.parametrize("edited", [1, 37, 58])
def test_resuming_after_any_one_frame_was_edited_is_refused(tiny, edited):
    frames = noise(70, 24, 44, 3)
    dmdplanes.convert(frames, "whole.dmdp", device=tiny)
    data = Path("whole.dmdp").read_bytes()
    PARTIAL.write_bytes(left := data[: dump_reader.offsets(data)[61]])
    frames[edited, 5, 5] ^= 128
    with pytest.raises(dmdplanes.Error, match=f"frame {edited} came from another input"):
        dmdplanes.convert(frames, "out.dmdp", device=tiny, resume=True)
    assert PARTIAL.read_bytes() == left
