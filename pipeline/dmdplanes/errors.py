"""Errors, and notices that do not stop the work."""

import errno
import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("dmdplanes")

# What a terminal acts on: control characters, line breaks, and marks that reorder text.
_NOT_TEXT = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_NO_DISK = "disk space", "free some, or set TMPDIR if the temporary folder is full"
_NO_FILES = "file handles", "raise the limit, as with ulimit -n"
_LACKS = {  # By error number: what is lacking, and the way out.
    errno.ENOMEM: ("memory", "allow more, or use fewer --threads"),
    errno.EAGAIN: ("threads, or memory for their stacks", "allow more, or use fewer --threads"),
    errno.ENOSPC: _NO_DISK,
    errno.EDQUOT: _NO_DISK,
    errno.EMFILE: _NO_FILES,
    errno.ENFILE: _NO_FILES,
}
# From the dynamic loader, OpenCV and C++, none of which give an error number.
_NO_MEMORY_TEXTS = ("failed to map segment", "Insufficient memory", "std::bad_alloc")
_NO_THREAD_TEXTS = ("can't start new thread", os.strerror(errno.EAGAIN))  # Python's, and C++'s.


class Error(Exception):
    """Anything that dmdplanes refuses or cannot do. The message names the cause."""


class UsageError(Error):
    """An option or argument that is wrong whatever the input."""


class BackendError(Error):
    """The backend failed, through no fault of the input."""


class ResourceError(Error):
    """This machine ran out of memory, threads, disk or open files. No input is to blame for it."""


class NoGpuError(Error):
    """There is no CuPy, no driver or no GPU at all: no surprise on most machines."""


class DamagedError(Error):
    """An input that could be read only in part."""


def printable(line: object) -> str:
    """With escapes for what is not text, which the name of a file or a device may hold."""
    return _NOT_TEXT.sub(lambda found: repr(found[0])[1:-1], str(line))


def notice(message: str) -> None:
    log.warning(printable(message))


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else all of them."""
    from difflib import get_close_matches

    choices = list(known)
    nearest = get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(choices)}"


def raise_if_out_of_resources(error: BaseException, subject: object = None) -> None:
    """Call it before blaming a file for what a library raised, or skipping that file.

    `subject` is the file that was being read.
    """
    if isinstance(error, ResourceError):
        raise error
    if lack := _lack_behind(error):
        where = f" while reading {subject}, which is not at fault" if subject else ""
        what, way_out = lack
        raise ResourceError(f"out of {what}{where}; {way_out}") from error


def _lack_behind(error: BaseException | None) -> tuple[str, str] | None:
    """Libraries wrap the system's error in their own, so the whole chain of causes counts."""
    while error:
        if isinstance(error, MemoryError) or any(own in str(error) for own in _NO_MEMORY_TEXTS):
            return _LACKS[errno.ENOMEM]
        if isinstance(error, RuntimeError) and any(own in str(error) for own in _NO_THREAD_TEXTS):
            return _LACKS[errno.EAGAIN]
        if lack := _LACKS.get(getattr(error, "errno", None) or 0):
            return lack
        error = error.__cause__ or error.__context__
    return None


@contextmanager
def file_errors(path: object, action: str) -> Iterator[None]:
    """Turns what the system says about a file into an Error, but for a closed pipe."""
    try:
        yield
    except ConnectionError:
        raise
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        kind = ResourceError if error.errno in _LACKS else Error
        raise kind(f"{path}: cannot {action} it: {cause[:1].lower()}{cause[1:]}") from error
