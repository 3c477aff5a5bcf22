from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

import dmdplanes
from dmdplanes.controllers.dlpc900.settings import UploadSettings
from dmdplanes.system.messages import count_text, size_text

from .flags import command, force_switch, json_switch, option, with_options
from .printing import print_json, progress_bar, text_stream


@command
@click.argument("dump")
@option("--capture", "FILE", "Write the USB reports here. It needs no controller.", type=Path)
@force_switch
@json_switch
@with_options(UploadSettings.declared())
def upload(
    dump: str, capture: Path | None, force: bool, as_json: bool, options: dict[str, Any]
) -> None:
    """Send a dump's patterns to a DLPC900 over USB, and start them.

    They go to its RAM, never to flash.

    \b
    Example:
      dmdplanes upload patterns.dmdp --exposure-us 200 --trigger each
    """
    with progress_bar("uploading"):
        sent = dmdplanes.upload(dump, capture=capture, force=force, **options)
    if as_json:
        print_json(asdict(sent), text_stream(capture))
        return
    where = f"wrote {capture} for" if capture else "started on"
    patterns = f"{count_text(sent.patterns, 'pattern')} in {count_text(sent.images, 'image')}"
    repeats = count_text(sent.repeats, "time") if sent.repeats else "for ever"
    print(
        f"{where} a {sent.device}: {patterns} ({size_text(sent.size_bytes)}), "
        f"{sent.period_us:,} us in all, played {repeats}",
        file=text_stream(capture),
    )
