from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import dmdplanes
from support.command import refusal, run
from support.media import flat_image, noise, write_image
from support.planes import shown, shown_durations_s

RGB, DEEP = noise(24, 44, 3), noise(24, 44, 3, dtype=np.uint16)


@pytest.mark.parametrize(
    "name", ["a.png", "a.BMP", "a.tif", "a.ppm", "a.webp", "a.tga", "é [1]:2.png"]
)
def test_8_bit_formats_are_exact(tiny, name):
    assert np.array_equal(shown(write_image(name, RGB, lossless=True), tiny), [RGB])


def test_a_wrong_extension(tiny):
    assert np.array_equal(shown(write_image("a.mp4", RGB, format="PNG"), tiny), [RGB])


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.pnm"])
@pytest.mark.parametrize("gray", [False, True])
def test_16_bit_formats_are_exact(tiny, name, gray):
    image = DEEP[..., :1] if gray else DEEP
    cv2.imwrite(name, image[..., ::-1])
    assert (shown(name, tiny, bits=16)[0] == image).all()


@pytest.mark.parametrize(
    ("stored", "options"),
    [
        (DEEP, {"byteorder": ">", "compression": "zlib"}),
        (np.moveaxis(DEEP, 2, 0), {"planarconfig": "separate", "photometric": "rgb"}),
        (DEEP / 65535, {"photometric": "rgb"}),
        ((DEEP / 65535).astype(np.float32), {"photometric": "rgb", "bigtiff": True}),
        (DEEP[::-1], {"extratags": [(274, "H", 1, 4)]}),
    ],
)
def test_kinds_of_tiff(tiny, stored, options):
    tifffile.imwrite("a.tif", stored, **options)
    assert np.array_equal(shown("a.tif", tiny, bits=16), [DEEP])


def test_tiff_where_zero_is_white(tiny):
    tifffile.imwrite("a.tif", 255 - RGB[..., 0], photometric="miniswhite")
    tifffile.imwrite("b.tif", RGB[..., 0] < 128, software="a scanner", metadata=None)
    tifffile.imwrite("own.tif", RGB[..., 0] >= 128)
    gray, binary, own = shown(["a.tif", "b.tif", "own.tif"], tiny)[..., 0]
    assert np.array_equal(own, binary)
    assert np.array_equal(gray, RGB[..., 0])
    assert np.array_equal(binary, 255 * (RGB[..., 0] >= 128))


def test_tiff_pages_of_mixed_sizes_without_thumbnails(tiny):
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(np.full((24, 44), 10, np.uint8))
        tiff.write(np.full((4, 4), 99, np.uint8), subfiletype=1)
        tiff.write(np.full((9, 9, 3), 20 * 257, np.uint16))
    assert shown("a.tif", tiny)[:, 0, 0, 0].tolist() == [10, 20]
    assert dmdplanes.estimate_duty("a.tif", device=tiny).duration_s == 10


@pytest.mark.parametrize("imagej", [False, True])
def test_a_cut_short_tiff_stack_never_passes(tiny, imagej):
    tifffile.imwrite("a.tif", noise(8, 24, 44), imagej=imagej)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:5000])
    assert "damaged" in run("convert", "a.tif", "-o", "out.dmdp", "--device", tiny, expect=1).err


@pytest.mark.parametrize("shape", [(24, 44), (24, 44, 3), (5, 24, 44), (3, 24, 44), (2, 24, 44, 3)])
def test_npy_stacks(tiny, shape):
    stack = noise(*shape)
    np.save("a.npy", np.asfortranarray(stack / 255))
    assert (shown("a.npy", tiny) == stack.reshape(-1, 24, 44, 3 if shape[-1] == 3 else 1)).all()


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.zeros(5), "shape"),
        (np.full((9, 9), -1), "int64"),
        (np.full((9, 9), 65536), "65536"),
        (np.full((9, 9), 256.0), "0..1"),
        (np.full((9, 9), 254.5), "0..1"),
        (np.array([{}]), "cannot be read"),
    ],
)
def test_a_wrong_npy_is_refused(array, cause):
    np.save("a.npy", array)
    assert cause in refusal("convert", "a.npy", "-o", "out.dmdp")


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.png", "a.tif", "lzw.tif", "a.webp"])
def test_exif_orientation(tiny, orientation, name):
    stored = Image.fromarray(RGB.transpose(1, 0, 2) if orientation > 4 else RGB)
    stored.getexif()[274] = orientation
    upright = np.asarray(ImageOps.exif_transpose(stored))
    compression = "tiff_lzw" if name == "lzw.tif" else None
    stored.save(name, exif=stored.getexif(), lossless=True, compression=compression)
    assert np.array_equal(shown(name, tiny), [upright])


