"""The block of internal patterns, played by a reader of its own."""

from pathlib import Path

import numpy as np
import pytest

import dmdplanes
from support.command import export, refusal
from support.controllers import play_internal_patterns
from support.media import noise

SIZES = {"dlp2010": (854, 480), "dlp3010": (1280, 720), "dlp4710": (1920, 1080)}
DARK = "--dark-before-us=250", "--dark-us=1000"


def stripes(kinds, device="dlp2010", bits=1):
    """Makes in.dmdp. A pattern varies by row (r), by column (c), by both (x), or is flat (f)."""
    (columns, rows), patterns = SIZES[device], []
    for number, kind in enumerate(kinds):
        shape = rows if kind in "rx" else 1, columns if kind in "cx" else 1
        levels = np.random.default_rng(number).integers(0, 2**bits, shape, np.uint8)
        patterns.append(np.broadcast_to(levels, (rows, columns)))
    codes = (own * (255 // (2**bits - 1)) for own in patterns)
    dmdplanes.convert(codes, "in.dmdp", device=device, mono=True, bits=bits, gamma=1, rate=100)
    return patterns


def played(*flags, device="dlp2010"):
    export("dlpc347x", "out.bin", "--force", *flags)
    return list(play_internal_patterns(Path("out.bin").read_bytes(), *SIZES[device]))


@pytest.mark.parametrize("bits", [1, 8])
@pytest.mark.parametrize("device", SIZES)
def test_the_block_shows_each_pattern_in_its_own_direction(device, bits):
    patterns, shown = stripes("frrcfc", device, bits), played(*DARK, device=device)
    assert all(np.array_equal(own[0], levels) for own, levels in zip(shown, patterns, strict=True))
    assert [own[1:] for own in shown] == [(n, 7, 10000, 250, 1000) for n in (0, 0, 0, 1, 1, 1)]


def test_a_set_ends_where_the_light_or_a_time_changes_or_it_is_full():
    patterns = stripes("ccccc")
    flags = "--exposure-us=500,500,500,900,900", "--leds=red/red/red/red/blue", "--flip-x"
    shown = played(*flags, "--patterns-per-set=2")
    assert [own[1:4] for own in shown] == [
        (0, 1, 500),
        (0, 1, 500),
        (1, 1, 500),
        (2, 1, 900),
        (3, 4, 900),
    ]
    assert np.array_equal(shown[4][0], patterns[4][:, ::-1])
    assert "shortest dark times are not known" in export("dlpc347x", "other.bin").err


def test_colors_play_in_the_sequences_order():
    row = noise(1, 854, 3)
    dmdplanes.convert(
        row.repeat(480, 0), "in.dmdp", device="dlp2010", gamma=1, color_order="brg", rate=100
    )
    shown = played()
    assert [own[2:4] for own in shown] == [(4, 3000), (1, 5000), (2, 2000)]
    assert np.array_equal([own[0][9] for own in shown], row[0].T[[2, 0, 1]])


def test_what_it_cannot_hold_is_refused():
    def cause(*flags, expect=1):
        line = refusal("export", "in.dmdp", "--format=dlpc347x", "-o", "out", *flags, expect=expect)
        assert not Path("out").exists()
        return line

    stripes("ccxc")
    assert "pattern 1 (frame 2) is not made of stripes" in cause("--first=1")
    assert "0 us cannot be stored" in cause("--exposure-us=0")
    assert "not for dlpc347x" in cause("--trigger=each", expect=2)
    for options, words in (({"bits": 4}, "takes 1 or 8"), ({"device": "dlp7000"}, "no DLPC347x")):
        dmdplanes.convert(
            np.ones((2, 2)), "in.dmdp", force=True, **{"device": "dlp2010", **options}
        )
        assert words in cause()
