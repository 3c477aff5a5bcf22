import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import dmdplanes
from dmdplanes.controllers.streaming.settings import StreamSettings
from dmdplanes.model.settings import Settings
from dmdplanes.system.messages import count_text, time_text

from .flags import command, files, json_switch, option, with_options
from .printing import print_json, progress_bar, say

if TYPE_CHECKING:
    from dmdplanes.controllers.streaming.pacing import Delivery


@command
@files("source", metavar="INPUT")
@option("--to", "TARGET", "-, tcp://HOST:PORT or display.", required=True)
@json_switch
@with_options(StreamSettings.declared(), Settings.declared())
def stream(source: str, to: str, as_json: bool, options: dict[str, Any]) -> None:
    """Send frames at their own times to a pipe, a socket or a monitor.

    INPUT is a dump, media, camera:0, or - for standard input.

    \b
    Example:
      dmdplanes stream clip.mp4 --to tcp://:5000 --loop
    """
    try:
        with progress_bar("streaming"):
            delivery = dmdplanes.stream(source, to, **options)
    except BaseException as error:
        if (sent := getattr(error, "delivery", None)) and sent.frames:
            _report(sent, as_json, to)
        raise
    _report(delivery, as_json, to)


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
    say(text, file=sys.stderr)
