import csv
import json
import os
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from PIL import Image

import dmdplanes
from dmdplanes.controllers.dlpc900.images import ImageEncoder
from dmdplanes.controllers.exports import images as image_formats
from support.command import refusal, run
from support.controllers import positions_of, read_lut, read_pattern_image
from support.media import noise
from support.variants import each_variant


def export(format_name, output, *options):
    return run("export", "in.dmdp", "--format", format_name, "-o", output, *options)


def pixels(path):
    with Image.open(path) as image:
        return np.asarray(image)


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--flip-x", "--invert"],
        ["--flip-y", "--bit-order=lsb", "--row-align=4"],
        ["--order=slots", "--first=1", "--frames=1", "--flip-x", "--bit-order=lsb", "--invert"],
    ],
)
def test_raw_reads_back_by_its_sidecar(make, options):
    mirrors = make()
    export("raw", "out.raw", *options)
    layout = json.loads(Path("out.raw.json").read_text())
    rows = np.fromfile("out.raw", np.uint8).reshape(layout["frames"], -1, 24, layout["row_bytes"])
    bits = np.unpackbits(rows, -1, bitorder="little" if "--bit-order=lsb" in options else "big")
    assert (layout["row_bytes"], bits[..., 44:].any()) == (
        8 if "--row-align=4" in options else 6,
        False,
    )
    bits = bits[..., :44] ^ ("--invert" in options)
    bits = bits[..., :: -1 if "--flip-y" in options else 1, :: -1 if "--flip-x" in options else 1]
    order = list(np.ndindex(1, 3, 8))
    if "--order=slots" in options:
        mirrors, order = mirrors[1:2], [(0, s["color"], s["bit"]) for s in layout["sequence"]]
        assert (len(order), layout["times_s"], layout["durations_s"]) == (57, [0.04], [0.04])
    assert list(map(tuple, layout["planes"])) == order
    assert np.array_equal(bits, np.stack([mirrors[:, c, b] for _, c, b in order], 1))


def test_npy_from_python(make):
    mirrors = make(bits=5)
    dmdplanes.export("in.dmdp", "out.npy", format="npy", first=1)
    assert np.array_equal(np.load("out.npy"), np.packbits(mirrors[1:, None], -1))


@pytest.mark.parametrize("suffix", ["png", "bmp"])
def test_image_names_sort_in_order(make, suffix):
    mirrors = make(frames=12, bits=3)
    export(suffix, "out")
    planes = np.array([pixels(path) for path in sorted(Path("out").glob("[!.]*"))])
    assert planes.dtype == bool
    assert np.array_equal(planes, mirrors.reshape(-1, 24, 44))


