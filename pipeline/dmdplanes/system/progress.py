"""Lets a job tell how far it is, without knowing who is watching."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Progress = Callable[[float, float, int], object]
"""Takes the work done, the work expected in all (0 if unknown), and the frames done."""

_watcher: ContextVar[Progress] = ContextVar("progress", default=lambda *_: None)


def progress_callback() -> Progress:
    """Get it on the thread that started the job. Any thread may then call it."""
    return _watcher.get()


@contextmanager
def watching_progress(callback: Progress) -> Iterator[None]:
    token = _watcher.set(callback)
    try:
        yield
    finally:
        _watcher.reset(token)
