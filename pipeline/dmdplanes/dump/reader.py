"""Opens a dump wherever it is."""

import os
from functools import cache
from io import BufferedReader
from pathlib import Path
from typing import BinaryIO

from dmdplanes.errors import UsageError, file_errors, notice
from dmdplanes.system.inputs import STANDARD_INPUT, standard_input
from dmdplanes.system.sockets import is_tcp, open_connection

from .base import Dump
from .file import FileDump
from .streamed import StreamedDump


def open_dump(source: str | os.PathLike[str] | BinaryIO) -> Dump:
    """Opens a dump: a path, `-` for standard input, a binary file object, or a TCP address.

    `tcp://HOST:PORT` connects to a stream, and `tcp://:PORT` waits for one on loopback.

    Every frame is checked as it is read, and a damaged one raises `dmdplanes.Error`. A dump that
    was cut short gives its whole frames, and its `complete` is False.
    """
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read") or hasattr(source, "encoding"):
            raise UsageError(f"expected a path or a binary file, not {type(source).__name__}")
        return StreamedDump(source, str(getattr(source, "name", "the stream")), owned=False)
    if isinstance(source, str) and is_tcp(source):
        return _own_stream(BufferedReader(open_connection(source)), source)
    if "\0" in str(path := Path(source)):
        raise UsageError(f"expected the path of a dump, not {source!r}")
    if path == STANDARD_INPUT:
        return _dump_on_standard_input()
    with file_errors(path, "read"):
        if path.is_file():
            return FileDump(path)
        return _own_stream(path.open("rb"), str(path))


def _own_stream(stream: BinaryIO, origin: str) -> Dump:
    try:
        return StreamedDump(stream, origin, owned=True)
    except BaseException:
        stream.close()
        raise


@cache
def _dump_on_standard_input() -> Dump:
    """There is only the one, so opening it again goes on where the last reader stopped."""
    return StreamedDump(standard_input(), "standard input", owned=False)


def notice_if_incomplete(dump: Dump) -> None:
    if not dump.complete:
        notice(f"{dump.origin} is incomplete: {dump.problem}; only its whole frames were read")


open = open_dump  # Its public name.