def test_tiff_is_an_imagej_stack(make):
    planes = make().reshape(-1, 24, 44)
    export("tiff", "out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.imagej_metadata["slices"] == 72
    with Image.open("out.tif") as stack:
        for page, plane in enumerate(planes):
            stack.seek(page)
            assert np.array_equal(stack, 255 * plane)


def test_a_tiff_too_large_for_its_list_of_pages_still_holds_them(make, monkeypatch):
    planes = make().reshape(-1, 24, 44)
    export("tiff", "listed.tif")
    assert Path("listed.tif").stat().st_size < len(planes) * (
        24 * 44 + image_formats._TIFF_PAGE_BYTES
    )
    monkeypatch.setattr(image_formats, "_TIFF_PAGE_BYTES", 2**32)
    export("tiff", "out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        assert len(tiff.pages) == 1
        assert np.array_equal(tiff.asarray(), 255 * planes)


@pytest.mark.parametrize(
    ("columns", "options", "before", "stride", "is_quiet"),
    [
        (1920, [], 0, 256, True),
        (1920, ["--stride=240"], 0, 240, True),
        (1024, [], 0, 128, True),
        (1400, [], 1, 176, True),
        (1400, ["--stride=176"], 0, 176, False),
        (1280, [], 0, 160, False),
    ],
)
def test_alp_rows(columns, options, before, stride, is_quiet):
    pattern, device = noise(4, columns) > 127, dmdplanes.Device("own", columns=columns, rows=4)
    dmdplanes.convert(pattern, "in.dmdp", device=device, bits=1, mono=True)
    assert (export("alp", "out.bin", *options).err == "") == is_quiet
    bits = np.unpackbits(np.fromfile("out.bin", np.uint8).reshape(4, stride), 1)
    spare_bits = 8 * before, 8 * (stride - before) - columns
    assert np.array_equal(bits, np.pad(pattern, ((0, 0), spare_bits)))
    assert dmdplanes.compare("in.dmdp", "out.bin")
    refusal("export", "in.dmdp", "--format=alp", "-o", "x.bin", "--stride=127", expect=2)


@pytest.mark.parametrize("output", ["out", "out.mkv", "out.mp4", "out.avi", "out.mov"])
@pytest.mark.parametrize("order", ["grb", "bgr"])
def test_packed24_of_25_one_bit_patterns(make, output, order):
    planes = make(frames=25, bits=1, mono=True).reshape(25, 24, 44)
    export("packed24", output, *([] if order == "grb" else ["--channel-order", order]))
    if output == "out":
        images = [pixels(path) for path in sorted(Path("out").glob("[!.]*"))]
    else:
        with av.open(output) as video:
            images = [frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)]
    positions = np.concatenate([positions_of(image, order) for image in images])
    assert np.array_equal(positions, np.pad(planes, ((0, 23), (0, 0), (0, 0))))


@pytest.mark.parametrize(("bits", "per_image"), [(8, 3), (5, 4)])
def test_a_pattern_never_spans_two_packed_images(make, bits, per_image):
    patterns = make(bits=bits).reshape(9, bits, 24, 44)
    export("packed24", "out")
    images = [positions_of(pixels(path)) for path in sorted(Path("out").glob("[!.]*"))]
    for index, pattern in enumerate(patterns):
        first = index % per_image * bits
        assert np.array_equal(images[index // per_image][first : first + bits], pattern)


def test_the_marker_and_the_contact_sheet():
    np.save("in.npy", np.full((480, 854, 3), (128, 1, 0), np.uint8))
    dmdplanes.convert("in.npy", "in.dmdp", device="dlp2010", gamma=1)
    export("marker", "marker.png")
    for position, plane in enumerate(positions_of(pixels("marker.png"))):
        rows, columns = np.nonzero(plane)
        assert set(rows // 120 * 6 + columns * 6 // 854) == {position}
    export("sheet", "sheet.png")
    sheet = pixels("sheet.png")
    tiles = sheet[len(sheet) // 6 :: len(sheet) // 3, 160 :: sheet.shape[1] // 8]
    assert np.argwhere(tiles.any(2)).tolist() == [[0, 0], [1, 7]]


def test_a_sheet_of_a_stack_shows_each_pattern_in_gray():
    levels = np.arange(12, dtype=np.uint8) * 20
    stack = np.broadcast_to(levels[:, None, None], (12, 480, 854))
    dmdplanes.convert(stack, "in.dmdp", device="dlp2010", gamma=1, mono=True)
    assert export("sheet", "sheet.png", "--first=1", "--frames=99", "--json").json["frames"] == 11
    sheet = pixels("sheet.png")
    tiles = sheet[len(sheet) // 4 :: len(sheet) // 2, 160 :: sheet.shape[1] // 8, 0]
    assert tiles.ravel()[:11].tolist() == levels[1:].tolist()


def encoded(image):
    image = np.array(image)
    planes = np.packbits(image >> np.arange(24)[:, None, None] & 1, -1)
    return bytes(ImageEncoder(*image.shape).encode(planes))


def test_the_encoder_gives_tis_example():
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
def test_dlpc900_plays_back_through_its_table(make, options, leds, exposures):
    mirrors = make(**options)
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


def test_the_table_entry_of_tis_example(make):
    make(frames=1, bits=1, cycle="1,0,0")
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
def test_what_the_dlpc900_cannot_play_is_refused_with_what_would_fit(make, options, cause, fix):
    make(**options)
    line = refusal("export", "in.dmdp", "--format", "dlpc900", "-o", "out")
    assert cause in line
    assert fix in line
    assert not Path("out").exists()
    export("dlpc900", "out", *fix.split())


def test_force_replaces_an_earlier_export_and_nothing_else(make):
    make(bits=1)
    Path("out").mkdir()
    Path("out/notes.txt").touch()
    export("png", "out")
    assert "--force" in refusal("export", "in.dmdp", "--format=png", "-o", "out")
    export("png", "out", "--force", "--frames=1")
    assert len(list(Path("out").glob("[!.]*"))) == 4
    assert "both input" in refusal("export", "in.dmdp", "--format=raw", "-o", "in.dmdp", "--force")
    assert "only raw" in refusal(
        "export", "in.dmdp", "--format=png", "-o", "x", "--row-align=4", expect=2
    )
    assert "no frame 3" in refusal("export", "in.dmdp", "--format=png", "-o", "x", "--first=3")


@pytest.mark.parametrize("format_name", ["raw", "npy", "png", "tiff", "packed24", "dlpc900", "alp"])
def test_a_damaged_frame_leaves_no_export(make, format_name):
    make()
    data = bytearray(Path("in.dmdp").read_bytes())
    data[-1000] ^= 1
    Path("in.dmdp").write_bytes(data)
    before = set(os.listdir())
    outcome = run("export", "in.dmdp", "--format", format_name, "-o", "out", expect=1)
    assert "frame 2 is damaged" in outcome.err
    assert set(os.listdir()) == before
