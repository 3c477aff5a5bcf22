"""Format version 2: prediction residuals, and repeated frames."""

import io
from pathlib import Path

import lz4.block
import numpy as np
import pytest

import dmdplanes
from dmdplanes.render.backends.cpu import CpuBackend
from support import ROOT, SAMPLES, dump_reader
from support.command import run
from support.media import noise
from support.planes import dump_levels
from support.variants import each_variant

BENCH = dmdplanes.Device("bench", columns=150, rows=20)
RAMP = np.add.outer(np.arange(20), np.arange(150))[..., None] * [1, 0.7, 0.4] / 170


def converted(source, **options):
    dmdplanes.convert(source, "out.dmdp", force=True, **{"device": BENCH, "gamma": 1, **options})
    return Path("out.dmdp").read_bytes()


def encodings(data):
    return [record.encoding for record in dump_reader.records(data) if record.tag == b"FRAM"]


def read_three_ways(data):
    Path("case.dmdp").write_bytes(data)
    with dmdplanes.open("case.dmdp") as dump:
        backward = [frame.planes for frame in dump[::-1]][::-1]
    streamed = [frame.planes for frame in dmdplanes.open(io.BytesIO(data))]
    assert not any(planes.flags.writeable for planes in backward + streamed)
    return backward, streamed, [frame[2] for frame in dump_reader.read(data)[1]]


@each_variant
@pytest.mark.parametrize(("compress", "encoding"), [("fast", 2), ("small", 3)])
def test_every_depth_and_width_reads_back(variant, compress, encoding, monkeypatch):
    monkeypatch.setenv("DMDPLANES_ISA", variant)
    shifts = [[-0.25, -0.25], [0.25, 0.25]]
    for bits in range(1, 17):
        columns = (64, 65, 127, 150, 200)[bits % 5]
        shifted = {"subframe_shifts": shifts} if bits % 4 == 0 else {}
        device = dmdplanes.Device("own", columns=columns, rows=20, **shifted)
        image = np.zeros((20, columns, 3), np.uint16)
        image[:3], image[-1] = noise(3, columns, 3, seed=bits, dtype=np.uint16), 65535
        options = {"device": device, "bits": bits, "mono": bits % 3 == 0}
        [(_, _, expected)] = dump_reader.read(converted(image, **options))[1]
        data = converted(image, compress=compress, **options)
        assert encodings(data) == [encoding]
        assert all(np.array_equal(planes, [expected]) for planes in read_three_ways(data)), bits


@pytest.mark.parametrize("compress", ["fast", "small"])
def test_a_repeat_costs_only_its_head_and_noise_is_stored_plain(compress):
    pattern, almost = noise(20, 150, 3) / 255, RAMP.copy()
    almost[7, 99, 2] = 1
    frames = np.stack([RAMP, RAMP, RAMP, almost, pattern, pattern, RAMP])
    expected = [frame[2] for frame in dump_reader.read(converted(frames))[1]]
    data, own = converted(frames, compress=compress), {"fast": 2, "small": 3}[compress]
    assert encodings(data) == [own, 4, 4, own, 0, 4, own]
    assert all(np.array_equal(planes, expected) for planes in read_three_ways(data))
    starts = dump_reader.offsets(data)
    assert np.diff(starts)[[2, 3, 6]].tolist() == [64] * 3


def test_residuals_shrink_a_picture_more_than_plain_zstd():
    sizes = {
        name: len(converted(SAMPLES / "clip.mp4", device="dlp2010", frames=2, compress=name))
        for name in ("none", "zstd", "small")
    }
    assert sizes["small"] < sizes["zstd"] < sizes["none"]


def test_only_these_dumps_have_version_2():
    versions = {name: converted(RAMP, compress=name)[8] for name in ("none", "zstd", "fast")}
    assert versions == {"none": 1, "zstd": 1, "fast": 2}


@pytest.mark.parametrize("compress", ["fast", "small"])
def test_version_2_still_opens(compress):
    """Frame n's level at (color, row, column) is 40 (n // 2) + 20 color + 3 row + column."""
    path = ROOT / f"tests/data/version-2-{compress}.dmdp"
    frame, color, row, column = np.mgrid[:4, :3, :6, :20]
    assert np.array_equal(
        dump_levels(path)[:, 0], 40 * (frame // 2) + 20 * color + 3 * row + column
    )
    assert run("info", path, "--verify", "--json").json["format_version"] == 2
    assert set(encodings(path.read_bytes())) == {{"fast": 2, "small": 3}[compress], 4}


def test_damage_to_a_frame_is_damage_to_its_repeats():
    data = bytearray(converted(np.stack([RAMP, RAMP, 1 - RAMP]), compress="fast"))
    data[dump_reader.offsets(data)[1] + 70] ^= 1
    Path("case.dmdp").write_bytes(data)
    assert run("info", "case.dmdp", "--verify", "--json", expect=1).json["damaged_frames"] == [0, 1]


@pytest.mark.parametrize("as_stream", [False, True])
@pytest.mark.parametrize(
    "last",
    [
        *({"encoding": 4, "original": original} for original in (0, 2, 3, 2**63)),
        {"encoding": 4, "original": 1, "payload": b"x"},
        {"encoding": 2, "payload": lz4.block.compress(bytes(10**6), store_size=False)},
        {"encoding": 2, "payload": lz4.block.compress(bytes(10), store_size=False)},
        {"encoding": 5, "payload": b"x"},
    ],
    ids=lambda last: f"{last['encoding']}-{last.get('original')}-{len(last.get('payload', ''))}",
)
def test_a_wrong_record_with_sound_checksums_is_refused(last, as_stream):
    data = converted(np.stack([RAMP, 1 - RAMP, 1 - RAMP]), compress="fast")
    data = data[: dump_reader.offsets(data)[-2]]
    data += dump_reader.record(b"FRAM", number=3, duration_ns=1, **last)
    Path("case.dmdp").write_bytes(data)
    with pytest.raises(dmdplanes.Error, match="frame 3 is damaged"):
        list(dmdplanes.open(io.BytesIO(data) if as_stream else "case.dmdp"))


@pytest.mark.parametrize(("dither", "renders"), [("none", 3), ("blue", 6)])
def test_a_held_or_repeated_frame_is_rendered_once(monkeypatch, dither, renders):
    frames = np.stack([RAMP] * 3 + [1 - RAMP] * 2 + [RAMP])
    started, start = [], CpuBackend._renderer
    renderer = dmdplanes.Renderer(BENCH, gamma=1, dither=dither)
    expected = [renderer.render(frame, index=index) for index, frame in enumerate(frames)]
    monkeypatch.setattr(CpuBackend, "_renderer", lambda *given: started.append(1) or start(*given))
    data = converted(frames, dither=dither, backend="cpu")
    assert np.array_equal([frame[2] for frame in dump_reader.read(data)[1]], expected)
    assert len(started) == renders
