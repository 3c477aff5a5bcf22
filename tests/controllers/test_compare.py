import json
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from dmdplanes.controllers import hex_words
from support.command import PROCESS, export, refusal, run
from support.media import noise

SAME = {"same": True, "frames": 3, "differing_bits": 0, "first_difference": None}


def words_of(mirrors, word_bits, lsb=False):
    """Each row's words as integers, worked out through text."""
    for row in mirrors.reshape(-1, 44):
        text = "".join(map(str, row)) + "0" * (-44 % word_bits)
        for start in range(0, len(text), word_bits):
            yield int(text[start : start + word_bits][:: -1 if lsb else 1], 2)


def compared(other, *flags, expect=0):
    return run("compare", "in.dmdp", other, "--json", *flags, expect=expect).json


@pytest.mark.parametrize("word_bits", [1, 6, 12, 16, 44, 64, 100])
@pytest.mark.parametrize("order", ["msb", "lsb"])
def test_hex_has_a_word_a_line(make_dump, word_bits, order):
    mirrors = make_dump(bits=2)
    flags = [f"--bit-order={order}", *[f"--word-bits={word_bits}"] * (word_bits != 64)]
    export("hex", "out.hex", *flags)
    words = list(words_of(mirrors, word_bits, order == "lsb"))
    digits = (word_bits + 3) // 4
    assert Path("out.hex").read_text() == "".join(f"{word:0{digits}x}\n" for word in words)
    assert json.loads(Path("out.hex.json").read_text())["words"] == len(words)
    assert compared("out.hex").items() >= SAME.items()


@pytest.mark.parametrize("kind", ["dump", "npy", "fortran", "bool", "raw", "hex"])
def test_it_names_the_first_mirror_and_counts_each_plane(make_dump, tiny, kind):
    mirrors = make_dump(bits=4)
    wrong = [(1, 2, 3, 5, 43), (1, 2, 3, 6, 0), (2, 0, 1, 23, 7), (2, 2, 3, 0, 0)]
    mirrors[tuple(np.transpose(wrong))] ^= 1
    packed = np.packbits(mirrors[:, None], -1)
    packed[..., -1] |= 0x0F  # Padding is no mirror.
    if kind == "dump":
        levels = np.moveaxis(np.tensordot(mirrors, 2 ** np.arange(4), (2, 0)), 1, 3)
        dmdplanes.convert(levels / 15, "other", device=tiny, gamma=1, bits=4, rate=25)
    elif kind == "hex":
        Path("other").write_text("".join(f"{word:04X}\n" for word in words_of(mirrors, 16)))
    elif kind == "raw":
        packed.tofile("other")
    else:
        arrays = {"npy": packed, "fortran": np.asfortranarray(packed), "bool": mirrors == 1}
        with open("other", "wb") as file:
            np.save(file, arrays[kind])
        assert dmdplanes.compare("in.dmdp", arrays[kind]).differing_bits == 4
    assert compared("other", expect=1) == {
        "same": False,
        "frames": 3,
        "differing_bits": 4,
        "differing_frames": 2,
        "first_difference": {
            "frame": 1,
            "subframe": 0,
            "color": 2,
            "bit": 3,
            "row": 5,
            "column": 43,
        },
        "planes": [
            {"subframe": 0, "color": 0, "bit": 1, "differing_bits": 1},
            {"subframe": 0, "color": 2, "bit": 3, "differing_bits": 3},
        ],
        "length_problem": None,
        "explanation": None,
    }
    text = run("compare", "in.dmdp", "other", expect=1).out
    assert "first at frame 1, subframe 0, color 2, bit 3, row 5, column 43" in text
    assert not dmdplanes.compare("in.dmdp", "other")
    assert dmdplanes.compare("in.dmdp", "other", frames=1).differing_bits == 0


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("raw", "--row-align=4 --bit-order=lsb --flip-x --order=slots"),
        ("hex", "--word-bits=10 --flip-y --invert --first=1 --frames=1"),
        ("npy", "--flip-x --first=2"),
    ],
)
def test_an_export_is_read_by_its_sidecar_or_by_its_flags(make_dump, name, flags):
    make_dump()
    export(name, "out", *flags.split())
    assert ("holds only 1 of the 3" in run("compare", "in.dmdp", "out").err) == ("first" in flags)
    Path("out.json").unlink()
    assert compared("out", *flags.split())["same"]
    assert not compared("out", expect=1)["same"]


