"""A pool of worker processes that never outlives its parent."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.memory import tune_memory

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_in_processes(
    work: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> Iterator[tuple[Item, Result]]:
    """In any order. This process is one of the workers, and needs no time to start.

    After an error or Ctrl-C the others are stopped where they are.
    """
    context = multiprocessing.get_context("spawn")  # a fork would inherit locks and connections
    others = set(context.active_children())
    with ProcessPoolExecutor(workers - 1, context, _follow_parent) as pool:
        try:
            theirs = {
                pool.submit(work, item): item for at, item in enumerate(items) if at % workers
            }
            for item in items[::workers]:
                yield item, work(item)
                for future in [future for future in theirs if future.done()]:
                    yield theirs.pop(future), future.result()
            yield from ((item, future.result()) for future, item in theirs.items())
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
    tune_memory()
