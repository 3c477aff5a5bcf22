import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import UsageError
from ..options import choice, order_of_colors, parse_option
from ..units import count_text, time_text
from .options import Json, render_options, text_option
from .printing import print_json, progress_bar

if TYPE_CHECKING:
    from ..dump.header import Header
    from ..streaming.pacing import Delivery
    from ..streaming.sinks import Sink


@render_options()
def stream(
    source: Annotated[str, typer.Argument(metavar="INPUT", help="A dump, media, camera:0, or - .")],
    to: Annotated[str, text_option("TARGET", "-, tcp://HOST:PORT or display.")],
    options: dict[str, Any],
    listen: Annotated[
        bool, typer.Option("--listen", help="Wait for a reader. tcp://:PORT does so on loopback.")
    ] = False,
    format_name: Annotated[
        str, text_option("dump|raw", "raw is planes alone.  [default: dump]", "--format")
    ] = "dump",
    compress: Annotated[str, text_option("zstd", "Compress each frame of a dump.")] = "none",
    fast: Annotated[
        bool, typer.Option("--fast", help="Flat out, not at the frames' times.")
    ] = False,
    loop: Annotated[bool, typer.Option("--loop", help="Start over at the end.")] = False,
    monitor: Annotated[int, typer.Option(min=0, metavar="N", help="For display.")] = 0,
    channel_order: Annotated[str, text_option("ORDER", "For display.  [default: grb]")] = "grb",
    as_json: Json = False,
) -> None:
    """Send frames at their own times to a pipe, a socket or a monitor.

    \b
    Example:
      dmdplanes stream clip.mp4 --to tcp://:5000 --loop
    """
    from ..streaming.feed import Feed
    from ..streaming.pacing import Delivery, play
    from ..tcp import is_tcp, parse_address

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
    from ..streaming.sinks import DumpSink, RawSink, byte_stream

    if to == "display":
        from ..streaming.display import open_display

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