@pytest.mark.parametrize(
    ("size", "frames", "words"),
    [
        (0, 0, "ends before frame 0"),
        (2 * 432, 2, "ends before frame 2"),
        (2 * 432 + 1, 2, "ends inside frame 2"),
        (3 * 432 - 144, 2, "ends inside frame 2"),
        (3 * 432 + 1, 3, "goes on after 3 frames"),
        (4 * 432, 3, "goes on after 3 frames"),
    ],
)
def test_another_length_is_a_difference(make_dump, size, frames, words):
    data = np.packbits(make_dump(bits=1), -1).tobytes()
    Path("other.raw").write_bytes((data * 2)[:size])
    result = compared("other.raw", expect=1)
    assert (result["frames"], result["differing_bits"]) == (frames, 0)
    assert words in result["length_problem"]


@pytest.mark.parametrize(
    ("line", "encoding", "flags"),
    [
        ("{word:011x}\r\n", "utf-16", []),
        ("{word:011X} // caf\xe9 /* \n", "cp1252", []),
        ("@{address:x} {word:011x} ", "utf-8-sig", []),
        ("/* a\n// b */ {word:_x}\n\n", "utf-8", ["--word-bits=44"]),
    ],
)
def test_hex_as_simulators_and_people_write_it(make_dump, monkeypatch, line, encoding, flags):
    monkeypatch.setattr(hex_words, "_BATCH_CHARACTERS", 50)
    words = enumerate(words_of(make_dump(bits=1), 44))
    text = "".join(line.format(address=address, word=word) for address, word in words)
    Path("other.hex").write_bytes(text.encode(encoding))
    assert compared("other.hex", *flags).items() >= SAME.items()


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("// two\n/* lines\n*/ 00\n0x\n", [], "line 4: '0x' has x or z digits"),
        ("0x1f\n", [], "line 1: '0x1f' is not a hex word"),
        ("00\n@5\n00\n", [], "line 2: '@5' is not the next address, @1"),
        ("00\n0\n", [], "--word-bits"),
        ("1ff\n", ["--word-bits=8"], "over 8 bits"),
    ],
)
def test_wrong_hex_names_the_cause(make_dump, text, flags, cause):
    make_dump(bits=1)
    Path("other.hex").write_text(text)
    assert cause in refusal("compare", "in.dmdp", "other.hex", *flags)


def test_raw_planes_that_look_like_text(tiny):
    mirrors = np.unpackbits(np.frombuffer(b"33333\n" * 24, np.uint8)).reshape(24, 48)[:, :44]
    dmdplanes.convert(mirrors == 1, "in.dmdp", device=tiny, mono=True, bits=1)
    for name, flags in (("other.bin", []), ("other", ["--format=raw"])):
        Path(name).write_bytes(b"33333\n" * 24)
        assert compared(name, *flags)["same"]


def test_what_cannot_be_compared(make_dump):
    make_dump(bits=2)
    export("raw", "out.raw")
    Path("in.dmdp").rename("two.dmdp")
    make_dump(bits=1)
    np.save("shape.npy", np.zeros((3, 24, 7), np.uint8))
    np.save("levels.npy", np.full((3, 24, 44), 7))
    Path("cut.npy").write_bytes(Path("levels.npy").read_bytes()[:30])
    for other, cause in {
        "two.dmdp": "3 colors x 2 bits, and the first dump has",
        "out.raw": "out.raw.json: it does not fit the dump (bits is 2, not 1)",
        "shape.npy": "shape (3, 24, 7)",
        "levels.npy": "levels, not planes",
        "cut.npy": "header is damaged",
        "absent.raw": "cannot read",
        "planes.png": "not a dump, npy, raw or hex",
    }.items():
        assert cause in refusal("compare", "in.dmdp", other)
    assert "no frame 3" in refusal("compare", "in.dmdp", "in.dmdp", "--first=3")
    assert "no effect" in run("compare", "in.dmdp", "in.dmdp", "--word-bits=8").err


