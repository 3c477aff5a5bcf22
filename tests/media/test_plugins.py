"""imageio's plugins, and what the process has told Pillow."""

import struct
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from imageio.config import PluginConfig, known_plugins
from imageio.core.request import InitializationError
from imageio.core.v3_plugin_api import ImageProperties, PluginV3
from PIL import Image, ImageFile

import dmdplanes
from dmdplanes.media.stills import writing
from support.command import refusal
from support.media import (
    counting_video,
    noise,
    noise_animation,
    noise_video,
    write_image,
)
from support.planes import shown

RGB = noise(24, 44, 3)


class LabPlugin(PluginV3):
    """A made-up format: LAB1, then the number, height and width of gray pictures."""

    def __init__(self, request):
        super().__init__(request)
        if request.get_file().read(4) != b"LAB1":
            raise InitializationError
        self.shape = struct.unpack("3I", request.get_file().read(12))

    def properties(self, index):
        return ImageProperties(self.shape, np.uint8, n_images=self.shape[0], is_batch=True)

    def read(self, index):
        self.request.get_file().seek(16)
        return np.frombuffer(self.request.get_file().read(), np.uint8).reshape(self.shape)[index]


def test_an_installed_plugin_needs_no_code_of_ours(tiny, monkeypatch):
    stack = noise(3, 24, 44)
    Path("a.lab").write_bytes(b"LAB1" + struct.pack("3I", *stack.shape) + stack.tobytes())
    Path("huge.lab").write_bytes(b"LAB1" + struct.pack("3I", 1, 40_000, 40_000))
    assert "not a readable" in refusal("duty", "a.lab")
    monkeypatch.setitem(sys.modules, "lab_plugin", sys.modules[__name__])
    monkeypatch.setitem(known_plugins, "lab", PluginConfig("lab", "LabPlugin", "lab_plugin"))
    assert np.array_equal(shown("a.lab", tiny)[..., 0], stack)
    assert "over the limit" in refusal("duty", "huge.lab")


def dicom_bytes(stack):
    def element(group, number, kind, value):
        size = struct.pack("<xxI" if kind == "OW" else "<H", len(value))
        return struct.pack("<HH", group, number) + kind.encode() + size + value

    shorts = {2: 1, 0x10: stack.shape[1], 0x11: stack.shape[2], 0x100: 16, 0x101: 16, 0x103: 0}
    image = {number: ("US", struct.pack("<H", value)) for number, value in shorts.items()}
    image |= {4: ("CS", b"MONOCHROME2 "), 8: ("IS", b"%-2d" % len(stack))}
    return b"".join(
        [
            bytes(128) + b"DICM" + element(2, 0x10, "UI", b"1.2.840.10008.1.2.1\0"),
            *(element(0x28, number, *image[number]) for number in sorted(image)),
            element(0x7FE0, 0x10, "OW", stack.astype("<u2").tobytes()),
        ]
    )


@pytest.mark.filterwarnings("ignore:The legacy `DICOM` plugin")  # Used if pydicom is missing.
@pytest.mark.parametrize("name", ["a.dcm", "IM0001"])
@pytest.mark.parametrize("count", [1, 3])
def test_dicom(tiny, name, count):
    stack = noise(count, 24, 44, dtype=np.uint16)
    Path(name).write_bytes(dicom_bytes(stack))
    assert np.array_equal(shown(name, tiny, bits=16)[..., 0], stack)


@pytest.mark.parametrize("name", ["a.qoi", "a.pcx", "a.sgi", "a.jp2"])
def test_rarer_formats(tiny, name):
    assert np.array_equal(shown(write_image(name, RGB), tiny), [RGB])


@pytest.mark.parametrize("in_container", [False, True])
def test_an_animated_jpeg_xl_is_refused(in_container):
    frames = np.stack([RGB] * 3)
    Path("a.jxl").write_bytes(imagecodecs.jpegxl_encode(frames, usecontainer=in_container))
    assert "animated JPEG XL" in refusal("duty", "a.jxl")


def test_a_missing_plugin_is_named(monkeypatch):
    for module in ("rawpy", "SimpleITK"):
        monkeypatch.setitem(sys.modules, module, None)
    Path("a.nii").write_bytes(b"\x5c\1\0\0" + bytes(400))
    tifffile.imwrite("a.dng", RGB)
    for name, package in {"a.dng": "rawpy", "a.nii": "SimpleITK"}.items():
        assert f"pip install {package}" in refusal("duty", name)


@pytest.mark.parametrize("name", ["imageio:chelsea.png", "<screen>", "~", "<bytes>.png"])
def test_a_name_means_nothing_to_imageio(tiny, name):
    Path(name).write_bytes(write_image("a.png", RGB).read_bytes())
    assert np.array_equal(shown(name, tiny), [RGB])


@pytest.mark.parametrize("image", [RGB, RGB[..., 0], RGB[..., 0] > 99])
@pytest.mark.parametrize("suffix", [".png", ".bmp"])
def test_images_are_written_exactly(image, suffix):
    with Path("out").open("wb") as file:
        writing.write_image(file, image, suffix)
    with Image.open("out") as written:
        assert written.format == suffix[1:].upper()
        assert np.array_equal(written, image)


@pytest.mark.parametrize("is_lenient", [False, True])
@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.bmp", "a.ppm", "a.gif", "b.gif", "b.png"])
def test_a_cut_image_is_refused_whatever_pillow_was_told(tiny, name, is_lenient, monkeypatch):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", is_lenient)
    whole = (noise_animation(name) if name[0] == "b" else write_image(name, RGB)).read_bytes()
    assert dmdplanes.estimate_duty(name, device=tiny).frames == (4 if name[0] == "b" else 1)
    for share in (0.55, 0.7, 0.9):
        Path(name).write_bytes(whole[: int(len(whole) * share)])
        with pytest.raises(dmdplanes.Error, match=name):
            dmdplanes.estimate_duty(name, device=tiny)


def test_a_damaged_png_is_refused_whatever_pillow_was_told(tiny, monkeypatch):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    data = bytearray(write_image("a.png", RGB // 64).read_bytes())
    data[100:300] = b"\xff" * 200
    Path("a.png").write_bytes(data)
    assert "a.png" in refusal("duty", "a.png", "--device", tiny)


def test_the_size_limit_is_not_pillows(tiny, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", None)
    Path("huge.pgm").write_bytes(b"P5 20000 20000 255\n")
    assert "134 million" in refusal("duty", "huge.pgm")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    assert "MAX_IMAGE_PIXELS" in refusal("duty", write_image("a.png", RGB))


def test_plain_video_imports_no_image_library(tiny):
    mpeg = {"codec": "mpeg2video", "pixel_format": "yuv420p"}
    names = [
        noise_video(f"a.{kind}", **mpeg) for kind in ("mp4", "ts", "m2ts", "mpg", "avi", "wmv")
    ]
    code = """if True:
        import sys, dmdplanes
        dmdplanes.convert(sys.argv[2:], "out.dmdp", device=sys.argv[1])
        assert not {"PIL", "imageio", "tifffile", "imagecodecs", "cv2"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", code, tiny, counting_video("a.mkv"), *names], check=True)
