"""Sends each frame when it falls due."""

import time
from dataclasses import dataclass

from dmdplanes.errors import Error
from dmdplanes.model.frame import NS_PER_S
from dmdplanes.system.progress import progress_callback

from .feed import Feed
from .sinks import Sink


@dataclass
class Delivery:
    """What `stream` sent. It is filled in as the stream goes, so it holds after an interrupt."""

    frames: int = 0
    """How many frames were sent."""
    duration_s: float = 0
    """Their time on screen."""
    late_frames: int = 0
    """How many began to go out only after their time was over. No frame is dropped."""
    worst_delay_s: float = 0
    """The longest that one of those was late."""
    missed_camera_frames: int = 0
    """About how many frames a camera dropped."""
    reader_left: bool = False
    """Whether the reader left, or the window was closed, before the end."""


def play(feed: Feed, sink: Sink, paced: bool, delivery: Delivery) -> None:
    """The clock starts once the first frame is taken, so a reader's start-up makes nothing late."""
    began_s, progress = 0.0, progress_callback()
    for record in feed.records:
        if delivery.frames and feed.frames_per_pass and not delivery.frames % feed.frames_per_pass:
            sink.end_pass()
        time_s, duration_s = record.head.time_ns / NS_PER_S, record.head.duration_ns / NS_PER_S
        if paced and delivery.frames:
            sink.wait_until(began_s + time_s)
            delay_s = time.perf_counter() - began_s - time_s
            delivery.late_frames += delay_s > duration_s
            delivery.worst_delay_s = max(delivery.worst_delay_s, delay_s)
        sink.send(record)
        began_s = began_s or time.perf_counter()
        delivery.frames, delivery.duration_s = delivery.frames + 1, time_s + duration_s
        progress(delivery.duration_s, 0, delivery.frames)
    if not delivery.frames:
        raise Error("there is no frame to send; check --start")
    sink.finish(began_s + delivery.duration_s * paced)
