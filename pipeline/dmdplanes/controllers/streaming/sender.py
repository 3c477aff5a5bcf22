"""The public `stream`, which joins a feed of frames to a sink."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Unpack

from dmdplanes.errors import UsageError
from dmdplanes.model.devices import DeviceLike
from dmdplanes.model.settings import Settings
from dmdplanes.parsing.options import Uses, check_option_names
from dmdplanes.system.sockets import is_tcp, open_connection, parse_address
from dmdplanes.system.streams import buffered_writer, open_stream

from .feed import Feed
from .pacing import Delivery, play
from .settings import StreamOptions, StreamSettings
from .sinks import DumpSink, RawSink, Sink


def stream(
    source: str | os.PathLike[str],
    to: str,
    *,
    device: DeviceLike | None = None,
    **options: Unpack[StreamOptions],
) -> Delivery:
    """Sends frames at their own times, until they end or the reader leaves.

    `source` is a dump, media, `camera:0` or `-`. `to` is `-`, `tcp://HOST:PORT` or `display`. The
    keywords are those of `dmdplanes stream`. An error or Ctrl-C that ends a stream on its way has
    what was sent until then as its `delivery`.
    """
    if not isinstance(source, str | os.PathLike) or not os.fspath(source) or "\0" in str(source):
        raise UsageError(f"expected the path of a dump or of media, not {type(source).__name__}")
    given = {"device": device, **options}
    check_option_names(given, StreamSettings.declared() | Settings.declared())
    own, settings, delivery = StreamSettings.of_own(given), Settings.of_own(given), Delivery()
    _check_output(to := str(to), own)
    feed = Feed(os.fspath(source), settings, own.loop, own.compress)
    try:
        with closing(feed.records), _open_sink(to, feed, own) as sink:
            play(feed, sink, not own.fast and not feed.camera, delivery)
    except ConnectionError:
        delivery.reader_left = True
    except BaseException as error:
        vars(error)["delivery"] = delivery
        raise
    finally:
        delivery.missed_camera_frames = feed.camera.missed_frames if feed.camera else 0
    return delivery


def _check_output(to: str, own: StreamSettings) -> None:
    if is_tcp(to):
        parse_address(to)
    elif to not in ("-", "display") or own.listen:
        raise UsageError("--to takes -, display or tcp://HOST:PORT, and only the last can --listen")
    is_raw, compresses = own.format == "raw", own.compress != "none"
    if (is_raw and compresses) or (to == "display" and (is_raw or compresses)):
        raise UsageError("--compress goes only with the dump format, and --format not with display")
    if to != "display":
        for_display = "monitor", "channel_order", "patterns_per_image"
        own.notice_unused([Uses("without --to display", all_but=for_display)])


@contextmanager
def _open_sink(to: str, feed: Feed, own: StreamSettings) -> Iterator[Sink]:
    if to == "display":
        from .display import open_display

        with open_display(feed.header, own) as sink:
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
