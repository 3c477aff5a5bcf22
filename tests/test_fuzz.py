"""Mutated files may be read or refused, but only dmdplanes.Error may come out.

For a long run, set DMDPLANES_FUZZ_CASES and DMDPLANES_FUZZ_SEED.
"""

import io
import json
import os
import random
import re
from collections import Counter
from dataclasses import asdict
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat

import dmdplanes
from dmdplanes import timeline
from dmdplanes.duty.library.playlist import read_playlist
from dmdplanes.media.recognize import open_source
from dmdplanes.media.source import ReadContext
from dmdplanes.model import devices
from dmdplanes.model.settings import Settings
from dmdplanes.model.thermal.derating import read_derating
from support import dump_reader
from support.media import counting_video, noise, write_exr

CASES = int(os.environ.get("DMDPLANES_FUZZ_CASES", "150"))
SEED = os.environ.get("DMDPLANES_FUZZ_SEED", "0")
WORDS = [
    *"\"',;\t\n\r\0=[]{}#%:/\\.-e\ufeff\u0663\u00b2\udc80",
    *("0", "-1", "1e99", "1e999", "1e-99", "nan", "inf", "true", "null", "1/0", "1,5", "1.000"),
    *("1:30", "99:99", "0x10", "%00", "file://", ".."),
    *("9" * 5000, "[" * 3000, "a" * 300, "2024-01-01", '"\\ud800"', '"\\u0000"', "{}", "[]", " "),
]
NUMBERS = [0, 1, 2, 63, 64, 2**31, 2**32 - 1, 2**63, 2**64 - 1]
VALUES = [None, True, -1, 0, 1, 3, 17, 8192, 10**30, 0.5, 1e308, "", "x", [], [[]], {}, {"a": 1}]


def mutated_text(text, pick):
    tokens = re.findall(r"\w+|.", text, re.DOTALL)
    for _ in range(pick.randint(1, 3)):
        at, other = pick.randrange(len(tokens)), pick.randrange(len(tokens))
        tokens[at] = pick.choice(
            ["", tokens[other], pick.choice(WORDS), tokens[at] + pick.choice(WORDS)]
        )
    encoding = pick.choice(["utf-8"] * 6 + ["utf-16", "cp1252"])
    data = bytearray("".join(tokens).encode(encoding, "replace"))
    if data and pick.random() < 0.15:
        data[pick.randrange(len(data))] = pick.randrange(256)
    return bytes(data)


def mutated_tree(tree, pick):
    if not isinstance(tree, dict | list) or not tree or pick.random() < 0.1:
        return pick.choice(VALUES)
    copy = tree.copy()
    key = pick.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    if pick.random() < 0.15:
        del copy[key]
    else:
        copy[key] = mutated_tree(copy[key], pick)
    return copy


def mutated_dump(data, pick):
    """With checksums made sound again, or no mutation would get past them."""
    names = "tag", "encoding", "number", "time_ns", "duration_ns", "payload"
    records = [{name: getattr(own, name) for name in names} for own in dump_reader.records(data)]
    record, kind = pick.choice(records), pick.randrange(6)
    if kind < 2:
        header = json.dumps(mutated_tree(json.loads(records[0]["payload"]), pick)).encode()
        # Padded to its old size where it fits, so that the index still holds.
        records[0]["payload"] = header.replace(b" ", b"").ljust(len(records[0]["payload"]))
    elif kind == 2:
        record[pick.choice(["number", "time_ns", "duration_ns", "size"])] = pick.choice(NUMBERS)
    elif kind == 3:
        record.update(tag=pick.choice(records)["tag"], encoding=pick.randrange(3))
    elif kind == 4:
        at = pick.randrange(len(record["payload"]) + 1)
        junk = pick.randbytes(pick.randint(1, 8))
        record["payload"] = record["payload"][:at] + junk + record["payload"][at + len(junk) :]
    else:
        records.insert(pick.randrange(len(records)), record)
    whole = data[:64] + b"".join(dump_reader.record(**own) for own in records)
    return whole[: pick.randrange(len(whole))] if pick.random() < 0.2 else whole


def fuzz(name, original, mutate, read):
    outcomes = Counter()
    for case in range(CASES):
        Path(name).write_bytes(mutate(original, random.Random(f"{SEED} {case}")))
        try:
            read(Path(name))
            outcomes["read"] += 1
        except dmdplanes.Error as error:
            outcomes["out of memory" if "out of memory" in str(error) else "refused"] += 1
        except Exception as error:
            error.add_note(f"case {case} of seed {SEED}, left in {Path(name).absolute()}")
            raise
    assert outcomes.keys() == {"read", "refused"}  # Or the mutations miss the parser.


