"""Seeded rendering jobs over odd sizes, strides, depths and extreme values."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np

from dmdplanes.model.color import BT709, BT2020, LUMA_WEIGHTS, P3
from dmdplanes.model.devices import device_from
from dmdplanes.model.screen import Gamut, Overlay
from dmdplanes.model.settings import Settings
from dmdplanes.render.backends.base import Job
from dmdplanes.render.backends.check import noise_picture, video_format
from dmdplanes.render.backends.reference import ReferenceBackend
from dmdplanes.render.picture import ChromaAxis, Layout, Picture, PictureFormat
from dmdplanes.render.plan import make_plan
from dmdplanes.render.plan.keystone import mirror_coverage
from dmdplanes.render.planner import Planner

SEEDS = range(620)
_ADJUSTED_SEEDS, _PROJECTOR_SEEDS = range(400, 520), range(500, 620)
FULL_FRAME_DEVICES = ("dlp2010", "dlp3310", "dlp4710")
GUARD = 0xA5


@cache
def case(seed):
    """A job, a duty weight, and the reference's planes, level totals, sums and dwell times."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    columns = pick(1, 7, 63, 64, 65, 128, 171, *random.integers(1, 260, 5).tolist())
    rows = pick(1, 2, 5, 9, 17, 140 if columns < 100 else 3)
    profile = {"name": "case", "columns": columns, "rows": rows}
    if pick(False, False, True):
        profile["screen_columns"] = round(columns * pick(1, 1.4, 1.4, 2))
        profile["screen_rows"] = round(rows * 1.4)
        profile["subframe_shifts"] = pick([[-0.25, -0.25], [0.25, 0.25]], [[0, 0.5], [0.5, -0.5]])
    device = device_from(profile, "case")
    settings = Settings.of(
        {
            "device": device,
            "gamma": pick(1, 2.2, 2.2, 0.5, 3.1),
            "gain": pick(1, 1, 1, 0.3, 2.5),
            "bits": pick(8, 8, 8, 16, *random.integers(1, 17, 4).tolist()),
            "mono": pick(False, False, False, True),
            "fit": pick("contain", "cover", "stretch", "stretch", "none"),
            "filter": pick("smooth", "smooth", "smooth", "nearest"),
            "dither": pick("none", "none", "blue"),
            "shift": pick("fast", "good", "best", "off") if device.subframe_shifts else "off",
        }
    )
    if seed % 10 == 0:  # Unscaled rows of whole blocks have a kernel of their own.
        columns = pick(64, 128, 576, 1536)
        device = device_from({"name": "case", "columns": columns, "rows": rows}, "case")
        settings = Settings.of({"device": device, "fit": "none", "gamma": pick(1, 2.2, 0.5)})
    scale = 1 if seed % 10 == 0 else pick(1, 1, 1, 0.2, 0.67, 1.4, 2.25, 3.1, 4.5, 9)
    width = max(1, round(columns * scale) + pick(0, 0, 0, 1, -3))
    height = max(1, round(rows * min(scale, 4.5)) + pick(0, 0, 0, 1, -2))
    layout = Layout.RGB_PACKED if seed % 30 == 0 else pick(*Layout, Layout.YUV_PLANAR)
    depth = 8 if seed % 10 == 0 else pick(8, 8, 8, 8, 10, 10, 9, 12, 16)
    chroma = {}
    if layout in (Layout.YUV_PLANAR, Layout.YUV_SEMIPLANAR):
        halved_x = layout == Layout.YUV_SEMIPLANAR or pick(True, True, False)
        chroma["chroma_x"] = ChromaAxis(halved_x, pick(0, 1, 2, -1, -2))
        chroma["chroma_y"] = ChromaAxis(pick(True, True, False), pick(1, 0, 2, -1, -2))
    form = PictureFormat(
        layout,
        width,
        height,
        depth,
        sample_shift=pick(0, 16 - depth) if depth > 8 else 0,
        pixel_aspect=pick(Fraction(1), Fraction(1), Fraction(1), Fraction(4, 3)),
        matrix=pick(*LUMA_WEIGHTS),
        full_range=pick(True, False),
        **chroma,
    )
    planes = tuple(_plane(random, pick, shape, depth) for shape in form.plane_shapes)
    picture = Picture(form, planes)
    if seed in _ADJUSTED_SEEDS:
        picture = _adjusted(random, pick, picture)
    if seed in _PROJECTOR_SEEDS:
        settings = _as_a_projector(random, pick, settings)
    job = Planner(settings).job(picture, pick(0, 1, 77, 2**40))
    weight = pick(1, 16_666_667, 2**32 - 1)
    return job, weight, results(ReferenceBackend(), job, weight)


