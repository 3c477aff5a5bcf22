"""What phones, cameras and renderers write: HEIC, AVIF, EXR, and color profiles."""

import struct
import subprocess
from fractions import Fraction
from pathlib import Path

import av
import cv2
import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image, ImageCms, PngImagePlugin

import dmdplanes
from support.command import PROCESS, refusal, run
from support.media import noise, write_exr, write_image
from support.planes import dump_pictures, shown, srgb_light

RGB = noise(24, 44, 3)
LOSSLESS = {"quality": -1, "chroma": 444, "matrix_coefficients": 0}
ORANGE = np.array([200, 60, 40])
# Linear sRGB to linear Display P3 and to linear Adobe RGB (1998).
TO_P3 = [[0.8225, 0.1775, 0], [0.0332, 0.9668, 0], [0.0171, 0.0724, 0.9105]]
TO_ADOBE = [[0.7152, 0.2848, 0], [0, 1, 0], [0, 0.0412, 0.9588]]
ADOBE_GAMMA = 563 / 256


def flat(color, dtype=np.uint8):
    return np.rint(np.full((24, 44, 3), color) * np.iinfo(dtype).max).astype(dtype)


def write_heic(name, *images, **options):
    heif = pillow_heif.HeifFile()
    for image in images:
        mode = {2: "L", 3: "RGB", 4: "RGBA"}[image.shape[2] if image.ndim == 3 else 2]
        mode = mode if image.itemsize == 1 else f"{mode};16".replace("L", "I")
        heif.add_frombytes(mode, image.shape[1::-1], image.tobytes())
    heif.save(name, **LOSSLESS | options)
    return name


def light_at_center(name, device, **options):
    return shown(name, device, **{"gamma": 2.2, "bits": 12} | options)[0, 12, 22] / 4095


def test_heic_with_several_images_alpha_and_a_crop(tiny):
    """Its encoder pads a picture this small to 64x64, and crops it again."""
    alpha = np.full((24, 44), 51, np.uint8)
    write_heic("a.heic", np.dstack([RGB, alpha]), flat(1), RGB[..., 0], thumbnails=[16])
    seen = shown("a.heic", tiny)
    assert np.abs(seen - [RGB / 5, flat(1), np.dstack([RGB[..., 0]] * 3)]).max() <= 0.51
    assert dmdplanes.estimate_duty("a.heic", device=tiny).duration_s == 15


def test_a_tiled_heic():
    image = np.kron(noise(3, 4, 3), np.ones((50, 60, 1), np.uint8))
    write_heic("a.heic", image, tile_size=64)
    assert b"grid" in Path("a.heic").read_bytes()
    Path("own.toml").write_text("columns = 240\nrows = 150")
    assert np.array_equal(shown("a.heic", "own.toml"), [image])


@pytest.mark.parametrize("orientation", [2, 3, 6, 7])
@pytest.mark.parametrize("name", ["a.heic", "a.avif"])
def test_a_turned_phone_photo(tiny, name, orientation):
    upright = np.kron(np.array([[255, 160], [80, 0]], np.uint8), np.ones((12, 22), np.uint8))
    stored = {2: upright[:, ::-1], 3: upright[::-1, ::-1], 6: np.rot90(upright)}.get(
        orientation, upright[::-1, ::-1].T
    )
    exif = Image.Exif()
    exif[274] = orientation
    if name == "a.heic":
        write_heic(name, np.dstack([stored] * 3), exif=exif.tobytes())
    else:
        write_image(name, np.dstack([stored] * 3), exif=exif, quality=100)
    assert np.abs(shown(name, tiny)[0, ..., 1] - upright).max() <= 2


@pytest.mark.parametrize("shape", [(24, 44), (24, 44, 3)])
def test_a_deep_heic_keeps_its_depth(tiny, shape):
    codes = noise(*shape, dtype=np.uint16) >> 6
    write_heic("a.heic", codes << 6)
    assert (shown("a.heic", tiny, bits=10)[0] == codes.reshape(24, 44, -1)).all()


