"""Errors, and notices that do not stop the work."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("dmdplanes")
notice = log.warning


class Error(Exception):
    """Anything that dmdplanes refuses or cannot do. The message names the cause."""


class UsageError(Error):
    """An option or argument that is wrong whatever the input."""


class BackendError(Error):
    """The backend failed, through no fault of the input."""


class NoGpuError(Error):
    """There is no CuPy, no driver or no GPU at all: no surprise on most machines."""


class DamagedError(Error):
    """An input that could be read only in part."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else all of them."""
    from difflib import get_close_matches

    choices = list(known)
    nearest = get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(choices)}"


@contextmanager
def file_errors(path: object, action: str) -> Iterator[None]:
    """Turns what the system says about a file into an Error, but for a closed pipe."""
    try:
        yield
    except ConnectionError:
        raise
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise Error(f"{path}: cannot {action} it: {cause[:1].lower()}{cause[1:]}") from error
