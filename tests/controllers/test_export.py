import errno
import io
import json
import os
import subprocess
import sys
from contextlib import suppress
from itertools import count
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from PIL import Image

import dmdplanes
from dmdplanes.controllers.exports import images as image_formats
from dmdplanes.system import output as output_files
from support.command import export, refusal, run
from support.controllers import positions_of, read_pattern_image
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


@pytest.mark.parametrize(("order", "rgb"), [("gbr", [30, 10, 20]), ("brg", [20, 30, 10])])
def test_a_channel_order_that_is_not_its_own_inverse(tiny, order, rgb):
    """Its letters name where the first, second and third pattern go."""
    dmdplanes.convert(np.full((24, 44, 3), (10, 20, 30), np.uint8), "in.dmdp", device=tiny, gamma=1)
    export("packed24", "out", "--channel-order", order)
    [path] = Path("out").glob("[!.]*")
    assert (pixels(path) == rgb).all()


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


def test_a_sheet_shows_a_fine_grating_at_one_pixel_to_a_mirror():
    grating = np.broadcast_to(np.arange(854) % 2 == 0, (480, 854))
    dmdplanes.convert(grating, "in.dmdp", device="dlp2010", mono=True, bits=1)
    export("sheet", "sheet.png")
    steps = np.abs(np.diff(pixels("sheet.png")[..., 0].astype(int)))
    assert ((steps == 255).sum(1) == 319).sum() == 64


@pytest.mark.parametrize("shape", [(5, 1), (1, 9), (1, 1), (600, 1)])
def test_devices_of_one_column_or_row(shape):
    patterns = noise(3, *shape, 1) > 127
    device = dmdplanes.Device("thin", rows=shape[0], columns=shape[1])
    dmdplanes.convert(iter(patterns), "in.dmdp", device=device, bits=1, mono=True)
    for name in ("raw", "hex", "npy", "alp"):
        export(name, name, "--flip-x")
        assert dmdplanes.compare("in.dmdp", name), name
    assert dmdplanes.compare("in.dmdp", patterns[..., 0].astype(np.uint8))
    export("packed24", "images")
    assert np.array_equal(positions_of(pixels("images/image_00000.png"))[:3], patterns[..., 0])
    for suffix in ("mkv", "avi", "mp4", "mov"):
        export("packed24", f"out.{suffix}")
        with av.open(f"out.{suffix}") as video:
            image = next(video.decode(video=0)).to_ndarray(format="rgb24")
        assert np.array_equal(positions_of(image)[:3], patterns[..., 0]), suffix
    export("dlpc900", "table")
    image = read_pattern_image(Path("table/image_000.bin").read_bytes())[0]
    assert np.array_equal(image >> 2, patterns[2, ..., 0])
    for name, output in (("sheet", "a.png"), ("marker", "b.png"), ("png", "c"), ("tiff", "d.tif")):
        export(name, output)
    with tifffile.TiffFile("d.tif") as stack:
        assert np.array_equal([page.asarray() for page in stack.pages], 255 * patterns[..., 0])


def test_fewer_patterns_in_each_image(make_dump):
    planes = make_dump(frames=5, bits=1, mono=True, rate=120).reshape(5, 24, 44)
    assert "or --patterns-per-image 2" in export("packed24", "all").err
    assert export("packed24", "out", "--patterns-per-image=2").err == ""
    images = np.array([positions_of(pixels(path)) for path in sorted(Path("out").glob("*.png"))])
    assert np.array_equal(images[:, :2].reshape(6, 24, 44)[:5], planes)
    assert (images[:, 2:].any(), images[2, 1].any()) == (False, False)
    make_dump()
    assert "holds 3, not 4" in export("packed24", "x", "--patterns-per-image=4", expect=1).err


