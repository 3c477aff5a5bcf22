"""Small media files with known content."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from PIL import Image

H264 = {"codec": "libx264", "pixel_format": "yuv420p"}


def noise(*shape, seed=0, dtype=np.uint8):
    return np.random.default_rng(seed).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def write_image(name, array, **options):
    Image.fromarray(np.asarray(array)).save(name, **options)
    return Path(name)


def flat_image(name, color, size=(44, 24)):
    Image.new("RGB", size, color).save(name)
    return Path(name)


def frame_of(planes, pixel_format, **tags):
    """From each plane's samples, as FFmpeg lays them out."""
    frame = av.VideoFrame(planes[0].shape[1], len(planes[0]), pixel_format)
    for plane, samples in zip(frame.planes, planes, strict=True):
        rows = np.zeros((len(samples), plane.line_size), np.uint8)
        own = np.ascontiguousarray(samples).reshape(len(samples), -1).view(np.uint8)
        rows[:, : own.shape[1]] = own
        plane.update(rows)
    for name, value in tags.items():
        setattr(frame, name, value)
    return frame


def write_video(
    name,
    frames,
    codec="ffv1",
    pixel_format=None,
    rate=25,
    times_ms=None,
    ticks=None,
    prepare=None,
    **options,
):
    """From av frames or RGB arrays. With the defaults it is lossless.

    `ticks` are the frames' times, counted at `rate`.
    """
    frames = [
        av.VideoFrame.from_ndarray(frame, "rgb24") if isinstance(frame, np.ndarray) else frame
        for frame in frames
    ]
    first = frames[0]
    own_format = {"rgb24": "bgr0"}.get(first.format.name, first.format.name)
    muxing = options.pop("muxing", {})
    with av.open(f"file:{Path(name).absolute()}", "w", container_options=muxing) as container:
        stream = container.add_stream(codec, rate, options)
        encoder = stream.codec_context
        encoder.width, encoder.height = first.width, first.height
        encoder.pix_fmt = pixel_format or own_format
        if not first.format.is_rgb:
            for tag in ("colorspace", "color_range", "color_trc", "color_primaries"):
                setattr(encoder, tag, getattr(first, tag))
        time_base = Fraction(1, 1000) if times_ms else 1 / Fraction(rate)
        encoder.time_base = time_base
        if prepare:
            prepare(stream)
        for index, frame in enumerate(frames):
            frame.pts = (times_ms or ticks or range(len(frames)))[index]
            frame.time_base = time_base
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return Path(name)


def write_exr(name, light, codec="exr", **options):
    """From (H, W, 3) floats."""
    planes = [np.asarray(light, np.float32)[..., color] for color in (1, 2, 0)]
    frame = frame_of(planes, "gbrpf32le")
    encoder = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, "gbrpf32le"
    encoder.time_base, encoder.options = Fraction(1), options
    [packet] = encoder.encode(frame) + encoder.encode(None)
    Path(name).write_bytes(bytes(packet))
    return Path(name)


def counting_video(name, frames=10, **options):
    """Frame n is flat gray n."""
    return write_video(name, [np.full((24, 44, 3), n, np.uint8) for n in range(frames)], **options)


def noise_video(name, frames=6, size=(24, 44), **options):
    return write_video(name, [noise(*size, 3, seed=seed) for seed in range(frames)], **options)


def noise_animation(name):
    """Of four frames."""
    first, *rest = map(Image.fromarray, noise(4, 24, 44, 3))
    first.save(name, save_all=True, append_images=rest, duration=50)
    return Path(name)
