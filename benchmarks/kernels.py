"""One frame at a time, within this process."""

import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from unittest import mock

import av
import cv2
import numpy as np
from PIL import Image

from dmdplanes import Renderer, _native
from dmdplanes.controllers.dlpc900.images import ImageEncoder
from dmdplanes.media.concatenation import Concatenation
from dmdplanes.model.settings import Settings
from dmdplanes.render.backends.cpu import CpuBackend
from dmdplanes.render.planner import Planner

from .clips import Clips
from .measuring import VARIANTS, Action, median_times_s, show

_FRAMES = 64  # 400 MB in and 400 MB out: more than any cache holds.
_DEVICES = ("dlp4710", "dlp2010", "dlp3310")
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


def row_kernels(_: Clips) -> None:
    """Each row kernel by itself"""
    script = Path(__file__).parents[1] / "tests/kernels/time_rows.py"
    subprocess.run([sys.executable, script], check=True)


def frame(clips: Clips) -> None:
    """Renderer.render of 1080p RGB on one thread. Every contender reuses the buffers that it can"""
    import bitshuffle

    cv2.setNumThreads(1)
    frames = _rgb_frames(clips, _FRAMES)
    outs = [np.ones((1, 3, 8, 1080, 240), np.uint8) for _ in frames]
    looked_up, colors = np.empty_like(frames[0]), list(np.empty((3, 1080, 1920), np.uint8))

    def chain(rgb: Any, _: Any) -> None:
        for color in cv2.split(cv2.LUT(rgb, _GAMMA, looked_up), colors):
            bitshuffle.bitshuffle(color.ravel())  # It takes no output buffer.

    def plain(rgb: Any, out: Any) -> None:
        for color, levels in enumerate(colors):
            np.take(_GAMMA, rgb[..., color], out=levels, mode="wrap")
            for bit in range(8):
                out[0, color, bit] = np.packbits(levels & 1 << bit, axis=-1)

    def copy(rgb: Any, out: Any) -> None:
        np.copyto(out.reshape(rgb.shape), rgb)

    def render(renderer: Renderer, rgb: Any, out: Any) -> None:
        renderer.render(rgb, out=out)

    plain(frames[0], outs[0])
    assert np.array_equal(outs[0], Renderer().render(frames[0]))
    baselines = {"a copy": copy, "cv2.LUT + cv2.split + bitshuffle": chain, "plain NumPy": plain}
    contenders = {name: partial(_each, action, frames, outs) for name, action in baselines.items()}
    for device in _DEVICES:
        for variant in VARIANTS:
            with mock.patch.dict(os.environ, DMDPLANES_ISA=variant):
                renderer = Renderer(device, backend="cpu", threads=1)
            own_outs = [np.ones(renderer.shape, np.uint8) for _ in frames]
            contenders[device + variant] = partial(
                _each, partial(render, renderer), frames, own_outs
            )
    ms = {name: 1000 * own / _FRAMES for name, own in median_times_s(contenders, 9).items()}
    show("", *VARIANTS)
    for device in _DEVICES:
        show(device, *(f"{ms[device + variant]:.2f} ms" for variant in VARIANTS))
    for name in baselines:
        ratios = (f"{ms[name] / ms['dlp4710' + variant]:.2f}x its speed" for variant in VARIANTS)
        show(f"{name}: {ms[name]:.2f} ms", *ratios)


def paths(clips: Clips) -> None:
    """Decoded YUV to planes: ms a frame (and copies of a 1080p frame), by variant and threads"""
    cases: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
        ("1080p, dlp4710", {}, {}),
        ("1080p, dlp4710, dither", {"dither": "blue"}, {}),
        ("1080p 10-bit, dlp4710", {}, {"depth": 10}),
        ("1080p HDR, dlp4710", {}, {"depth": 10, "is_hdr": True}),
        ("720p, dlp4710", {}, {"rows": 720}),
        ("4K, dlp4710", {}, {"rows": 2160, "frames": 100}),
        ("1080p, dlp2010", {"device": "dlp2010"}, {}),
        ("1080p, dlp3310", {"device": "dlp3310"}, {}),
        ("1080p, dlp3310, good", {"device": "dlp3310", "shift": "good"}, {}),
        ("1080p, dlp3310, best", {"device": "dlp3310", "shift": "best"}, {}),
    ]
    backends = {f"{variant} x1": CpuBackend(1, variant) for variant in _native.variants()}
    backends[f"{_native.variants()[-1]} x2"] = CpuBackend(2)
    frames = _rgb_frames(clips, 16)
    copying = partial(
        _each, lambda rgb, out: np.copyto(out, rgb), frames, [f.copy() for f in frames]
    )
    show("", *backends)
    for label, options, shape in cases:
        settings = Settings.of({"frames": 1 if "shift" in options else 16, **options})
        planner, media = Planner(settings), Concatenation(clips.video(**shape), settings)
        pictures = [timed.content() for timed in media.frames()]
        jobs = [planner.job(own) for own in pictures]
        outs = [np.ones(settings.planes_shape, np.uint8) for _ in jobs]
        contenders = {
            name: partial(_each, each.start, jobs, outs) for name, each in backends.items()
        }
        seconds = median_times_s(contenders | {"copy": copying}, 3)
        copy_ms = 1000 * seconds.pop("copy") / len(frames)
        times_ms = [1000 * own / len(jobs) for own in seconds.values()]
        show(label, *(f"{ms:.1f} ({ms / copy_ms:.1f})" for ms in times_ms))


def diffusion(_: Clips) -> None:
    """A gray 1080p beam to one plane by error diffusion, on one thread, against Pillow's"""
    y, x = np.indices((1080, 1920))
    beam = np.rint(240 * np.exp(-((x - 960) ** 2 + (y - 540) ** 2) / 5e5)).astype(np.uint8)
    options: dict[str, Any] = {"gamma": 1, "bits": 1, "mono": True, "threads": 1}
    renderer, image = Renderer(dither="diffusion", **options), Image.fromarray(beam)
    contenders: dict[str, Action] = {
        "ours": partial(renderer.render, beam),
        "Pillow": partial(image.convert, "1"),
    }
    seconds = median_times_s(contenders, 41)
    planes = {
        "ours": renderer.render(beam),
        "blue noise": Renderer(dither="blue", **options).render(beam),
    }
    shown = {name: np.unpackbits(own[0, 0, 0], axis=1) for name, own in planes.items()}
    errors = {
        name: np.sqrt(np.mean(cv2.GaussianBlur(own - beam / 255, (0, 0), 4) ** 2))
        for name, own in (shown | {"Pillow": np.asarray(image.convert("1"))}).items()
    }
    for name, own in seconds.items():
        speed = f"{1000 * own:.1f} ms, {seconds['Pillow'] / own:.2f}x"
        show(
            name, speed, f"blurred error {errors[name] / errors['blue noise']:.2f} of blue noise's"
        )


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
        show(label, f"{1000 * seconds['own'] / 16:.1f} ms, {copies:.1f} copies")
