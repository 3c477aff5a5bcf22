"""Runs the stages of a job side by side, through bounded queues."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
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
    # `places` serves as a semaphore. These queues are written in C, and so far quicker than Queue.
    queue: SimpleQueue[tuple[Any, BaseException | None]] = SimpleQueue()
    places: SimpleQueue[None] = SimpleQueue()
    stopping = threading.Event()
    for _ in range(depth):
        places.put(None)

    def produce() -> None:
        failure = None
        try:
            for item in items:
                places.get()
                queue.put((item, None))
                del item
                if stopping.is_set():
                    break
        except BaseException as error:
            failure = error
        finally:
            _close(items)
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
            places.put(None)
            yield item
    finally:
        stopping.set()
        places.put(None)  # For the one item under way, after which the stage sees `stopping`.
        thread.join(_JOIN_TIMEOUT_S)


class Pool(ThreadPoolExecutor):
    """On an error it drops what has not begun.

    Once it is shut down, as all pools are when the main thread ends, it has the caller do the work.
    """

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
        with suppress(TimeoutError):
            future.exception(POLL_S)
    return future.result(0)


def _close(items: object) -> None:
    if isinstance(items, Generator):
        items.close()
