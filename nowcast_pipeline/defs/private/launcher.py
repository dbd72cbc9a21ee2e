"""Takes the waits out of a morning's runs, which follow one another, in `nowcast ui`'s daemon.

Dagster starts each run in a new interpreter, whose imports take longer than most steps, and looks
for the next run every few seconds. Here a run is forked from a process that has done the imports,
and the daemon looks as soon as there is something to see.
"""

import atexit
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from multiprocessing.process import BaseProcess
from typing import Any

import dagster as dg

from nowcast_pipeline.defs.processes import end_with_parent

try:
    from dagster._cli.api import execute_run_command
    from dagster._core.run_coordinator import QueuedRunCoordinator
    from dagster._daemon import sensor
    from dagster._daemon.run_coordinator import QueuedRunCoordinatorDaemon
    from dagster._grpc.types import ExecuteRunArgs
except ImportError:
    IS_AVAILABLE = False
else:
    IS_AVAILABLE = sys.platform == "linux"  # elsewhere forking is unsafe or impossible

PID = ".dagster/nowcast_pid"
SENSOR_SECONDS, QUEUE_SECONDS = 2, 1  # when nothing wakes them
DURING_RUNS = 10  # seconds; a run's end wakes both, and a tick just before it would delay the next
BETWEEN_TICKS = 1.1  # seconds; Dagster passes over a sensor that ticked under one ago
_run_ended, _run_queued = threading.Event(), threading.Event()
_running: set[str] = set()


def settings() -> dict[str, Any]:
    """What to lay over dagster.yaml."""
    launcher = {"module": __name__, "class": ForkingLauncher.__name__}
    return {"run_launcher": launcher} if IS_AVAILABLE else {}


def prepare_daemon() -> None:
    """Changes Dagster's loops, so it is only for a process that is our daemon and nothing else."""
    if not IS_AVAILABLE:
        return
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(["nowcast_pipeline.defs.preload"])
    forkserver.ensure_running()
    sensor.MIN_INTERVAL_LOOP_TIME = 0
    sensor.execute_sensor_iteration = _after(
        _run_ended, SENSOR_SECONDS, sensor.execute_sensor_iteration, BETWEEN_TICKS
    )
    queue: Any = QueuedRunCoordinatorDaemon
    coordinator: Any = QueuedRunCoordinator
    dequeue, submit = (
        _after(_run_queued, QUEUE_SECONDS, queue.run_iteration),
        coordinator.submit_run,
    )

    def dequeue_when_woken(daemon: Any, *arguments: Any) -> Iterator:
        daemon.interval_seconds = 0
        return dequeue(daemon, *arguments)

    def submit_and_wake(*arguments: Any) -> Any:
        run = submit(*arguments)
        _run_queued.set()
        return run

    queue.run_iteration, coordinator.submit_run = dequeue_when_woken, submit_and_wake


def _after(
    event: threading.Event, seconds: float, iteration: Callable, least: float = 0
) -> Callable[..., Iterator]:
    """The iteration, after the `least` pause and then as soon as the event is set."""

    def waiting(*arguments: Any, **options: Any) -> Iterator:
        time.sleep(least)
        if not event.wait(seconds - least) and _running:
            event.wait(DURING_RUNS - seconds)
        event.clear()
        yield from iteration(*arguments, **options)

    return waiting


class ForkingLauncher(dg.DefaultRunLauncher):
    def launch_run(self, context: Any) -> None:
        run, instance = context.dagster_run, self._instance
        given = ExecuteRunArgs(run.job_code_origin, run.run_id, instance.get_ref())
        process = multiprocessing.get_context("forkserver").Process(
            target=_execute, args=[dg.serialize_value(given)]
        )
        process.start()
        _running.add(run.run_id)
        instance.add_run_tags(run.run_id, {PID: f"{run.run_id} {process.pid}"})
        threading.Thread(target=self._follow, args=[process, run.run_id], daemon=True).start()

    def terminate(self, run_id: str) -> bool:
        if (run := self._instance.get_run_by_id(run_id)) is None or run.is_finished:
            return False
        owner, _, pid = run.tags.get(PID, "").partition(" ")  # a retry inherits its tags
        if owner != run_id:
            return False
        self._instance.report_run_canceling(run)
        try:
            os.kill(int(pid), signal.SIGINT)
        except ProcessLookupError:
            self._instance.report_run_canceled(run)
        return True

    def _follow(self, process: BaseProcess, run_id: str) -> None:
        process.join()
        _running.discard(run_id)
        if (run := self._instance.get_run_by_id(run_id)) and not run.is_finished:
            self._instance.report_run_failed(run, f"Its process ended with {process.exitcode}.")
        _run_ended.set()
        _run_queued.set()  # there is room for another


def _execute(arguments: str) -> None:
    end_with_parent()
    try:
        execute_run_command.main([arguments], standalone_mode=False)
    finally:
        atexit._run_exitfuncs()  # which a forked process leaves out