@pytest.mark.parametrize("name", ["raw", "hex", "npy", "dump"])
def test_through_a_pipe(make_dump, name):
    make_dump()
    export(name.replace("dump", "raw"), "out")
    data = Path("in.dmdp" if name == "dump" else "out").read_bytes()
    said = subprocess.check_output([*PROCESS, "compare", "in.dmdp", "-"], input=data)
    assert said.split() == b"same: 3 frames".split()


@pytest.mark.parametrize("name", ["raw", "hex", "npy"])
def test_memory_does_not_grow_with_the_file(name):
    def peak_bytes(frames):
        options = {"word_bits": 856} if name == "hex" else {}
        dmdplanes.export("in.dmdp", "out", format=name, frames=frames, force=True, **options)
        tracemalloc.start()
        try:
            assert dmdplanes.compare("in.dmdp", "out").frames == frames
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    dmdplanes.convert(np.zeros((20, 2, 2)), "in.dmdp", device="dlp2010", bits=2)
    peak_bytes(1)  # What is loaded on first use would hide any growth.
    assert peak_bytes(4) * 1.5 > peak_bytes(20)


def test_a_difference_comes_with_what_was_assumed(tiny):
    dmdplanes.convert(np.ones((24, 44), bool), "own.dmdp", device=tiny)
    dmdplanes.export("own.dmdp", "own.hex", format="hex", invert=True, word_bits=10)
    assert run("compare", "own.dmdp", "own.hex").err == ""
    Path("own.hex.json").rename("kept.json")
    assert "gave --word-bits 12" in run("compare", "own.dmdp", "own.hex", expect=1).err
    dmdplanes.export("own.dmdp", "own.hex", format="hex", word_bits=10, force=True)
    Path("kept.json").replace("own.hex.json")
    assert "invert True" in run("compare", "own.dmdp", "own.hex", expect=1).err


@pytest.mark.parametrize(
    ("name", "written", "read", "words"),
    [
        ("raw", ["--bit-order=lsb"], [], "each byte (try --bit-order lsb)"),
        ("hex", ["--bit-order=lsb", "--word-bits=32"], [], "each word (try --bit-order lsb)"),
        ("hex", [], ["--bit-order=lsb"], "each word (try --bit-order msb)"),
        ("npy", ["--flip-y"], [], "top and bottom are swapped (try --flip-y)"),
        ("raw", [], ["--invert"], "on and off are swapped (without --invert)"),
        ("raw", ["--flip-x", "--bit-order=lsb"], [], "(try --flip-x), and the mirrors run"),
    ],
)
def test_a_slip_in_layout_is_named(make_dump, name, written, read, words):
    make_dump()
    export(name, "other", *written)
    Path("other.json").unlink()
    assert words in run("compare", "in.dmdp", "other", *read, expect=1).out


def test_an_explanation_must_hold_for_every_plane(make_dump):
    mirrors = make_dump()
    assert "from the top bit down" in dmdplanes.compare("in.dmdp", mirrors[:, :, ::-1]).explanation
    for frame in (0, -1):
        flipped = mirrors[..., ::-1].copy()
        assert "left and right" in dmdplanes.compare("in.dmdp", flipped).explanation
        flipped[frame, 0, 0] = mirrors[frame, 0, 0]
        assert dmdplanes.compare("in.dmdp", flipped).explanation is None


def test_hex_rows_of_2048_bits():
    pattern, device = noise(2, 1920) > 127, dmdplanes.Device("own", columns=1920, rows=2)
    dmdplanes.convert(pattern, "in.dmdp", device=device, bits=1, mono=True)
    export("hex", "other", "--row-align=256")
    bits = "".join(f"{int(word, 16):064b}" for word in Path("other").read_text().split())
    assert bits == "".join(map(str, np.pad(pattern * 1, ((0, 0), (0, 128))).ravel()))
    assert compared("other")["same"]
    Path("other.json").unlink()
    assert compared("other", "--row-align=256")["same"]
