from fractions import Fraction

import numpy as np
import pytest

import dmdplanes
from dmdplanes.duty.measuring.sums import DutyMap, LevelSums, OnTime
from support import DEVICES
from support.media import flat_image, noise, noise_video, write_image, write_video
from support.planes import replayed_duty

# From TI's data sheets: R, G and B in percent, and the share on, for a cycle of 50, 20, 30.
DATA_SHEET_COLORS = [
    *[((0, 0, 0), 0), ((100, 0, 0), 50), ((0, 100, 0), 20), ((0, 0, 100), 30), ((12, 0, 0), 6)],
    *[((0, 35, 0), 7), ((0, 0, 60), 18), ((100, 100, 0), 70), ((0, 100, 100), 50)],
    *[((100, 0, 100), 80), ((12, 35, 0), 13), ((0, 35, 60), 25), ((12, 0, 60), 24)],
    *[((gray,) * 3, gray) for gray in range(0, 101, 10)],
]


def percents_on(colors_percent, **options):
    """Of a 16:9 picture with an upright band of each color, away from the bands' edges."""
    count = len(colors_percent)
    codes = np.rint(2.55 * np.array([colors_percent])).astype(np.uint8)
    image = write_image("bands.bmp", codes.repeat(16, 1).repeat(9 * count, 0))
    on = dmdplanes.estimate_duty(image, cache=False, **options).on
    bands = [np.array_split(band, 3, 1)[1] for band in np.array_split(on, count, 1)]
    assert not any(np.ptp(band) for band in bands)
    return [round(100 * band[0, 0]) for band in bands]


@pytest.mark.parametrize("device", DEVICES)
def test_the_data_sheet_values(device):
    colors, expected = zip(*DATA_SHEET_COLORS, strict=True)
    assert percents_on(colors, device=device, gamma=1) == list(expected)
    gray = flat_image("gray.bmp", (102, 102, 102), (16, 9))  # 40%, over the whole array.
    on = dmdplanes.estimate_duty(gray, device=device, cache=False).on
    assert (np.ptp(on), round(100 * on[0, 0])) == (0, 13)


def test_the_dlp472np_sheets_own_cycle():
    colors = [(red, green, blue) for (green, blue, red), _ in DATA_SHEET_COLORS]
    found = percents_on(colors, device="dlp472np", gamma=1, cycle=(30, 50, 20))
    assert found == [expected for _, expected in DATA_SHEET_COLORS]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"shift": "best", "bits": 11, "cycle": "1/3,1/3,1/3", "color_cycles": 3},
        {"shift": "off", "mono": True, "bits": 3, "dither": "blue"},
        {"bits": 16, "rate": 50, "start": 0.05, "sequence": "binary", "dither": "blue"},
    ],
)
def test_duty_is_what_replaying_the_planes_gives(tiny_shifted, options):
    clip = noise_video("in.mkv", times_ms=[0, 30, 100, 110, 6400, 6440])
    wrote = dmdplanes.convert(clip, "out.dmdp", device=tiny_shifted, **options)
    from_source = dmdplanes.estimate_duty(clip, device=tiny_shifted, **options)
    assert from_source.on == pytest.approx(replayed_duty("out.dmdp"), abs=1e-11)
    assert wrote.mean_on == pytest.approx(from_source.on.mean(), abs=1e-11)
    assert np.array_equal(dmdplanes.estimate_duty("out.dmdp").on, from_source.on)


def test_order_changes_nothing(tiny):
    clips = [noise_video(f"{n}.mkv", n, rate=Fraction(30000, 1001)) for n in range(1, 6)]
    forward, backward = (
        dmdplanes.estimate_duty(order, device=tiny) for order in (clips, clips[::-1])
    )
    assert np.array_equal(forward.on, backward.on)


def test_days_at_16_bits_do_not_overflow(tiny_shifted):
    options = {"device": tiny_shifted, "bits": 16, "fit": "stretch", "still_seconds": "100 h"}
    result = dmdplanes.estimate_duty(flat_image("yellow.png", "yellow"), **options)
    assert result.on == pytest.approx(0.7, abs=1e-12)


