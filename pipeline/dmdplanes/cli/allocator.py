"""How the C library hands out memory to the command's process."""

import ctypes
import os
import sys

# By the name of glibc's variable: its number in malloc.h, and our value.
SETTINGS = {
    "MALLOC_TRIM_THRESHOLD_": (-1, 2**26),
    "MALLOC_MMAP_THRESHOLD_": (-3, 2**25),
    "MALLOC_ARENA_MAX": (-8, 1),
}


def reuse_freed_frames() -> None:
    """Has glibc keep a freed frame's memory for the next, which spares a page fault every 4 KiB.

    All threads share one pool, or each would keep frames of its own.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for name, setting in SETTINGS.items():
            if name not in os.environ:
                mallopt(*setting)
