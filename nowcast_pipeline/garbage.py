"""Python's collector, set for a process that loads large libraries."""

import atexit
import gc

OBJECTS_PER_COLLECTION = 1_000_000  # more than the imports make


def collect_seldom() -> None:
    """Libraries load many lasting objects, which the collector would go through again and again."""
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