def test_palettes_transparency_and_cmyk(tiny):
    indexed = Image.fromarray(RGB[..., 0] % 3)
    indexed.putpalette([255, 255, 255, 0, 0, 0, 200, 60, 30])
    indexed.save("palette.bmp")
    indexed.save("clear.png", transparency=bytes([0, 255, 128]))
    Image.new("CMYK", (44, 24), (255, 0, 255, 0)).save("green.jpg", quality=100)
    write_image("alpha.png", np.dstack([RGB, np.full((24, 44), 51, np.uint8)]))
    cv2.imwrite("deep.png", np.dstack([DEEP[..., ::-1], np.full((24, 44), 13107, np.uint16)]))
    seen = shown(["palette.bmp", "clear.png", "green.jpg", "alpha.png", "deep.png"], tiny)
    colors = np.array([[[255] * 3, [0] * 3, [200, 60, 30]], [[0] * 3, [0] * 3, [100, 30, 15]]])
    assert np.array_equal(seen[:2], colors[:, RGB[..., 0] % 3])
    assert np.abs(seen[2] - [0, 255, 0]).max() <= 1
    assert np.abs(seen[3:] - [RGB / 5, DEEP / 257 / 5]).max() <= 0.51


@pytest.mark.parametrize("name", ["a.gif", "a.png", "a.webp"])
def test_animation_delays(tiny, name):
    first, *rest = (Image.new("RGB", (44, 24), (gray,) * 3) for gray in (0, 60, 120, 180))
    first.save(name, save_all=True, append_images=rest, duration=[0, 10, 20, 500], lossless=True)
    assert shown(name, tiny)[:, 0, 0, 0].tolist() == [0, 60, 120, 180]
    assert shown_durations_s() == [0.1, 0.1, 0.02, 0.5]


def test_an_apngs_default_image_is_not_a_frame(tiny):
    first, *rest = (Image.new("RGB", (44, 24), (gray,) * 3) for gray in (9, 60, 120))
    first.save("a.png", save_all=True, append_images=rest, duration=50, default_image=True)
    assert shown("a.png", tiny)[:, 0, 0, 0].tolist() == [60, 120]


@pytest.mark.parametrize("name", ["run [1]", "run [1]/img_*.png", "run [1]/img_%d.png"])
def test_numbered_images_go_in_natural_order(tiny, name):
    Path("run [1]").mkdir()
    for number in (10, 2, 1, 100):
        flat_image(f"run [1]/img_{number}.png", (number,) * 3)
    for other in ("._img_1.png", "notes.txt", "Thumbs.db"):
        Path("run [1]", other).write_text("not a picture")
    assert shown(name, tiny)[:, 0, 0, 0].tolist() == [1, 2, 10, 100]


@pytest.mark.parametrize("image", [RGB[..., 0] % 2, DEEP[..., 0] >> 4])
def test_unscaled_input_gets_advice_that_works(tiny, image):
    write_image("a.png", image)
    advice = run("convert", "a.png", "-o", "a.dmdp", "--device", tiny, "--gamma", 1).err
    assert "scale it by" in advice
    assert shown("a.png", tiny, gain=advice.split()[-1]).max() == 255


def test_scaled_or_black_input_gets_no_advice(tiny):
    np.save("a.npy", np.stack([RGB[..., 0] % 2, RGB[..., 0]]))
    inputs = ["a.npy", flat_image("black.png", "black"), write_image("bits.png", RGB[..., 0] > 9)]
    assert not run("convert", *inputs, "-o", "a.dmdp", "--device", tiny).err
