import numpy as np
import pytest

import dmdplanes
from dmdplanes.model.settings import Settings
from dmdplanes.render.uneven_scale import notice_uneven_scale

PATTERNS = {"device": "dlp7000", "gamma": 1, "filter": "nearest"}


def test_a_square_pattern_on_an_xga_array_needs_fit_none(caplog):
    pattern = np.ones((512, 512), bool)
    dmdplanes.convert(pattern, "exact.dmdp", fit="none", **PATTERNS)
    assert "scaled" not in caplog.text
    dmdplanes.convert([pattern] * 3, "enlarged.dmdp", **PATTERNS)
    assert caplog.text.count("scaled by 1.5 to 768x768") == 1


def test_a_one_bit_pattern_gets_it_under_any_filter(caplog):
    dmdplanes.convert(np.ones((512, 512), bool), "a.dmdp", device="dlp7000", gamma=1, bits=1)
    assert "scaled by 1.5 to 768x768" in caplog.text


@pytest.mark.parametrize(
    ("options", "size", "fitted", "words"),
    [
        ({}, (512, 512), (768, 768), "by 1.5 to 768x768 mirrors, so its pixels come out unequal"),
        ({"fit": "stretch"}, (512, 512), (1024, 768), "by 2 x 1.5 to 1024x768"),
        ({}, (2048, 1536), (1024, 768), "lost; --scale 1 gives each pixel one mirror and crops"),
        ({}, (70, 70), (768, 768), "; --scale 10 gives each pixel 10x10 mirrors, and --offset"),
        ({"device": "dlp3310", "fit": "none"}, (480, 270), (480, 270), "; --scale 2 gives"),
    ],
)
def test_an_uneven_scale_gets_a_notice(caplog, options, size, fitted, words):
    notice_uneven_scale(Settings.of(PATTERNS | options), size, fitted, crops=False)
    [message] = caplog.messages
    assert words in message


@pytest.mark.parametrize(
    ("options", "size", "fitted"),
    [
        ({}, (256, 256), (768, 768)),
        ({"fit": "none"}, (512, 512), (512, 512)),
        ({"fit": "stretch"}, (1024, 1), (1024, 768)),
        ({"device": "dlp3310", "fit": "stretch"}, (1368, 768), (1920, 1080)),
        ({"gamma": 2.2}, (512, 512), (768, 768)),
        ({"filter": "smooth"}, (512, 512), (768, 768)),
    ],
)
def test_whole_scales_and_photographs_get_none(caplog, options, size, fitted):
    notice_uneven_scale(Settings.of(PATTERNS | options), size, fitted, crops=False)
    assert caplog.messages == []


def test_a_cropped_pattern_gets_a_notice(tiny, caplog):
    renderer = dmdplanes.Renderer(tiny, gamma=1, filter="nearest", fit="none")
    renderer.render(np.ones((24, 44), bool))
    assert not caplog.text
    renderer.render(np.ones((44, 24), bool))
    assert "24x44 pattern is cropped to 44x24 mirrors; transposed, it would fit" in caplog.text
