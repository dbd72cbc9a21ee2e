"""The garbage collector and the allocators, set for the processes that nowcast itself starts."""

import atexit
import ctypes
import gc
import os
import platform

# Libraries load many lasting objects, which the collector would go through again and again.
OBJECTS_PER_COLLECTION = 1_000_000  # more than the imports make
# For glibc's mallopt: all threads reuse one heap, and arrays do not each fetch new pages.
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8
MALLOC_OPTIONS = {M_ARENA_MAX: 1, M_MMAP_THRESHOLD: 32 * 2**20, M_TRIM_THRESHOLD: 64 * 2**20}


def tune_memory() -> None:
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    # Arrow's own allocator clears and keeps far more memory than a day's tables need.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if platform.libc_ver()[0] == "glibc":
        for option, value in MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)