def use_sequence(**options):
    json.dumps(asdict(timeline(bits=2, **options)), allow_nan=False)


def use_colors(**options):
    bench = dmdplanes.Device("bench", columns=8, rows=2)
    frame = dmdplanes.Renderer(bench, bits=2, **options).frame(noise(2, 8, 3))
    assert np.isfinite(dmdplanes.simulate(frame, lights=options.get("lights"))).all()


SLOTS = [(color, bit, 2**bit) for color in range(3) for bit in range(2)]
TEXTS = {
    "list.csv": (
        'Lobby\npath,plays,seconds\na.mp4,2,\n"b, c.png",,1:30\ndir\\d.mov,40%,\n',
        read_playlist,
    ),
    "list.m3u": ("#EXTM3U\n#EXTINF:5,a\na.mp4\nfile:///b%20c.png\n..\\d.mov\n", read_playlist),
    "curve.csv": (
        "duty;max_array_c\n50/50;70\n75%;62,5\n100;40\n",
        lambda path: read_derating(path).limit_c(0.9),
    ),
    "gamma.csv": (
        "signal,light\n0,0\n0.25,5%\n0.5,0.2\n1,1\n",
        lambda path: use_colors(gamma=path),
    ),
    "lights.csv": (
        "color,x,y,lumens\nred,0.69,0.3,300\nG,0.2,0.7,900 lm\nblue,0.15,0.03,60\n",
        lambda path: use_colors(lights=path, white="d65"),
    ),
    "device.toml": (
        Path(devices.__file__).with_name("dlp3310.toml").read_text(),
        lambda path: use_sequence(device=path),
    ),
    "slots.csv": (
        "color,bit,weight\n" + "".join(f"{','.join(map(str, slot))}\n" for slot in SLOTS),
        lambda path: use_sequence(sequence=path),
    ),
    "slots.json": (
        json.dumps([dict(zip(("color", "bit", "weight"), slot, strict=True)) for slot in SLOTS]),
        lambda path: use_sequence(sequence=path),
    ),
}


@pytest.mark.parametrize("name", TEXTS)
def test_typed_files(name):
    text, read = TEXTS[name]
    fuzz(name, text, mutated_text, read)


@pytest.mark.parametrize("compress", ["none", "zstd"])
@pytest.mark.parametrize("use", ["map", "stream", "duty", "export"])
def test_dumps(tiny_shifted, compress, use):
    options = {"device": tiny_shifted, "bits": 2, "sequence": "binary", "compress": compress}
    dmdplanes.convert(counting_video("in.mkv", 3), "sound.dmdp", gain=1000, **options)

    def replay(source):
        with dmdplanes.open(source) as dump:
            for frame in dump:
                assert frame.duration_s > 0
                dmdplanes.simulate(frame, exposure=(0.1, 0.7))

    uses = {
        "map": replay,
        "stream": lambda path: replay(io.BytesIO(path.read_bytes())),
        "duty": lambda path: dmdplanes.estimate_duty([path], cache=False, threads=1),
        "export": lambda path: dmdplanes.export(path, "out.bin", format="raw", force=True),
    }
    fuzz("in.dmdp", Path("sound.dmdp").read_bytes(), mutated_dump, uses[use])


def mutated_bytes(data, pick):
    """Mostly in the header, where a change reaches our own parsers."""
    data = bytearray(data)
    for _ in range(pick.randint(1, 3)):
        at = pick.randrange(min(len(data), pick.choice([64, 400, len(data)])))
        data[at] = pick.choice([0, 1, 127, 255, pick.randrange(256)])
    return bytes(data)


def sample_media(name):
    stack = noise(12, 10, 5)
    if name.endswith(".mat"):
        savemat(name, {"x": stack, "s": {"y": stack[..., 0]}})
    elif name.endswith(".exr"):
        write_exr(name, stack[..., :3] / 255)
    elif name.endswith(".jxl"):
        Path(name).write_bytes(imagecodecs.jpegxl_encode(stack[..., :3].copy(), effort=1))
    else:
        Image.fromarray(stack[..., :3]).quantize(9).save(name)
    return Path(name).read_bytes()


@pytest.mark.parametrize("name", ["in.bmp", "in.tga", "in.png", "in.exr", "in.jxl", "in.mat"])
def test_images(name):
    def read(path):
        context = ReadContext(Settings.of({}), warn=lambda *_: None)
        for span in open_source(path, context).spans():
            span.load()

    fuzz(name, sample_media(name), mutated_bytes, read)
