"""Outputs that cannot be renamed into place: standard output, pipes and devices."""

import errno
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from dmdplanes.errors import UsageError, file_errors

from .inputs import is_pipe

_MOST_LINKS = 40


def descriptor_of(path: Path) -> int | None:
    """The open descriptor that `-`, /dev/stdout, /dev/fd/3 or a link to one of them stands for."""
    if str(path) == "-":
        return 1
    own_descriptors = re.compile(rf"/dev/fd|/proc/{os.getpid()}(/task/\d+)?/fd")
    for _ in range(_MOST_LINKS):
        folder = os.path.realpath(path.parent)
        if path.name.isdecimal() and own_descriptors.fullmatch(folder):
            return int(path.name)
        if not os.path.islink(path):
            break
        path = Path(folder, os.readlink(path))
    return None


def is_stream(path: Path) -> bool:
    """A descriptor is a stream also when the shell has redirected it to a file."""
    return descriptor_of(path) is not None or is_pipe(path)


def is_closed_pipe(error: OSError) -> bool:
    """Whether a write failed because the reader left. Windows says EINVAL for that."""
    on_windows = sys.platform == "win32"
    return isinstance(error, ConnectionError) or (on_windows and error.errno == errno.EINVAL)


@contextmanager
def open_stream(path: Path) -> Iterator[BinaryIO]:
    """Writing raises ConnectionError once the reader has left."""
    descriptor = descriptor_of(path)
    if descriptor is not None and os.isatty(descriptor):
        raise UsageError("binary data would go to the terminal; pipe it or name a file")
    with file_errors(path, "write"):
        # A descriptor is not opened again, which would empty a file that it appends to.
        raw = _Pipe(path, "w") if descriptor is None else _Pipe(descriptor, "w", closefd=False)
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # Not a pipe. The default 64 kB costs a wakeup every 64 kB.
                fcntl.fcntl(raw, fcntl.F_SETPIPE_SZ, 1 << 20)
        with buffered_writer(raw) as stream:
            yield stream


@contextmanager
def buffered_writer(raw: io.RawIOBase) -> Iterator[BinaryIO]:
    with io.BufferedWriter(raw) as stream:
        try:
            yield stream
        except KeyboardInterrupt:
            raw.close()  # Or flushing would wait for a stalled reader.
            raise


class _Pipe(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if is_closed_pipe(error):
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
            raise
