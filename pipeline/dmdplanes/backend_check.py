"""The work of the `backends` command: each backend alone, then whole jobs on the GPU."""

import os
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import av
import numpy as np
from xxhash import xxh3_64

import dmdplanes
from dmdplanes.errors import BackendError, Error, ResourceError, notice
from dmdplanes.media.video.gpu_decoding import RejectedDataError
from dmdplanes.render.backends.survey import BackendResult, survey

CLIP_SIZE = 1920, 1080
_ENCODERS = {  # By label: the encoder, its pixel format and its quickest settings.
    "H.264": ("libx264", "yuv420p", {"preset": "superfast"}),
    "HEVC": ("libx265", "yuv420p", {"preset": "ultrafast", "x265-params": "log-level=none"}),
    "HEVC, 10-bit": (
        "libx265",
        "yuv420p10le",
        {"preset": "ultrafast", "x265-params": "log-level=none"},
    ),
    "VP9": ("libvpx-vp9", "yuv420p", {"deadline": "realtime", "cpu-used": "8"}),
    "AV1": ("libsvtav1", "yuv420p", {"preset": "12"}),
}
_ROUTES = (("cpu", "cpu"), ("cuda", "cpu"), ("cuda", "gpu"))
_COMPARED_FRAMES = 30
_MOST_FRAMES, _FRAME_BUDGET_MS = 240, 2000


@dataclass(frozen=True)
class RouteResult:
    """`convert` and `duty` on one clip, with one backend and one decoder."""

    clip: str
    """The clip's path, or the codec of a made-up one."""
    backend: str
    """What rendered it: cpu or cuda."""
    decode: str
    """Where it was decoded: cpu or gpu."""
    note: str = ""
    """Why the route failed or is not offered."""
    same_bits: bool | None = None
    """Whether its bits equal the CPU's. False if it fails. None if the GPU does not offer it."""
    convert_frames_per_s: float | None = None
    """The speed of `convert`."""
    duty_frames_per_s: float | None = None
    """The speed of `duty`."""


@dataclass(frozen=True)
class BackendCheck(BackendResult):
    end_to_end: Sequence[RouteResult] = ()
    """With a working GPU, one result for each clip and route."""

    def failure(self) -> str | None:
        if self.matches_reference is False:
            return f"{self.backend} {self.detail} {self.note}; do not use it"
        for route in self.end_to_end:
            if route.same_bits is False:
                how = "fails" if route.note else "differs from the CPU"
                return f"{route.clip}: --backend cuda --decode {route.decode} {how}; do not use it"
        return None


def check_backends(clips: Sequence[Path] = (), gpu: object = None) -> list[BackendCheck]:
    checks = []
    for own in survey(gpu):
        routes = []
        if own.backend == "cuda" and own.matches_reference and own.frame_ms:
            frames = min(_MOST_FRAMES, 2 + int(_FRAME_BUDGET_MS / own.frame_ms))
            routes = run_end_to_end(clips, gpu, frames)
        checks.append(BackendCheck(**vars(own), end_to_end=routes))
    if clips and not any(check.end_to_end for check in checks):
        notice("a CLIP has no effect without a working GPU")
    return checks


def run_end_to_end(clips: Sequence[Path], gpu: object, frames: int) -> list[RouteResult]:
    """A result for each clip and route. Without clips, one of each codec is made, of `frames`."""
    with tempfile.TemporaryDirectory() as folder:
        named = {str(clip): clip for clip in clips} or {
            label: _make_clip(Path(folder, f"{number}.mkv"), frames, *encoder)
            for number, (label, encoder) in enumerate(_ENCODERS.items())
        }
        dump = Path(folder, "out.dmdp")
        return [own for label, clip in named.items() for own in _routes(label, clip, gpu, dump)]


def _routes(label: str, clip: Path, gpu: object, dump: Path) -> list[RouteResult]:
    results, on_the_cpu = [], None
    device = dmdplanes.Device("check", columns=CLIP_SIZE[0], rows=CLIP_SIZE[1])
    for backend, decode in _ROUTES:
        route = RouteResult(label, backend, decode)
        options: Any = {"device": device, "backend": backend, "decode": decode}
        options["gpu"] = gpu if backend == "cuda" else None
        try:
            # Untimed, and compressed so as to fit the disk. It also proves the decoder.
            dmdplanes.convert(
                clip, dump, compress="fast", force=True, frames=_COMPARED_FRAMES, **options
            )
            wrote = dmdplanes.convert(clip, os.devnull, **options)
            began = time.perf_counter()
            duty = dmdplanes.estimate_duty(clip, cache=False, **options)
            duty_frames_per_s = duty.frames / (time.perf_counter() - began)
        except Error as error:
            if backend == "cpu" or isinstance(error, ResourceError):
                raise
            # The CPU has read this clip, so it is not damaged.
            same_bits = False if isinstance(error, BackendError | RejectedDataError) else None
            note = str(error).removeprefix(f"{clip}: ")
            results.append(replace(route, same_bits=same_bits, note=note))
            continue
        maps = (duty.on, duty.longest_on_s, duty.longest_off_s)
        outputs = [dump.read_bytes(), *(np.abs(own).tobytes() for own in maps if own is not None)]
        digests = [wrote.mean_on, *(xxh3_64(own).digest() for own in outputs)]
        on_the_cpu = on_the_cpu or digests
        rates = wrote.frames_per_s, duty_frames_per_s
        results.append(RouteResult(label, backend, decode, "", digests == on_the_cpu, *rates))
    return results


def _make_clip(
    path: Path, frames: int, encoder: str, pixel_format: str, options: dict[str, str]
) -> Path:
    """Drifting blots of color."""
    width, height = CLIP_SIZE
    blots = np.random.default_rng(0).integers(0, 256, (54, 96, 3), np.uint8)
    with av.open(path, "w") as container:
        stream: Any = container.add_stream(
            encoder, 30, options, width=width, height=height, pix_fmt=pixel_format
        )
        for index in range(frames):
            container.mux(
                stream.encode(av.VideoFrame.from_ndarray(np.roll(blots, index // 2, 1), "rgb24"))
            )
        container.mux(stream.encode(None))
    return path
