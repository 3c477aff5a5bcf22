"""Sets the whole process up for long work that nobody watches frame by frame."""

import ctypes
import os
import sys
from contextlib import suppress

# By the name of glibc's variable: its number in malloc.h, and our value.
ALLOCATOR_SETTINGS = {
    "MALLOC_TRIM_THRESHOLD_": (-1, 2**26),
    "MALLOC_MMAP_THRESHOLD_": (-3, 2**25),
    "MALLOC_ARENA_MAX": (-8, 1),
}


def favor_throughput() -> None:
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")  # Its pool spins on the decoder's cores.
    _reuse_freed_frames()
    wait_for_turns()


def _reuse_freed_frames() -> None:
    """Has glibc keep a freed frame's memory for the next, which spares a page fault every 4 KiB.

    All threads share one pool, or each would keep frames of its own.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for name, setting in ALLOCATOR_SETTINGS.items():
            if name not in os.environ:
                mallopt(*setting)


def wait_for_turns() -> None:
    """Linux's batch policy, for this thread and those that it starts, unless the user chose one.

    A decoder's threads wake each other at every row of blocks, and would take a core each time.
    """
    if sys.platform == "linux":
        with suppress(OSError):  # A sandbox may forbid it.
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
