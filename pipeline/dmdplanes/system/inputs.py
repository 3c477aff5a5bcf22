"""Standard input, and telling a dump from any other input."""

import os
from functools import cache
from io import BufferedReader
from pathlib import Path

from dmdplanes.errors import file_errors

STANDARD_INPUT = Path("-")
DUMP_SIGNATURE = b"\x89DMDP\r\n\x1a"


@cache
def standard_input() -> BufferedReader:
    """Not sys.stdin, whose lock Python takes at exit, when a thread may still be reading it."""
    return open(0, "rb", closefd=False)


def is_pipe(path: Path) -> bool:
    """Whether the input can be read only once: standard input, a named pipe or a device."""
    is_special = os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)
    return path == STANDARD_INPUT or is_special


def is_dump(path: Path) -> bool:
    if path == STANDARD_INPUT:
        return _standard_input_is_dump()
    if not os.path.isfile(path):
        return False
    with file_errors(path, "read"), path.open("rb") as file:
        return file.read(len(DUMP_SIGNATURE)) == DUMP_SIGNATURE or path.suffix.lower() == ".dmdp"


@cache
def _standard_input_is_dump() -> bool:
    start = standard_input().peek(len(DUMP_SIGNATURE))[: len(DUMP_SIGNATURE)]
    return len(start) > 1 and DUMP_SIGNATURE.startswith(start)