@pytest.mark.parametrize("name", ["npy", "raw", "png"])
def test_ctrl_c_never_leaves_planes_with_another_exports_sidecar(make_dump, monkeypatch, name):
    """It is interrupted before and after each call that changes a name, in turn."""
    make_dump(bits=1, mono=True)

    def frames_written():
        if name == "png":
            return len(list(Path("out").glob("*.png")))
        return len(np.load("out")) if name == "npy" else Path("out").stat().st_size // (24 * 6)

    def interrupted(call):
        def wrapper(*arguments, **keywords):
            count_down()
            call(*arguments, **keywords)
            count_down()

        return wrapper

    def count_down():
        if next(calls) == turn:
            raise KeyboardInterrupt

    outcomes = set()
    for turn in range(99):
        dmdplanes.export("in.dmdp", "out", format=name, force=True)
        with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
            calls = count()
            for method in ("replace", "unlink"):
                patch.setattr(Path, method, interrupted(getattr(Path, method)))
            dmdplanes.export("in.dmdp", "out", format=name, force=True, first=1)
        assert json.loads(Path("out.json").read_text())["frames"] == frames_written(), turn
        outcomes.add(frames_written())
        if next(calls) <= turn:
            break
    assert outcomes == {2, 3}


def test_the_next_export_clears_what_a_killed_one_left(make_dump):
    make_dump(bits=1, mono=True)
    script = (
        "import os, dmdplanes, dmdplanes.system.progress as progress\n"
        "with progress.watching_progress(lambda *_: os._exit(9)):\n"
        "    dmdplanes.export('in.dmdp', 'out', format='bmp')"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 9
    assert list(Path().rglob("*.bmp"))
    export("png", "out")
    assert [path.name for path in Path().rglob(".*")] == [".dmdplanes-export.json"]
    assert not list(Path().rglob("*.bmp"))


def test_the_next_export_clears_what_a_killed_one_had_moved_in(make_dump):
    make_dump(frames=3, bits=1, mono=True)
    script = (
        "import os, pathlib, dmdplanes\n"
        "def move(old, new):\n"
        "    os.replace(old, new)\n"
        "    if len(list(new.parent.glob('*.bmp'))) == 2:\n"
        "        os._exit(9)\n"
        "pathlib.Path.replace = move\n"
        "dmdplanes.export('in.dmdp', 'out', format='bmp')"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 9
    edited, _ = Path("out").glob("*.bmp")
    edited.write_bytes(b"mine now")
    export("png", "out")
    assert list(Path().rglob("*.bmp")) == [edited]


def test_a_name_with_no_room_for_its_sidecar_is_written_without_one(make_dump):
    planes = make_dump()
    name = "a" * (os.pathconf(".", "PC_NAME_MAX") - 1)
    assert "holds planes alone" in export("npy", name).err
    assert len(np.load(name)) == len(planes)


def test_a_tiff_that_cannot_grow_names_the_cause():
    resource = pytest.importorskip("resource")
    device = dmdplanes.Device("big", rows=200, columns=200)
    dmdplanes.convert(np.zeros((2, 2), bool), "in.dmdp", device=device)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, before[1]))
    try:
        with pytest.raises(dmdplanes.Error, match="too large"):
            dmdplanes.export("in.dmdp", "out.tif", format="tiff")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("room_bytes", [100, 6000])
@pytest.mark.parametrize(
    "command",
    [
        *(f"export in.dmdp --format packed24 -o out.{own}" for own in ("mkv", "avi", "mp4", "mov")),
        *(f"export in.dmdp --format {own} -o out" for own in ("tiff", "npy", "hex", "raw")),
        "export in.dmdp --format sheet -o out.png",
        "sequence --bits 1 --mono -o out.pdf",
    ],
)
def test_a_full_disk_is_one_line_and_leaves_nothing(
    make_dump, monkeypatch, capfd, command, room_bytes
):
    class Filling(io.FileIO):
        def write(self, data):
            if self.tell() + len(data) > room_bytes:
                raise OSError(errno.ENOSPC, "")
            return super().write(data)

    make_dump()
    before = set(os.listdir())
    opener = lambda path, _: io.BufferedRandom(Filling(path, "w+"), 512)  # noqa: E731
    monkeypatch.setattr(output_files, "_open_locked", opener)
    assert "no space left" in refusal(*command.split())
    assert (set(os.listdir()), capfd.readouterr().err) == (before, "")
