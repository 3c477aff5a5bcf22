from contextlib import suppress
from pathlib import Path

import click

from .flags import command, files, option, switch
from .printing import say


@command
@files("dump")
@files("other", required=False)
@option("--source", "INPUT", "What DUMP was made from, to compare with.", multiple=True)
@option("--lights", "FILE", "Show the colors that these sources and the cycle give.", type=Path)
@option(
    "--port",
    "N",
    "The port on loopback.  [default: 8470, or any free one]",
    type=click.IntRange(0, 65535),
)
@switch("--no-browser", "Only print the page's address.")
def view(
    dump: str,
    other: str | None,
    source: tuple[str, ...],
    lights: Path | None,
    port: int | None,
    no_browser: bool,
) -> None:
    """Look at a dump's frames, planes and mirrors in the browser.

    With OTHER, a second dump, the two can be compared. Ctrl-C ends it.

    \b
    Example:
      dmdplanes view clip.dmdp --source clip.mp4
    """
    from dmdplanes.viewer.server import view as serve

    with suppress(KeyboardInterrupt):
        serve(
            [dump] if other is None else [dump, other],
            say,
            source=source,
            lights=lights,
            port=port,
            opens_browser=not no_browser,
        )