def with_png_chunk(name, codes, kind, data):
    whole = cv2.imencode(".png", codes[..., ::-1])[1].tobytes()
    with Path(name).open("wb") as file:
        file.write(whole[:33])
        PngImagePlugin.putchunk(file, kind, data)
        file.write(whole[33:])


def write_tagged(name, signal, primaries, transfer):
    deep = flat(signal, np.uint16)
    if name.endswith(".heic"):
        write_heic(name, deep, color_primaries=primaries, transfer_characteristics=transfer)
    elif name.endswith(".png"):
        with_png_chunk(name, deep, b"cICP", bytes([primaries, transfer, 0, 1]))
    else:
        data = bytearray(imagecodecs.avif_encode(deep >> 6, level=100, bitspersample=10))
        at = data.index(b"nclx") + 4
        data[at : at + 4] = struct.pack(">HH", primaries, transfer)
        Path(name).write_bytes(data)
    return name


@pytest.mark.parametrize(("transfer", "signal", "nits"), [(16, 0.4279, 45), (18, 0.5202, 55)])
@pytest.mark.parametrize("name", ["a.heic", "a.avif", "a.png"])
def test_hdr_stills_are_tone_mapped(tiny, name, transfer, signal, nits, caplog):
    light = light_at_center(write_tagged(name, signal, 9, transfer), tiny)
    assert light == pytest.approx([nits / 203] * 3, abs=0.015)
    assert "HDR" in caplog.text


@pytest.mark.parametrize("name", ["a.heic", "a.avif", "a.png"])
def test_display_p3_by_its_tags(tiny, name):
    stored = 1.055 * (TO_P3 @ srgb_light(ORANGE / 255)) ** (1 / 2.4) - 0.055
    write_tagged(name, stored, 12, 13)
    assert light_at_center(name, tiny) == pytest.approx((ORANGE / 255) ** 2.2, abs=0.003)
    assert light_at_center(name, tiny, profile="ignore") == pytest.approx(stored**2.2, abs=0.003)


@pytest.mark.parametrize(
    ("tag", "primaries", "white"),
    [
        (5, [0.64, 0.33, 1, 0.29, 0.60, 1, 0.15, 0.06, 1], [0.3127, 0.3290, 1]),
        (6, [0.63, 0.34, 1, 0.31, 0.595, 1, 0.155, 0.07, 1], [0.3127, 0.3290, 1]),
        (11, [0.68, 0.32, 1, 0.265, 0.69, 1, 0.15, 0.06, 1], [0.314, 0.351, 1]),
    ],
    ids=["PAL", "NTSC", "DCI-P3"],
)
def test_rarer_primaries_by_their_tags_are_as_little_cms_converts_them(tiny, tag, primaries, white):
    stored = np.array([0.8, 0.45, 0.3])
    own = imagecodecs.cms_profile("rgb", whitepoint=white, primaries=primaries, gamma=2.2)
    options = {"colorspace": "rgb", "outcolorspace": "rgb", "intent": 1}
    srgb = imagecodecs.cms_transform(
        np.float32([[stored]]), own, imagecodecs.cms_profile("srgb"), **options
    )
    light = light_at_center(write_tagged("a.png", stored, tag, 4), tiny)
    assert light == pytest.approx(srgb.ravel() ** 2.2, abs=0.001)


def adobe_rgb_profile():
    primaries = [0.64, 0.33, 1, 0.21, 0.71, 1, 0.15, 0.06, 1]
    return imagecodecs.cms_profile(
        "rgb", whitepoint=[0.3127, 0.3290, 1], primaries=primaries, gamma=ADOBE_GAMMA
    )


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.webp", "a.tif", "a.heic", "deep.tif"])
def test_an_icc_profile_is_applied_unless_it_is_to_pass_through(tiny, name):
    stored, icc = (TO_ADOBE @ srgb_light(ORANGE / 255)) ** (1 / ADOBE_GAMMA), adobe_rgb_profile()
    if name == "deep.tif":
        tifffile.imwrite(name, flat(stored, np.uint16), iccprofile=icc)
    elif name == "a.heic":
        write_heic(name, flat(stored), icc_profile=icc)
    else:
        quality = {"quality": 100} if name == "a.jpg" else {"lossless": True}
        write_image(name, flat(stored), icc_profile=icc, **quality)
    slack = 0.0005 if name == "deep.tif" else 0.01
    assert light_at_center(name, tiny) == pytest.approx((ORANGE / 255) ** 2.2, abs=slack)
    assert light_at_center(name, tiny, profile="ignore") == pytest.approx(stored**2.2, abs=slack)
    assert shown(name, tiny)[0, 12, 22] == pytest.approx(stored * 255, abs=1)


