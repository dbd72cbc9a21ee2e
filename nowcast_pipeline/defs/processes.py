"""A pool of worker processes that never outlives its parent."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from nowcast_core.data.errors import NowcastError

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_in_processes(
    work: Callable[[Item], Result], items: Iterable[Item], workers: int
) -> Iterator[Result]:
    """Results in order. After an error or Ctrl-C the workers are stopped where they are."""
    context = multiprocessing.get_context("spawn")  # a fork would inherit locks and connections
    others = set(context.active_children())
    with ProcessPoolExecutor(workers, context, _follow_parent) as pool:
        try:
            yield from pool.map(work, items)
        except BrokenProcessPool:
            raise NowcastError(
                "a worker process was killed, perhaps for lack of memory; run the command again "
                "to resume, with --set threads=1 to use one process"
            ) from None
        except BaseException:
            for process in set(context.active_children()) - others:
                process.kill()
            raise


def end_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _follow_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()
