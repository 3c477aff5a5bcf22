"""Many pictures in one file or folder: TIFF, arrays, zips and slices."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import dmdplanes
from support.command import refusal, run
from support.media import counting_video, flat_image, noise, write_image
from support.planes import shown

STACK = noise(6, 24, 44)
ON = STACK > 127
GRAY = {"photometric": "minisblack"}


@pytest.mark.parametrize("dtype", ["u1", "<u2", ">u2", "f4"])
@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "truncate": True},
        {"truncate": True},
        {"planarconfig": "separate"},
        {"planarconfig": "separate", "compression": "zlib"},
        {"volumetric": True},
        {"volumetric": True, "tile": (2, 16, 16), "compression": "zstd"},
        {"compression": "zstd"},
        {"compression": "lzw", "predictor": True},
        {"compression": "packbits"},
        {"ome": True},
        {"bigtiff": True, "metadata": None},
    ],
    ids=str,
)
def test_layouts_of_a_tiff_stack(tiny, options, dtype):
    scale = {"u1": 1, "f4": 1 / 255}.get(dtype, 257)
    tifffile.imwrite("a.tif", (STACK.astype(float) * scale).astype(dtype), **GRAY, **options)
    assert np.array_equal(shown("a.tif", tiny)[..., 0], STACK)


def test_color_stacks_with_one_listed_page(tiny):
    stack = noise(3, 24, 44, 3)
    tifffile.imwrite("a.tif", stack, imagej=True, truncate=True)
    assert np.array_equal(shown("a.tif", tiny), stack)
    ramp = np.arange(256, dtype=np.uint16) * 257
    palette = np.stack([ramp, ramp[::-1], 0 * ramp])
    tifffile.imwrite("b.tif", STACK, imagej=True, truncate=True, colormap=palette)
    assert np.array_equal(shown("b.tif", tiny), np.stack([STACK, ~STACK, 0 * STACK], axis=-1))


def test_gray_pictures_as_the_samples_of_each_pixel(tiny):
    tifffile.imwrite("a.tif", np.moveaxis(STACK, 0, 2), **GRAY, planarconfig="contig")
    assert np.array_equal(shown("a.tif", tiny)[..., 0], STACK)


@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"compression": "zlib"}])
def test_a_bool_stack_is_what_tifffile_gives(tiny, options):
    tifffile.imwrite("a.tif", ON, **options)
    assert np.array_equal(shown("a.tif", tiny)[..., 0], 255 * tifffile.imread("a.tif"))


@pytest.mark.parametrize("compression", ["raw", "group4", "tiff_lzw"])
def test_pillows_one_bit_tiff(tiny, compression):
    write_image("a.tif", ON[0], compression=compression)
    assert np.array_equal(shown("a.tif", tiny)[0, ..., 0], 255 * ON[0])


def test_shapes_that_tifffile_had_to_guess_at_get_a_notice(tiny):
    tifffile.imwrite("three.tif", STACK[:3], photometric="rgb", planarconfig="separate")
    tifffile.imwrite("last.tif", np.moveaxis(STACK, 0, 2))
    assert "minisblack" in run("duty", "three.tif", "--device", tiny).err
    assert "(H, W, N)" in run("duty", "last.tif", "--device", tiny).err


@pytest.mark.parametrize(
    "options", [{"imagej": True, "truncate": True}, {"truncate": True}, {"volumetric": True}]
)
def test_a_cut_stack_with_one_listed_page_never_passes(tiny, options):
    tifffile.imwrite("a.tif", STACK, **options)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:5000])
    assert "cut short" in run("convert", "a.tif", "-o", "out.dmdp", "--device", tiny, expect=1).err


def test_threads_skip_exactly_the_cut_stacks(tiny):
    Path("lib").mkdir()
    paths = [Path("lib", f"{number}.tif") for number in range(12)]
    for number, path in enumerate(paths):
        with tifffile.TiffWriter(path) as tiff:
            for image in noise(8, 24, 44, seed=number):
                tiff.write(image, metadata=None)
        if number % 2:
            with tifffile.TiffFile(path) as tiff:
                end = tiff.pages[5].offset + (0, 40, 400)[number % 3]
            path.write_bytes(path.read_bytes()[:end])
    for _ in range(5):
        options = "--device", tiny, "--threads", 4, "--no-cache", "--json"
        result = run("duty", "lib", *options, expect=3).json
        assert result["skipped"] == [str(path) for path in paths[1::2]]
        assert result["frames"] == 48


def holding(kind, stack):
    if kind == "memory":
        return stack
    write = {"npy": np.save, "npz": np.savez_compressed, "tif": tifffile.imwrite}[kind]
    write(f"a.{kind}", stack)
    return f"a.{kind}"


@pytest.mark.parametrize("kind", ["memory", "npy", "npz", "tif"])
@pytest.mark.parametrize(
    ("dtype", "white"),
    [("i8", 1), ("i1", 1), ("u4", 255), (">i2", 255), ("i4", 65535), ("f8", 255), ("f4", 1)],
)
def test_white_is_decided_once_for_a_whole_array(tiny, kind, dtype, white, caplog):
    """The first picture holds only 0 and 1, whatever the others do."""
    stack = np.rint(STACK / 255 * white)
    stack[0] = ON[0]
    seen = shown(holding(kind, stack.astype(dtype)), tiny, bits=16)[..., 0]
    assert np.array_equal(seen, stack * (65535 // white))
    assert ("255" in caplog.text) == (dtype == "f8")


def test_a_renderer_stays_strict(tiny):
    with pytest.raises(dmdplanes.Error, match="int64"):
        dmdplanes.Renderer(device=tiny).render(ON[0].astype(np.int64))


@pytest.mark.parametrize("kind", ["memory", "npy", "npz"])
def test_a_stack_in_matlabs_order(tiny, kind, caplog):
    assert np.array_equal(shown(holding(kind, np.moveaxis(STACK, 0, 2)), tiny)[..., 0], STACK)
    assert "taken for (H, W, N)" in caplog.text


@pytest.mark.parametrize(("shape", "is_told"), [((50, 40, 30), True), ((50, 30, 40), False)])
def test_a_stack_that_is_likelier_in_numpys_order(tiny, shape, is_told, caplog):
    assert len(shown(noise(*shape), tiny)) == 50
    assert ("(H, W, N)" in caplog.text) == is_told


def test_the_arrays_of_an_npz_play_in_the_order_saved(tiny, caplog):
    np.savez("a.npz", z=STACK[:2], exposure_us=np.arange(6), a=STACK[2])
    assert np.array_equal(shown("a.npz", tiny)[..., 0], STACK[:3])
    assert "2 arrays" in caplog.text
    assert "exposure_us" in caplog.text
    np.savez("b.npz", exposure_us=np.arange(6))
    assert "holds no image" in refusal("duty", "b.npz")


def png_bytes(gray):
    file = io.BytesIO()
    Image.new("L", (44, 24), gray).save(file, "PNG")
    return file.getvalue()


def write_zip(name, members):
    with zipfile.ZipFile(name, "w") as archive:
        for member, data in members.items():
            archive.writestr(member, data)
    return name


@pytest.mark.parametrize("name", ["a.zip", "job.sl1"])
def test_a_zip_of_slices(tiny, name, caplog):
    members = {f"job/{number}.png": png_bytes(number) for number in (10, 2, 1)}
    members |= {"20.png": png_bytes(0), "job/run.gcode": b"G1", "job/odd.dat": b"\1\2"}
    members |= {"__MACOSX/job/._1.png": b"\0", "thumbnail/400x400.png": png_bytes(99)}
    assert shown(write_zip(name, members), tiny)[:, 0, 0, 0].tolist() == [0, 1, 2, 10]
    assert "odd.dat" in caplog.text
    assert "400x400.png" in caplog.text
    assert "gcode" not in caplog.text


def test_a_zip_that_would_lose_a_picture_is_refused(tiny):
    good = {"1.png": png_bytes(1)}
    write_zip("bad.zip", good | {"2.png": png_bytes(2)[:60]})
    write_zip("empty.zip", good | {"2.png": b""})
    write_zip("video.zip", good | {"2.mkv": counting_video("2.mkv").read_bytes()})
    Path("cut.zip").write_bytes(Path("bad.zip").read_bytes()[:-30])
    Path("flipped.zip").write_bytes(
        Path(write_zip("flipped.zip", good)).read_bytes().replace(b"IEND", b"IENd")
    )
    for name in ("bad.zip/2.png", "empty.zip/2.png", "video.zip/2.mkv", "cut.zip", "flipped.zip"):
        assert name in refusal("duty", name.split("/")[0], "--device", tiny).replace("\\", "/")


@pytest.mark.parametrize("name", ["job", "job/*"])
def test_what_is_no_picture_is_passed_over(tiny, name, caplog):
    Path("job").mkdir()
    flat_image("job/1.png", (9, 9, 9))
    Path("job/2").write_bytes(png_bytes(2))
    for other, data in {"Icon\r": b"", "job.gcode": b"G1 Z5\n", "music.mp3": b"ID3"}.items():
        Path("job", other).write_bytes(data)
    assert shown(name, tiny)[:, 0, 0, 0].tolist() == [9, 2]
    assert not caplog.text
    Path("job/3").touch()
    Path("job/4.slice").write_bytes(bytes(range(7, 99)))
    assert dmdplanes.estimate_duty(name, device=tiny).skipped == []
    assert "'3', '4.slice'" in caplog.text


@pytest.mark.parametrize("data", [b"", b"junk"])
def test_a_slice_that_cannot_be_read_is_never_passed_over(tiny, data):
    Path("job").mkdir()
    flat_image("job/1.png", "red")
    Path("job/2.png").write_bytes(data)
    assert "2.png" in run("convert", "job", "-o", "out.dmdp", "--device", tiny, expect=1).err


def test_a_zip_beside_slices_gets_a_notice_and_a_pdf_is_no_video(tiny, caplog):
    Path("job").mkdir()
    flat_image("job/1.png", "red")
    write_zip("job/job.zip", {"1.png": png_bytes(9)})
    assert len(shown("job", tiny)) == 2
    assert "job.zip" in caplog.text
    assert "PDF" in refusal("duty", flat_image("a.pdf", "red"))


def test_a_folder_of_headerless_frames(tiny):
    Path("job").mkdir()
    for number, image in enumerate(STACK):
        image.tofile(f"job/{number}.bin")
    assert np.array_equal(shown("job", tiny, raw="44x24:gray")[..., 0], STACK)


@pytest.mark.parametrize("count", [3, 4])
def test_patterns_that_pass_for_channels_get_a_notice(tiny, count, caplog):
    dmdplanes.convert(np.ones((24, 44, count), bool), "a.dmdp", device=tiny)
    assert "taken for one color picture" in caplog.text


def write_folder(name, files):
    for path, data in files.items():
        Path(name, path).parent.mkdir(parents=True, exist_ok=True)
        Path(name, path).write_bytes(data)
    return name


@pytest.mark.parametrize("write", [write_zip, write_folder])
@pytest.mark.parametrize(
    ("slices", "previews"),
    [
        ("part0000{}.png", ["thumbnail/thumbnail400x400.png", "thumbnail/800x480.png"]),
        ("{}.png", ["3d.png"]),
        ("job/{}.png", ["job/preview.png", "job/preview_cropping.png"]),
        ("slice/000{}.png", ["preview/huge.png", "preview/tiny.png"]),
        ("{}.png", ["Preview_Top.png", "Preview_FLT_48.png", "Thumbnail1.png", "cube_preview.png"]),
        ("layer_images/layer_{}.png", ["preview_images/preview_0.png"]),
    ],
)
def test_a_slicers_previews_are_no_slices(tiny, write, slices, previews, caplog):
    files = {slices.format(n): png_bytes(255) for n in (1, 2)} | dict.fromkeys(
        previews, png_bytes(0)
    )
    duty = dmdplanes.estimate_duty(write("plate", files), device=tiny)
    assert (duty.frames, duty.mean_on) == (2, 1)
    assert "preview" in caplog.text


@pytest.mark.parametrize(
    "names",
    [
        ["preview.png", "menu.png", "ad1.png"],
        ["3d.png", "ad1.png", "menu2.png"],
        ["preview1.png", "preview2.png"],
    ],
)
def test_a_picture_that_is_only_named_like_a_preview_counts(tiny, names):
    assert len(shown(write_folder("ads", dict.fromkeys(names, png_bytes(9))), tiny)) == len(names)


@pytest.mark.parametrize("write", [write_zip, write_folder])
def test_a_file_servers_own_folders_are_no_content(tiny, write):
    own = ["#recycle", "#snapshot", "@Recycle", "@Recently-Snapshot", "@eaDir", "~snapshot", ".zfs"]
    own += ["$RECYCLE.BIN", "RECYCLER", "System Volume Information", "lost+found", "trashbox"]
    own += ["Network Trash Folder", "@GMT-2024.01.01-00.00.00", "@__thumb", "@sharebin"]
    content = ["#1 hits", "@home", "snapshots", "recycling", "@snapchat"]
    files = {
        f"share/{folder}/a.png": png_bytes(255 * (folder in content)) for folder in own + content
    }
    duty = dmdplanes.estimate_duty(write("server", files), device=tiny)
    assert (duty.frames, duty.mean_on) == (len(content), 1)
