"""An option that has no effect gets a notice, and one that has gets none."""

import numpy as np
import pytest

import dmdplanes
from support.command import run
from support.media import flat_image, noise_video

CONVERT = "convert -o out.dmdp --device tiny.toml --force"
DUTY = "duty --device tiny.toml"


@pytest.mark.parametrize(
    ("option", "unused_in", "used_in"),
    [
        ("--shift=best", f"{CONVERT} in.png", f"{CONVERT} in.png --device tiny-shifted.toml"),
        ("--cycle=30,50,20", f"{CONVERT} in.png --mono", f"{CONVERT} in.png"),
        ("--dither=blue", f"{CONVERT} in.png --bits 16", f"{CONVERT} in.png"),
        ("--matrix=bt709", f"{CONVERT} in.png rgb.mkv", f"{CONVERT} in.png yuv.mkv"),
        ("--range=full", f"{DUTY} in.png", f"{DUTY} yuv.mkv"),
        ("--still-seconds=9", f"{DUTY} yuv.mkv", f"{DUTY} yuv.mkv in.png"),
        ("--gamma=1", f"{DUTY} in.dmdp", f"{DUTY} in.png"),
        ("--caic", f"{DUTY} in.dmdp", f"{DUTY} in.png"),
        ("--color-order=bgr", f"{DUTY} in.png", "sequence"),
        ("--fit=cover", "sequence", f"{DUTY} in.png"),
        ("--force", f"{DUTY} in.png", f"{DUTY} in.png --compensate fix.dmdp"),
    ],
)
def test_a_command_names_an_option_only_where_it_has_no_effect(
    tiny, tiny_shifted, option, unused_in, used_in
):
    dmdplanes.convert(flat_image("in.png", "red"), "in.dmdp", device=tiny)
    noise_video("rgb.mkv")
    noise_video("yuv.mkv", pixel_format="yuv420p")
    for _ in range(2):  # The second time, duty comes from the cache.
        assert f"{option.split('=')[0]} has no effect" in run(*unused_in.split(), option).err
        assert "no effect" not in run(*used_in.split(), option).err


def test_a_renderer_still_renders(caplog):
    image = np.full((9, 16), 200, np.uint8)
    expected = dmdplanes.Renderer("dlp2010", rate=50).render(image)
    assert not caplog.text
    renderer = dmdplanes.Renderer("dlp2010", frames=3, sequence="nope.csv", gpu=1, backend="cpu")
    for name in ("frames", "sequence", "gpu"):
        assert f"--{name} has no effect" in caplog.text
    assert np.array_equal(renderer.render(image), expected)
    with pytest.raises(dmdplanes.Error, match=r"nope\.csv"):
        renderer.frame(image)
