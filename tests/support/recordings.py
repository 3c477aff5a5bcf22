"""Videos whose frames can be told apart after lossy coding, and ways to rearrange them."""

import os
import threading
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from support.media import frame_of, write_video
from support.planes import shown, shown_durations_s


def gray_frame(luma, size=(32, 48)):
    chroma = np.full((size[0] // 2, size[1] // 2), 128, np.uint8)
    return frame_of([np.full(size, luma, np.uint8), chroma, chroma], "yuv420p")


def numbered(
    name,
    numbers,
    codec,
    b_frames=0,
    start_s=0,
    rate=25,
    gop=12,
    times_s=None,
    size=(32, 48),
    **more,
):
    """Frame n has the luma 20 + 3 n."""
    options = {"bf": str(b_frames), "g": str(gop), "qmin": "1", "qmax": "1"}
    if codec == "libx264":
        options = {"x264-params": f"bframes={b_frames}:b-adapt=0:keyint={gop}:scenecut=0:qp=4"}
    if codec == "libx265":
        fixed = f"bframes={b_frames}:b-adapt=0:keyint={gop}:scenecut=0:qp=4:log-level=none"
        options = {"x265-params": f"{fixed}:pools=1", "preset": "ultrafast"}
    if codec.startswith("libvpx"):
        options = {"lossless": "1"}
    if codec.startswith("mpeg"):
        options["sc_threshold"] = "1000000000"
    frames = [gray_frame(20 + 3 * number, size) for number in numbers]
    times_s = times_s or [start_s + Fraction(index, rate) for index in range(len(frames))]
    ticks = [round(time_s * rate) for time_s in times_s]
    return write_video(name, frames, codec, rate=rate, ticks=ticks, **options, **more)


def stream_copy(source, name):
    with av.open(source) as old, av.open(name, "w") as new:
        stream = new.add_stream_from_template(old.streams.video[0], opaque=True)
        for packet in old.demux(video=0):
            if packet.size:
                packet.stream = stream
                new.mux(packet)
    return name


def joined(name, *parts):
    Path(name).write_bytes(b"".join(Path(part).read_bytes() for part in parts))
    return name


def with_sound(source, name, seconds, codec="mp2", **muxing):
    """A copy of a video, with silence from its start for this long."""
    with av.open(source) as old, av.open(name, "w", container_options=muxing) as new:
        video = new.add_stream_from_template(old.streams.video[0], opaque=True)
        sound = new.add_stream(codec, 48_000, layout="mono")
        for packet in old.demux(video=0):
            if packet.size:
                packet.stream = video
                new.mux(packet)
        silence = av.AudioFrame.from_ndarray(
            np.zeros((1, round(48_000 * seconds)), np.int16), "s16", "mono"
        )
        silence.sample_rate, silence.pts = 48_000, 0
        new.mux(sound.encode(silence) + sound.encode(None))
    return Path(name)


def numbers_and_lengths(name, device, **options):
    """Of the frames of a `numbered` video."""
    codes = shown(name, device, **options)[:, 12, 22, 1]
    return np.rint((codes * (219 / 255) - 4) / 3).astype(int).tolist(), shown_durations_s()


def piped(path):
    """A named pipe that gives this file once."""
    os.mkfifo(name := Path(f"{path}.pipe"))

    def feed():
        with suppress(BrokenPipeError):
            name.write_bytes(Path(path).read_bytes())

    threading.Thread(target=feed, daemon=True).start()
    return name
