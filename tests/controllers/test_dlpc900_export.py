"""The DLPC900's pattern images and its table."""

import csv
from pathlib import Path

import numpy as np
import pytest

from dmdplanes.controllers.dlpc900.images import ImageEncoder
from support.command import export, refusal
from support.controllers import read_lut, read_pattern_image
from support.variants import each_variant


def encoded(image):
    image = np.array(image)
    planes = np.packbits(image >> np.arange(24)[:, None, None] & 1, -1)
    return bytes(ImageEncoder(*image.shape).encode(planes))


def test_the_encoder_gives_the_example_in_tis_guide():
    start = [1, 1, 1, 1, 0x010203, 0x040506]
    payload = "04 000001 00 02 010203 040506 02 000000 00 01 06 02 800000 00 01 00"
    assert encoded([[*start, 0, 0], [*start, 0x800000, 0x800000]])[48:] == bytes.fromhex(payload)


@pytest.mark.parametrize(("length", "count"), [(127, "7f"), (128, "8001"), (1920, "800f")])
def test_counts_in_each_kind_of_run(length, count):
    ramp = range(1, length + 1)
    literal = f"00 {count} " + "".join(f"{pixel:06x}" for pixel in ramp)
    payload = f"{count} ffffff {literal} 0001 {count} 000100"  # The literal ends at the row's end.
    assert encoded([[0xFFFFFF] * length, ramp, ramp])[48:] == bytes.fromhex(payload)


@each_variant
def test_random_images_read_back(variant, monkeypatch):
    monkeypatch.setenv("DMDPLANES_ISA", variant)
    random, kinds = np.random.default_rng(0), set()
    for trial in range(300):
        shape = random.integers(1, 6), random.choice([1, 2, 63, 64, 65, 128, 129, 300])
        palette = random.integers(0, 2**24, random.choice([1, 2, 3, 9, 9999]))
        palette = np.array([0, 1 << trial]) if trial < 24 else palette
        image = random.choice(palette, shape).repeat(random.integers(1, 4), 1)[:, : shape[1]]
        data = encoded(image)
        decoded, kind = read_pattern_image(data)
        assert np.array_equal(decoded, image)
        assert len(data) <= 48 + shape[0] * -(-3 * shape[1] // 16) * 16
        kinds.add(kind)
    assert kinds == {0, 2}


@pytest.mark.parametrize(
    ("options", "leds", "exposures"),
    [
        ({}, [1, 2, 4], [20000, 8000, 12000]),
        ({"bits": 5, "color_order": "brg"}, [4, 1, 2], [12000, 20000, 8000]),
        ({"frames": 25, "bits": 1, "mono": True}, [7], [40000]),
        ({"cycle": "0,25,75"}, [2, 4], [10000, 30000]),
    ],
)
def test_dlpc900_plays_back_through_its_table(make_dump, options, leds, exposures):
    mirrors = make_dump(**options)
    export("dlpc900", "out")
    images = [
        read_pattern_image(path.read_bytes())[0] for path in sorted(Path("out").glob("image_*"))
    ]
    entries = read_lut(Path("out/lut.bin").read_bytes())
    assert [(entry[3], entry[1]) for entry in entries] == list(
        zip(leds, exposures, strict=True)
    ) * len(mirrors)
    for number, (index, _, bits, led, image, position) in enumerate(entries):
        planes = images[image] >> position + np.arange(bits)[:, None, None] & 1
        assert index == number
        assert np.array_equal(planes, mirrors[number // len(leds), {1: 0, 2: 1, 4: 2, 7: 0}[led]])
    with open("out/lut.csv", newline="") as table:
        assert [int(row["exposure_us"]) for row in csv.DictReader(table)] == exposures * len(
            mirrors
        )


def test_the_table_entry_is_the_example_in_tis_guide(make_dump):
    make_dump(frames=1, bits=1, cycle="1,0,0")
    export("dlpc900", "out", "--rate", 5000)
    assert Path("out/lut.bin").read_bytes() == bytes.fromhex("00 00 C8 00 00 11 00 00 00 00 00 00")


@pytest.mark.parametrize(
    ("options", "cause", "fix"),
    [
        ({"frames": 17}, "408 planes", "--frames 16"),
        ({"frames": 80, "bits": 5, "mono": True}, "80 patterns in 20 images", "--frames 72"),
        ({"rate": 60}, "3333 us and the DLPC900 needs 4046", "--rate 49"),
        ({"rate": 0.01}, "longest exposure", "--rate 0.03"),
    ],
)
def test_what_the_dlpc900_cannot_play_is_refused_with_what_would_fit(
    make_dump, options, cause, fix
):
    make_dump(**options)
    line = refusal("export", "in.dmdp", "--format", "dlpc900", "-o", "out")
    assert cause in line
    assert fix in line
    assert not Path("out").exists()
    export("dlpc900", "out", *fix.split())
