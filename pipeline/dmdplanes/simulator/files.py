"""Simulated light as files to look at."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .screen import Light, bands, in_color, power

_MONITOR_GAMMA = 2.2
_DARKEST = 1e-9  # Shows as black, and unlike 0 has a logarithm.
_TICKS_PER_S = 90_000
_BT709, _LIMITED_RANGE = 1, 1


def for_monitor(light: Light, gain: float = 1) -> NDArray[np.uint8]:
    """8-bit RGB from which an ordinary monitor gives this light back, times `gain`."""
    import cv2

    codes = np.empty(light.shape, np.uint8)
    for band in bands(light):
        signal = power(np.clip(light[band], _DARKEST / gain, 1 / gain), 1 / _MONITOR_GAMMA)
        flat = signal.reshape(len(signal), -1)
        scaled = cv2.convertScaleAbs(flat, alpha=255 * gain ** (1 / _MONITOR_GAMMA))
        codes[band] = scaled.reshape(signal.shape)
    return in_color(codes)


def write_png(light: Light, file: BinaryIO) -> None:
    from dmdplanes.media.stills.writing import write_image

    write_image(file, for_monitor(light), ".png")


def write_mp4(frames: Iterable[tuple[Light, float]], file: BinaryIO) -> None:
    """From (light, duration in seconds)."""
    import av

    with av.open(file, "w", format="mp4") as container:
        stream: Any = None
        durations: dict[int, int] = {}
        elapsed_s, tick = 0.0, 0

        def mux(frame: av.VideoFrame | None) -> None:
            for packet in stream.encode(frame):
                packet.duration = durations.pop(packet.pts)
                container.mux(packet)

        for light, duration_s in frames:
            rgb = for_monitor(light)
            if len(rgb) % 2 or rgb.shape[1] % 2:  # 4:2:0 needs even sides.
                rgb = np.pad(rgb, ((0, len(rgb) % 2), (0, rgb.shape[1] % 2), (0, 0)))
            stream = stream or _add_h264(container, rgb, duration_s)
            frame = av.VideoFrame.from_ndarray(rgb, "rgb24").reformat(
                format="yuv420p", dst_colorspace="ITU709", dst_color_range="MPEG"
            )
            elapsed_s += duration_s
            frame.pts, frame.time_base = tick, Fraction(1, _TICKS_PER_S)
            durations[tick] = max(1, round(elapsed_s * _TICKS_PER_S) - tick)
            tick += durations[tick]
            mux(frame)
        if stream:
            mux(None)


def _add_h264(container: Any, rgb: NDArray[np.uint8], duration_s: float) -> Any:
    rate = Fraction(min(240, max(1, 1 / duration_s))).limit_denominator(1001)
    # No B-frames: with uneven times, they make players misjudge the last frame's length.
    stream = container.add_stream("libx264", rate, {"crf": "16", "preset": "veryfast", "bf": "0"})
    codec = stream.codec_context
    codec.height, codec.width = rgb.shape[:2]
    codec.time_base = stream.time_base = Fraction(1, _TICKS_PER_S)
    codec.pix_fmt, codec.color_range = "yuv420p", _LIMITED_RANGE
    codec.colorspace = codec.color_primaries = codec.color_trc = _BT709
    return stream
