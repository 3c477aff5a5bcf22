"""The `stream` job: joins a feed of frames to a sink."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from dmdplanes.errors import UsageError
from dmdplanes.model.settings import Settings
from dmdplanes.system.sockets import is_tcp, open_connection, parse_address
from dmdplanes.system.streams import buffered_writer, open_stream

from .feed import Feed
from .pacing import Delivery, play
from .settings import StreamSettings
from .sinks import DumpSink, RawSink, Sink


def send(source: str, to: str, own: StreamSettings, settings: Settings, delivery: Delivery) -> None:
    """Fills in `delivery` as it goes. A reader that leaves is no error."""
    _check_output(to, own)
    settings.notice_unused(["min_pulse_us"], "on a stream")
    feed = Feed(source, settings, own.loop, own.compress)
    try:
        with closing(feed.records), _open_sink(to, feed, own) as sink:
            play(feed.records, sink, not own.fast and not feed.camera, delivery)
    except ConnectionError:
        delivery.reader_left = True
    finally:
        delivery.missed_camera_frames = feed.camera.missed_frames if feed.camera else 0


def _check_output(to: str, own: StreamSettings) -> None:
    if is_tcp(to):
        parse_address(to)
    elif to not in ("-", "display") or own.listen:
        raise UsageError("--to takes -, display or tcp://HOST:PORT, and only the last can --listen")
    is_raw, compresses = own.format == "raw", own.compress != "none"
    if (is_raw and compresses) or (to == "display" and (is_raw or compresses)):
        raise UsageError("--compress goes only with the dump format, and --format not with display")
    if to != "display":
        own.notice_unused(["monitor", "channel_order"], "without --to display")


@contextmanager
def _open_sink(to: str, feed: Feed, own: StreamSettings) -> Iterator[Sink]:
    if to == "display":
        from .display import open_display

        with open_display(feed.header, own.monitor, own.channel_order) as sink:
            yield sink
        return
    opening = (
        buffered_writer(open_connection(to, own.listen)) if is_tcp(to) else open_stream(Path(to))
    )
    with opening as file:
        yield (
            RawSink(file)
            if own.format == "raw"
            else DumpSink(file, feed.header, feed.format_version)
        )
