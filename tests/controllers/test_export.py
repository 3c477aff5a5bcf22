import json
import os
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from PIL import Image

import dmdplanes
from dmdplanes.controllers.exports import images as image_formats
from support.command import export, refusal, run
from support.controllers import positions_of
from support.media import noise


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
def test_raw_reads_back_by_its_sidecar(make_dump, options):
    mirrors = make_dump()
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


def test_npy_from_python(make_dump):
    mirrors = make_dump(bits=5)
    dmdplanes.export("in.dmdp", "out.npy", format="npy", first=1)
    assert np.array_equal(np.load("out.npy"), np.packbits(mirrors[1:, None], -1))


@pytest.mark.parametrize("suffix", ["png", "bmp"])
def test_image_names_sort_in_order(make_dump, suffix):
    mirrors = make_dump(frames=12, bits=3)
    export(suffix, "out")
    planes = np.array([pixels(path) for path in sorted(Path("out").glob("[!.]*"))])
    assert planes.dtype == bool
    assert np.array_equal(planes, mirrors.reshape(-1, 24, 44))


def test_tiff_is_an_imagej_stack(make_dump):
    planes = make_dump().reshape(-1, 24, 44)
    export("tiff", "out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.imagej_metadata["slices"] == 72
    with Image.open("out.tif") as stack:
        for page, plane in enumerate(planes):
            stack.seek(page)
            assert np.array_equal(stack, 255 * plane)


def test_a_tiff_too_large_for_its_list_of_pages_still_holds_them(make_dump, monkeypatch):
    planes = make_dump().reshape(-1, 24, 44)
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
def test_packed24_of_25_one_bit_patterns(make_dump, output, order):
    planes = make_dump(frames=25, bits=1, mono=True).reshape(25, 24, 44)
    export("packed24", output, *([] if order == "grb" else ["--channel-order", order]))
    if output == "out":
        images = [pixels(path) for path in sorted(Path("out").glob("[!.]*"))]
    else:
        with av.open(output) as video:
            images = [frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)]
    positions = np.concatenate([positions_of(image, order) for image in images])
    assert np.array_equal(positions, np.pad(planes, ((0, 23), (0, 0), (0, 0))))


@pytest.mark.parametrize(("bits", "per_image"), [(8, 3), (5, 4)])
def test_a_pattern_never_spans_two_packed_images(make_dump, bits, per_image):
    patterns = make_dump(bits=bits).reshape(9, bits, 24, 44)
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


def test_force_replaces_an_earlier_export_and_nothing_else(make_dump):
    make_dump(bits=1)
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
def test_a_damaged_frame_leaves_no_export(make_dump, format_name):
    make_dump()
    data = bytearray(Path("in.dmdp").read_bytes())
    data[-1000] ^= 1
    Path("in.dmdp").write_bytes(data)
    before = set(os.listdir())
    outcome = run("export", "in.dmdp", "--format", format_name, "-o", "out", expect=1)
    assert "frame 2 is damaged" in outcome.err
    assert set(os.listdir()) == before
