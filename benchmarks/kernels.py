"""One frame at a time, within this process."""

import statistics
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import av
import cv2
import numpy as np

from dmdplanes import Renderer, _native
from dmdplanes.controllers.exports.dlpc900 import ImageEncoder
from dmdplanes.media.concatenation import Concatenation
from dmdplanes.model.settings import Settings
from dmdplanes.render.backends.base import Job
from dmdplanes.render.backends.cpu import CpuBackend
from dmdplanes.render.plan import PlanCache

from .clips import Clips
from .measuring import median_times_s, show, times_s

_FRAMES = 64  # 400 MB in and 400 MB out: more than any cache holds.
_GAMMA = np.floor(255 * (np.arange(256) / 255) ** 2.2 + 0.5).astype(np.uint8)


def _rgb_frames(clips: Clips, count: int) -> list[Any]:
    with av.open(clips.video()) as container:
        return [
            frame.to_ndarray(format="rgb24").copy()
            for frame in islice(container.decode(video=0), count)
        ]


def _each(action: Callable[[Any, Any], object], inputs: list[Any], outs: list[Any]) -> None:
    for one, out in zip(inputs, outs, strict=True):
        action(one, out)


def frame(clips: Clips) -> None:
    """1080p RGB to 24 planes on one thread"""
    import bitshuffle

    cv2.setNumThreads(1)
    renderer, frames = Renderer(backend="cpu", threads=1), _rgb_frames(clips, _FRAMES)
    outs = [np.ones(renderer.shape, np.uint8) for _ in frames]

    def chain(rgb: Any, _: Any) -> object:
        return [bitshuffle.bitshuffle(color.ravel()) for color in cv2.split(cv2.LUT(rgb, _GAMMA))]

    def plain(rgb: Any, out: Any) -> None:
        levels = np.ascontiguousarray(np.moveaxis(_GAMMA[rgb], 2, 0))
        for bit in range(8):
            out[0, :, bit] = np.packbits(levels & 1 << bit, axis=-1)

    plain(frames[0], outs[0])
    assert np.array_equal(outs[0], renderer.render(frames[0]))
    actions: dict[str, Callable[[Any, Any], object]] = {
        "own": lambda rgb, out: renderer.render(rgb, out=out),
        "copy": lambda rgb, out: np.copyto(out.reshape(rgb.shape), rgb),
        "chain": chain,
    }
    rounds = times_s({name: partial(_each, own, frames, outs) for name, own in actions.items()}, 21)
    rounds |= times_s({"plain": partial(_each, plain, frames, outs)}, 1)
    # On a shared machine the two differ: a busy neighbor slows arithmetic more than memory.
    for label, pick in (("median", statistics.median), ("best", min)):
        ms = {name: 1000 * pick(own) / _FRAMES for name, own in rounds.items()}
        copies, speedup = ms["own"] / ms["copy"], ms["chain"] / ms["own"]
        show(f"{label} round", f"{ms['own']:.2f} ms")
        show(
            "  a copy of the frame",
            f"{ms['copy']:.2f} ms; we take {copies:.2f}x",
            "2x",
            copies <= 2,
        )
        chained = f"{ms['chain']:.2f} ms; we are {speedup:.1f}x"
        show("  cv2.LUT + cv2.split + bitshuffle", chained, "10x", speedup >= 10)
        show("  plain NumPy", f"{ms['plain']:.0f} ms; we are {ms['plain'] / ms['own']:.0f}x")


def paths(clips: Clips) -> None:
    """Decoded YUV to planes: ms a frame (and copies of a 1080p frame), by variant and threads"""
    cases: list[tuple[str, dict[str, Any], dict[str, int]]] = [
        ("1080p, dlp4710", {}, {}),
        ("1080p, dlp4710, dither", {"dither": "blue"}, {}),
        ("1080p 10-bit, dlp4710", {}, {"depth": 10}),
        ("720p, dlp4710", {}, {"rows": 720}),
        ("4K, dlp4710", {}, {"rows": 2160}),
        ("1080p, dlp2010", {"device": "dlp2010"}, {}),
        ("1080p, dlp3310", {"device": "dlp3310"}, {}),
        ("1080p, dlp3310, best", {"device": "dlp3310", "shift": "best"}, {}),
    ]
    backends = {f"{variant} x1": CpuBackend(1, variant) for variant in _native.variants()}
    backends[f"{_native.variants()[-1]} x2"] = CpuBackend(2)
    frames = _rgb_frames(clips, 16)
    copying = partial(
        _each, lambda rgb, out: np.copyto(out, rgb), frames, [f.copy() for f in frames]
    )
    show("", "".join(f"{name:<16}" for name in backends))
    for label, options, shape in cases:
        settings = Settings.of({"frames": 1 if "shift" in options else 16, **options})
        plans, media = PlanCache(settings), Concatenation(clips.video(**shape), settings)
        pictures = [timed.content() for timed in media.frames()]
        jobs = [Job(plans.plan_for(own.format), own, 0) for own in pictures]
        outs = [np.ones(settings.planes_shape, np.uint8) for _ in jobs]
        contenders = {
            name: partial(_each, each.start, jobs, outs) for name, each in backends.items()
        }
        seconds = median_times_s(contenders | {"copy": copying}, 3)
        copy_ms = 1000 * seconds.pop("copy") / len(frames)
        times_ms = [1000 * own / len(jobs) for own in seconds.values()]
        show(label, "".join(f"{f'{ms:.1f} ({ms / copy_ms:.1f})':<16}" for ms in times_ms))


def encoder(clips: Clips) -> None:
    """24 planes of 1080p to a DLPC900 pattern image, on one thread"""
    own_encoder, random = ImageEncoder(1080, 1920), np.random.default_rng(0)
    noise = random.integers(0, 256, (24, 1080, 240), np.uint8)
    fringes = np.packbits(np.arange(1920) >> np.arange(24)[:, None, None] % 11 & 1, -1)
    images = {
        "video": Renderer().render(_rgb_frames(clips, 40)[-1]).reshape(noise.shape),
        "fringes": fringes.repeat(1080, 1),
        "noise in all planes": noise,
        "noise in one plane": noise * (np.arange(24) == 5)[:, None, None],
        "noise in two planes": noise * (np.arange(24) < 2)[:, None, None],
    }
    for label, planes in images.items():
        inputs = [planes.copy() for _ in range(16)]
        outs = [planes.copy() for _ in inputs]
        encoding = partial(_each, lambda own, _: own_encoder.encode(own), inputs, outs)
        copying = partial(_each, lambda own, out: np.copyto(out, own), inputs, outs)
        seconds = median_times_s({"own": encoding, "copy": copying}, 5)
        copies = seconds["own"] / seconds["copy"]
        show(label, f"{1000 * seconds['own'] / 16:.1f} ms, {copies:.1f} copies", "10", copies <= 10)
