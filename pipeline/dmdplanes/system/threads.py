"""Runs the stages of a job side by side, through bounded queues."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from queue import Empty, Queue
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")
_END = object()
POLL_S = 0.1  # On Windows, Ctrl-C cannot end a wait, so no wait may be longer than this.
_JOIN_TIMEOUT_S = 3  # A stage that waits on an idle pipe cannot be woken; it is left behind.


def read_ahead(items: Iterable[T], depth: int) -> Generator[T, None, None]:
    """Iterates on another thread, which stops when this generator is closed.

    At most `depth` items wait, beside the one being made and the one being used.
    """
    queue: Queue[tuple[Any, BaseException | None]] = Queue(depth)
    stopping = threading.Event()

    def produce() -> None:
        failure = None
        try:
            for item in items:
                queue.put((item, None))
                del item
                if stopping.is_set():
                    break
        except BaseException as error:
            failure = error
        finally:
            _close(items)
        if not stopping.is_set():
            queue.put((_END, failure))

    thread = threading.Thread(target=produce, name="dmdplanes-stage", daemon=True)
    thread.start()
    try:
        while True:
            try:
                item, failure = queue.get(timeout=POLL_S)
            except Empty:
                continue
            if failure:
                raise failure
            if item is _END:
                return
            yield item
    finally:
        stopping.set()
        with suppress(Empty):
            queue.get_nowait()  # Makes room for the one put that may be under way.
        thread.join(_JOIN_TIMEOUT_S)


class Pool(ThreadPoolExecutor):
    """Goes on working after the main thread has ended, and on an error drops what has not begun."""

    def submit(self, work: Callable[..., R], /, *arguments: Any, **keywords: Any) -> Future[R]:
        try:
            return super().submit(work, *arguments, **keywords)
        except RuntimeError as error:
            if "shutdown" not in str(error):
                raise
        future: Future[R] = Future()
        try:
            future.set_result(work(*arguments, **keywords))
        except Exception as error:
            future.set_exception(error)
        return future

    def __exit__(self, error_type: object, *_: object) -> None:
        self.shutdown(cancel_futures=error_type is not None)


def map_in_order(
    work: Callable[[T], R],
    items: Iterable[T],
    workers: int,
    on_leaving: Callable[[], None] = lambda: None,
) -> Generator[R, None, None]:
    """Like `map`, with up to `workers` + 1 items in hand. If `items` fails, those are finished.

    `on_leaving` can tell work that is under way to stop, before it is waited for.
    """
    pending: deque[Future[R]] = deque()
    with Pool(workers, "dmdplanes-worker") as pool:
        try:
            iterator = iter(items)
            while True:
                try:
                    item = next(iterator)
                except Exception as ending:
                    while pending:
                        yield result_of(pending.popleft())
                    if isinstance(ending, StopIteration):
                        return
                    raise
                pending.append(pool.submit(work, item))
                if len(pending) > workers:
                    yield result_of(pending.popleft())
        finally:
            on_leaving()
            _close(items)


def result_of(future: Future[R]) -> R:
    """Waits in a way that Ctrl-C can end."""
    while not future.done():
        wait([future], POLL_S)
    return future.result(0)


def _close(items: object) -> None:
    if isinstance(items, Generator):
        items.close()