def test_sums_do_not_depend_on_how_they_were_split():
    parts = [noise(1, 4, 4, seed=seed, dtype=np.uint64) >> 3 for seed in range(4)]
    whole, split = (LevelSums(each, 255 * 2**56) for each in ([sum(parts)], parts))
    assert np.array_equal(*(own.duty_map([Fraction(1)]).numerators for own in (whole, split)))


def test_a_mirror_that_is_always_on_comes_to_exactly_one():
    total = OnTime((2,))
    for n in range(1, 500):
        total.add(DutyMap(np.array([0.0, 1.0])), Fraction(n**3, 7))
    assert total.on_share().tolist() == [0, 1]


@pytest.mark.parametrize("backend", ["cpu", "reference"])
def test_frames_of_hours_beside_frames_of_seconds(tiny_shifted, backend):
    seconds = [3, 80_000, 10, 70_000, 60, 86_000, 1, 1]
    grays = [255, 255, 255, 0, 0, 51, 255, 0]
    frames = [np.full((28, 56, 3), gray, np.uint8) for gray in grays]
    times_ms = [1000 * sum(seconds[:index]) for index in range(len(seconds))]
    clip = write_video("slow.mkv", frames, rate=1, times_ms=times_ms)
    options = {"device": tiny_shifted, "gamma": 1, "bits": 16, "backend": backend}
    duty = dmdplanes.estimate_duty(clip, **options)
    assert duty.on == pytest.approx(np.average(grays, weights=seconds) / 255, abs=1e-12)
    assert (duty.longest_on_s.max(), duty.longest_off_s.max()) == (80_013, 70_060)
    with pytest.raises(dmdplanes.Error, match="over 30 days"):
        dmdplanes.estimate_duty(flat_image("in.png", "red"), still_seconds="721 h", **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bits": 16, "cycle": "12.345,54.321,33.334", "dither": "blue"},
        {"mono": True, "bits": 3},
    ],
)
def test_a_still_is_what_replaying_its_planes_gives(tiny_shifted, options):
    image = noise(28, 56, 3)
    dmdplanes.convert(image, "out.dmdp", device=tiny_shifted, **options)
    duty = dmdplanes.estimate_duty(image, device=tiny_shifted, **options)
    assert duty.on == pytest.approx(replayed_duty("out.dmdp"), abs=1e-11)


def test_repeated_frames_count_for_their_time(tiny):
    frames = [noise(24, 44, 3, seed=seed) // 128 * 255 for seed in (0, 0, 0, 1, 2, 2, 0)]
    clip = write_video("in.mkv", frames, times_ms=[0, 30, 100, 110, 400, 440, 900])
    dmdplanes.convert(clip, "out.dmdp", device=tiny)
    duty = dmdplanes.estimate_duty(clip, device=tiny)
    assert duty.on == pytest.approx(replayed_duty("out.dmdp"), abs=1e-11)
    assert (duty.frames, duty.longest_on_s.max()) == (7, pytest.approx(duty.duration_s))


@pytest.mark.parametrize("seconds", [Fraction(1, 60), Fraction(5), Fraction(10**8)])
def test_whole_numbers_add_the_same_time_as_their_quotients(seconds):
    parts = noise(5, 7).astype(np.uint16) * 20
    as_parts, as_floats = OnTime(parts.shape), OnTime(parts.shape)
    as_parts.add(DutyMap(parts, 5100), seconds)
    as_floats.add(DutyMap(parts / 5100), seconds)
    assert np.array_equal(as_parts.on_share(), as_floats.on_share())
    assert DutyMap(parts, 5100).spread() == pytest.approx(DutyMap(parts / 5100).spread())


def test_years_on_screen_add_up_exactly_in_any_order():
    shares = noise(40, 3, 5) / 255
    seconds = [Fraction(int(n) ** 4, 3) for n in noise(40, seed=1)]
    results = []
    for order in (range(40), range(39, -1, -1)):
        total = OnTime((3, 5))
        for index in order:
            total.add(DutyMap(shares[index]), seconds[index])
        results.append(total.on_share())
    assert np.array_equal(*results)
    assert results[0] == pytest.approx(np.average(shares, 0, list(map(float, seconds))), abs=1e-14)
