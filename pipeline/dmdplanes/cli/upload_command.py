from dataclasses import asdict
from pathlib import Path
from typing import Any

import dmdplanes
from dmdplanes.controllers.settings import UploadSettings
from dmdplanes.system.messages import count_text, size_text

from .flags import command, files, force_switch, json_switch, option, with_options
from .printing import print_json, progress_bar, say, text_stream

serial_option = option("--serial", "TEXT", "Which board, if there are several.")
capture_option = option(
    "--capture", "FILE", "Write the USB reports here. It needs no controller.", type=Path
)


@command
@files("dump")
@serial_option
@capture_option
@force_switch
@json_switch
@with_options(UploadSettings.declared())
def upload(
    dump: str,
    serial: str | None,
    capture: Path | None,
    force: bool,
    as_json: bool,
    options: dict[str, Any],
) -> None:
    """Send a dump's patterns to a DLPC900 over USB, and start them.

    They go to its RAM, never to flash. `dmdplanes control stop` ends them.

    \b
    Example:
      dmdplanes upload patterns.dmdp --exposure-us 200 --trigger each
    """
    with progress_bar("uploading"):
        sent = dmdplanes.upload(dump, capture=capture, force=force, serial=serial, **options)
    if as_json:
        print_json(asdict(sent), text_stream(capture))
        return
    where = f"wrote {capture} for" if capture else "started on"
    images = f"{count_text(sent.images, 'image')} ({size_text(sent.size_bytes)})"
    patterns = f"{count_text(sent.patterns, 'pattern')} in "
    patterns += images if sent.images else "each video frame"
    repeats = count_text(sent.repeats, "time") if sent.repeats else "forever"
    say(
        f"{where} a {sent.device}: {patterns}, {sent.period_us:,} us a run, played {repeats}",
        file=text_stream(capture),
    )
