"""Runs `convert` and `estimate_duty` on the CPU and on a GPU, for the `backends` command."""

import os
import tempfile
import time
from pathlib import Path
from typing import Any

import av
import numpy as np
from xxhash import xxh3_64

import dmdplanes
from dmdplanes.errors import BackendError, Error
from dmdplanes.media.video.gpu_decoding import FAILED_PROOF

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


def run_end_to_end(clips: list[Path], gpu: object, frames: int) -> list[dict[str, Any]]:
    """A row for each clip and route. Without clips, one of each codec is made, of `frames`."""
    with tempfile.TemporaryDirectory() as folder:
        named = {str(clip): clip for clip in clips} or {
            label: _make_clip(Path(folder, f"{number}.mkv"), frames, *encoder)
            for number, (label, encoder) in enumerate(_ENCODERS.items())
        }
        return [
            row for label, clip in named.items() for row in _rows(label, clip, gpu, Path(folder))
        ]


def _rows(label: str, clip: Path, gpu: object, folder: Path) -> list[dict[str, Any]]:
    rows, on_the_cpu = [], None
    for backend, decode in _ROUTES:
        options: Any = {
            "backend": backend,
            "decode": decode,
            "gpu": gpu if backend == "cuda" else None,
        }
        options["device"] = dmdplanes.Device("check", columns=CLIP_SIZE[0], rows=CLIP_SIZE[1])
        row: dict[str, Any] = {"clip": label, "backend": backend, "decode": decode, "note": ""}
        try:
            # Untimed, and compressed so as to fit the disk. It also proves the decoder.
            dmdplanes.convert(
                clip,
                folder / "out.dmdp",
                compress="fast",
                force=True,
                frames=_COMPARED_FRAMES,
                **options,
            )
            wrote = dmdplanes.convert(clip, os.devnull, **options)
            began = time.perf_counter()
            duty = dmdplanes.estimate_duty(clip, cache=False, **options)
            duty_rate = duty.frames / (time.perf_counter() - began)
        except Error as error:
            if backend == "cpu":
                raise
            is_broken = isinstance(error, BackendError) or FAILED_PROOF in str(error)
            row |= {"same_bits": False if is_broken else None}
            row |= dict.fromkeys(("convert_frames_per_s", "duty_frames_per_s"))
            rows.append(row | {"note": str(error).removeprefix(f"{clip}: ")})
            continue
        maps = (duty.on, duty.longest_on_s, duty.longest_off_s)
        results = [(folder / "out.dmdp").read_bytes(), *(np.abs(own).tobytes() for own in maps)]
        digests = [wrote.mean_on, *(xxh3_64(own).digest() for own in results)]
        on_the_cpu = on_the_cpu or digests
        rates = {"convert_frames_per_s": wrote.frames_per_s, "duty_frames_per_s": duty_rate}
        rows.append(row | {"same_bits": digests == on_the_cpu, **rates})
    return rows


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
