"""Results on standard output, and progress on standard error."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from dmdplanes.errors import printable
from dmdplanes.system.progress import watching_progress
from dmdplanes.system.streams import descriptor_of


def text_stream(output: Path | None) -> TextIO:
    """Where to print the result, so that it never mixes with data written to `output`."""
    return sys.stderr if output and descriptor_of(output) == 1 else sys.stdout


def say(*lines: object, file: TextIO | None = None) -> None:
    """Each on a line of its own. All text for people goes through here, so names stay text."""
    print(*map(printable, lines), sep="\n", file=file, flush=True)


def print_json(document: object, file: TextIO | None = None) -> None:
    print(json.dumps(document, indent=2, allow_nan=False), file=file)


def backend_text(name: str, detail: str, note: str, decode: str | None) -> str:
    where = {"cpu": "the CPU", "gpu": "the GPU", "both": "the CPU and the GPU"}.get(decode or "")
    decoding = f"decoded on {where}" if where and name != "cpu" else ""
    extras = "; ".join(filter(None, (detail, note, decoding)))
    return f"{name} ({extras})" if extras else name


def print_table(rows: Iterable[Sequence[object]]) -> None:
    """Plain columns, which survive a pipe and a narrow terminal unchanged."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        say("  ".join(map(str.ljust, row, widths)).rstrip())


@contextmanager
def progress_bar(label: str) -> Iterator[None]:
    """Shows the progress of the job that runs inside, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn(label),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[frames]:,} frames"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=None, frames=0)

        def show(done: float, total: float, frames: int) -> None:
            bar.update(
                task, completed=done, total=max(total, done) if total else None, frames=frames
            )

        with watching_progress(show):
            yield