def test_srgb_gray_and_damaged_profiles_change_no_bit(tiny, caplog):
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    gray = imagecodecs.cms_profile("gray", gamma=1.0)
    for image, icc in [(RGB, srgb), (RGB[..., 0], gray), (RGB, adobe_rgb_profile()[:200])]:
        assert not caplog.text
        expected = shown(write_image("plain.png", image), tiny, gamma=2.2)
        assert np.array_equal(
            shown(write_image("a.png", image, icc_profile=icc), tiny, gamma=2.2), expected
        )
    assert "profile is damaged" in caplog.text


def test_png_frames_with_a_profile_in_a_video(tiny):
    """In a process of its own, since the fault that this guards against is a crash."""
    data = write_image("a.png", RGB, icc_profile=adobe_rgb_profile()).read_bytes()
    with av.open("in.mov", "w") as container:
        stream = container.add_stream("png", 25, width=44, height=24, pix_fmt="rgb24")
        stream.set_display_rotation(180)
        for index in range(30):
            packet = av.Packet(data)
            packet.stream, packet.time_base = stream, Fraction(1, 25)
            packet.pts = packet.dts = index
            container.mux(packet)
    options = ["--device", tiny, "--gamma=1"]
    subprocess.run([*PROCESS, "convert", "in.mov", "-o", "out.dmdp", *options], check=True)
    assert (dump_pictures("out.dmdp") == RGB[::-1, ::-1]).all()


def test_profile_ignore_is_noticed_where_it_has_no_effect(tiny):
    write_image("plain.png", RGB)
    write_image("adobe.png", RGB, icc_profile=adobe_rgb_profile())
    options = "--device", tiny, "--profile", "ignore"
    assert "--profile" in run("duty", "plain.png", *options).err
    assert "--profile" not in run("duty", "adobe.png", *options).err


@pytest.mark.parametrize("gamma", [1, 2.2, 2.6, "srgb"])
@pytest.mark.parametrize("options", [{}, {"format": "half", "compression": "zip16"}])
def test_exr_holds_light_whatever_the_gamma(tiny, gamma, options, caplog):
    light = RGB / 255
    seen = shown(write_exr("a.exr", light, **options), tiny, gamma=gamma, bits=12)
    assert np.abs(seen[0] / 4095 - light).max() < 0.001
    assert "a.exr" not in caplog.text


@pytest.mark.parametrize("codec", ["exr", "hdr"])
def test_light_over_white_clips_with_a_notice(tiny, codec, caplog):
    name = write_exr(f"a.{codec}", np.full((24, 44, 3), [4, 0.5, 0.25]), codec)
    assert light_at_center(name, tiny) == pytest.approx([1, 0.5, 0.25], abs=0.02)
    assert "4 times white" in caplog.text


@pytest.mark.parametrize("name", ["a.heic", "a.avif", "a.exr", "a.webp", "a.jpg", "a.png"])
@pytest.mark.parametrize("share", [0.05, 0.6, 0.95])
def test_a_cut_photo_is_refused(name, share):
    image = noise(64, 64, 3)
    write = {"a.heic": write_heic, "a.exr": write_exr}.get(name, write_image)
    write(name, image / 255 if name == "a.exr" else image)
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: int(len(data) * share)])
    said = refusal("convert", name, "-o", "out.dmdp")
    assert name in said
    assert "H.264" not in said
