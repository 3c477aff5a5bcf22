import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from dmdplanes.errors import UsageError
from dmdplanes.parsing.options import choice, order_of_colors, parse_option
from dmdplanes.system.messages import count_text, time_text

from .flags import json_switch, option, render_options, switch
from .printing import print_json, progress_bar

if TYPE_CHECKING:
    from dmdplanes.controllers.streaming.pacing import Delivery
    from dmdplanes.controllers.streaming.sinks import Sink
    from dmdplanes.dump.header import Header


@click.command()
@click.argument("source", metavar="INPUT")
@option("--to", "TARGET", "-, tcp://HOST:PORT or display.", required=True)
@switch("--listen", "Wait for a reader. tcp://:PORT does so on loopback.")
@option("--format format_name", "dump|raw", "raw is planes alone.", "dump")
@option("--compress", "zstd", "Compress each frame of a dump.", "none")
@switch("--fast", "Flat out, not at the frames' times.")
@switch("--loop", "Start over at the end.")
@option("--monitor", "N", "For display.", 0, type=click.IntRange(0))
@option("--channel-order", "ORDER", "For display.", "grb")
@json_switch
@render_options()
def stream(
    source: str,
    to: str,
    listen: bool,
    format_name: str,
    compress: str,
    fast: bool,
    loop: bool,
    monitor: int,
    channel_order: str,
    as_json: bool,
    options: dict[str, Any],
) -> None:
    """Send frames at their own times to a pipe, a socket or a monitor.

    INPUT is a dump, media, camera:0, or - for standard input.

    \b
    Example:
      dmdplanes stream clip.mp4 --to tcp://:5000 --loop
    """
    from dmdplanes.controllers.streaming.feed import Feed
    from dmdplanes.controllers.streaming.pacing import Delivery, play
    from dmdplanes.system.sockets import is_tcp, parse_address

    raw = parse_option("format", format_name, choice("dump", "raw")) == "raw"
    zstd = parse_option("compress", compress, choice("none", "zstd")) == "zstd"
    order = parse_option("channel_order", channel_order, order_of_colors)
    if is_tcp(to):
        parse_address(to)
    elif to not in ("-", "display") or listen:
        raise UsageError("--to takes -, display or tcp://HOST:PORT, and only the last can --listen")
    if (zstd and (raw or to == "display")) or (raw and to == "display"):
        raise UsageError("--compress goes only with the dump format, and --format not with display")

    feed, delivery = Feed(source, options, loop, zstd), Delivery()
    try:
        with (
            closing(feed.records),
            _open_sink(to, feed.header, listen, raw, monitor, order) as sink,
            progress_bar("streaming") as progress,
        ):
            play(feed.records, sink, not fast and not feed.camera, delivery, progress)
    except ConnectionError:
        delivery.reader_left = True
    finally:
        delivery.missed_camera_frames = feed.camera.missed_frames if feed.camera else 0
        if delivery.frames or delivery.reader_left:
            _report(delivery, as_json, to)


@contextmanager
def _open_sink(
    to: str, header: "Header", listen: bool, raw: bool, monitor: int, channel_order: str
) -> Iterator["Sink"]:
    from dmdplanes.controllers.streaming.sinks import DumpSink, RawSink, byte_stream

    if to == "display":
        from dmdplanes.controllers.streaming.display import open_display

        with open_display(header, monitor, channel_order) as sink:
            yield sink
        return
    with byte_stream(to, listen) as file:
        yield RawSink(file) if raw else DumpSink(file, header)


def _report(delivery: "Delivery", as_json: bool, to: str) -> None:
    if as_json:
        print_json(asdict(delivery), sys.stderr if to == "-" else sys.stdout)
        return
    text = f"sent {count_text(delivery.frames, 'frame')} ({time_text(delivery.duration_s)}), "
    text += f"{delivery.late_frames:,} late"
    if delivery.late_frames:
        text += f", by up to {time_text(delivery.worst_delay_s)}"
    if delivery.missed_camera_frames:
        text += f"; the camera dropped about {delivery.missed_camera_frames:,}"
    if delivery.reader_left:
        text += "; the window was closed" if to == "display" else "; the reader left"
    print(text, file=sys.stderr)