@cache
def full_frame_case(device):
    """As `case`, for 1080p video."""
    picture = noise_picture(video_format(1920, 1080))
    job = Job(make_plan(Settings.of({"device": device}), picture.format), picture, 0)
    return job, 5, results(ReferenceBackend(), job, 5)


def _adjusted(random, pick, picture):
    """With tone mapping, alpha or a gain map, or several of them in any order."""
    form = picture.format
    for step in pick("T", "T", "T", "A", "A", "G", "G", "TA", "TG", "AG", "TAG", "GA", "AT"):
        if step == "T":
            picture = picture.tone_mapped(pick("PQ", "HLG"), pick(BT2020, P3, BT709))
        elif step == "A":
            depth = pick(form.depth, form.depth, 8, 16)
            alpha = _plane(random, pick, (form.height, form.width), depth)
            picture = picture.over_black(alpha, depth)
        else:
            gains = random.random((3, pick(1, 2, 18), form.width)) * pick(1, 3, 3, 1e5)
            if pick(False, True):  # Rows that are alike, as LABB's, have a kernel of their own.
                gains = gains[:, :1] * pick(0, 1, 22) + random.random(gains.shape) * pick(
                    0.49, 0.51
                )
            picture = picture.with_gains(gains)
    return picture


def _as_a_projector(random, pick, settings):
    """With one or several of what a projector does to the screen."""
    logo = random.integers(0, 256, (pick(1, 4, 30), pick(1, 9, 300), 4), np.uint8)
    logo[:, : logo.shape[1] // 2, 3] = pick(0, 0, 255)
    mixing = np.eye(3) + random.uniform(-1, 1, (3, 3)) * pick(0.2, 0.2, 9)
    mixing += (1 - mixing.sum(axis=1, keepdims=True)) / 3
    square = np.roll([[0, 0], [1, 0], [1, 1], [0, 1]], pick(0, 0, 0, 1, 2), 0)[:: pick(1, 1, -1)]
    corners = (square + random.uniform(-0.2, 0.2, (4, 2)) - 0.5) * pick(1, 1, 0.6, 0.3, 1.7) + 0.5
    features = {
        "B": {"bars": pick(0.73, 1, 0.02)},
        "O": {"overlay": Overlay.of(logo), "overlay_gain": pick(1, 0.4, 3)},
        "G": {} if settings.mono else {"gamut": Gamut("srgb", tuple(map(tuple, mixing)))},
        "K": {"keystone": tuple(map(tuple, corners))},
        "X": {"flip_x": True},
        "Y": {"flip_y": True},
        "D": {"dither": "diffusion"},
    }
    for letter in pick(*"BBOGKKKXYD", "BXY", "BO", "KX", "KD", "OGK", "BOGKXYD"):
        settings = replace(settings, **features[letter])
    if settings.keystone and not mirror_coverage(settings.keystone, settings).any():
        return replace(settings, keystone=None)  # It missed the few mirrors that there are.
    return settings


def _plane(random, pick, shape, depth):
    """Every bit of a deep sample is used, also those that a kernel must ignore."""
    dtype = np.uint8 if depth == 8 else np.uint16
    top = np.iinfo(dtype).max
    padded = (shape[0], shape[1] + pick(0, 0, 1, 13, 64), *shape[2:])
    samples = random.integers(0, top, padded, dtype, endpoint=True)
    style = pick("noise", "noise", "extremes", "edges")
    if style == "extremes":
        samples = random.choice(np.array([0, 1, top - 1, top], dtype), padded)
    if style == "edges":
        samples = (np.cumsum(samples < top // 8, axis=1) % 2 * top).astype(dtype)
    plane = samples[:, : shape[1]]
    return pick(plane, plane, plane, plane[::-1], plane[:, ::-1], np.broadcast_to(plane[0], shape))


def results(backend, job, weight):
    """Renders between guard bytes, at an odd address."""
    plan = job.plan
    size = int(np.prod(plan.planes_shape))
    guarded = np.full(size + 202, GUARD, np.uint8)
    planes = guarded[101:-101].reshape(plan.planes_shape)
    totals = backend.start(job, planes)()
    assert (guarded[:101] == GUARD).all()
    assert (guarded[-101:] == GUARD).all()
    accumulator = backend.accumulator(plan, lit_colors(job))
    for later, own_weight in enumerate((weight, 3, weight)):
        accumulator.add(job._replace(frame_index=job.frame_index + later), own_weight)
    sums, dwell_times = accumulator.finish()
    return planes, np.array(totals), sums, dwell_times.maps


def lit_colors(job):
    return (7, 7, 2, 5)[job.plan.columns % 4] if job.plan.colors == 3 else 1


def assert_same(actual, expected, seed):
    for name, got, wanted in zip(
        ("planes", "totals", "sums", "dwell times"), actual, expected, strict=True
    ):
        assert np.array_equal(got, wanted), f"{name} differ for seed {seed}"
