"""The CLI's loop: run what the planner asks for in this process, as a launch would cost seconds."""

import math
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, partial
from itertools import pairwise

import dagster as dg

from nowcast_core.data.errors import NowcastError
from nowcast_core.results.draws import cores
from nowcast_pipeline.defs import runs
from nowcast_pipeline.defs.instance import History
from nowcast_pipeline.defs.jobs import asset_definitions, run_requests
from nowcast_pipeline.defs.partitions.layout import Layout
from nowcast_pipeline.defs.processes import map_in_processes
from nowcast_pipeline.defs.resources import CommandHome
from nowcast_pipeline.steps import nowcasts
from nowcast_pipeline.steps.day import DAYS_IN_MEMORY, forget_tasks
from nowcast_pipeline.steps.graph import DATE_JOBS
from nowcast_pipeline.steps.planner import Launch, Request, lost, plan
from nowcast_pipeline.steps.refit import check_redraw
from nowcast_pipeline.steps.staleness import due_backtests
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.progress import Unwatched

NO_RETRY = {"dagster/max_retries": "0"}  # it is the command or the parent run that is repeated
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
# Dates share this many locks, so that the home does not gain a file a day.
DATE_LOCKS = 61
# A worker process takes seconds to start, so it needs this many dates, or areas × dates, to share.
DATES_FOR_WORKERS, CELLS_FOR_WORKERS = 22, 1000
MOST_WORKERS = 8  # each holds a batch of dates in memory


@dataclass(frozen=True, eq=False)
class Runner:
    workspace: Workspace
    history: History
    dates: Collection[date]  # of the whole command, of which a request may be one batch
    prefix: str | None
    tags: Mapping[str, str]  # for every run
    errors: list[Exception] = field(default_factory=list)  # the first, of each process

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.workspace, self.prefix, self.dates)

    def complete(self, request: Request) -> list[date]:
        """Everything from the triangle to the report. Gives the dates that had work."""
        workspace, layout = self.workspace, self.layout
        self._tidy(runs.fail_orphans, workspace.home, layout)
        self.follow(request, ["ingest"])
        worked = self._compute(request)
        self._compute(Request(tuple(sorted({*lost(workspace)} - {*request.dates})), "repair"))
        if not self.follow(request, ["ingest", "backtest", "write_report"]):
            workspace.refresh_warehouse()  # there are no results, but there is a triangle
        self._tidy(runs.forget_old_runs, workspace, layout, len(worked))
        return worked

    def follow(self, request: Request, jobs: Collection[str]) -> list[Launch]:
        """Run these jobs for as long as the planner has work for them."""
        done: list[Launch] = []
        while launch := plan(self.workspace.reloaded(), request, done, jobs):
            self.attempt(request, launch)
            done.append(launch)
        return done

    def attempt(self, request: Request, launch: Launch) -> None:
        """Execute the launch, and keep an error for the end unless it would stop any other too."""
        try:
            self.execute(request, launch)
        except Exception as error:
            if launch.job == "ingest" or isinstance(error, OSError | MemoryError):
                raise
            if len(self.dates) > len(launch.dates) == 1:
                self.workspace.progress.say(f"Warning: {launch.dates[0]} failed: {error}")
            self.errors[:] = self.errors or [error]

    def execute(self, request: Request, launch: Launch) -> None:
        workspace = self.workspace.reloaded()
        if launch.job == "nowcast_areas" and self.layout.unit != "none":
            # The events of these dates' areas would be pruned as soon as they were written.
            kept_from = runs.areas_kept_from(workspace, self.dates)
            old = [day for day in launch.dates if day < kept_from]
            for day in workspace.days(old):
                nowcasts.draw(day, None, workspace.progress)
                if cause := nowcasts.total_failure(day):
                    raise NowcastError(cause)
            launch = replace(launch, dates=launch.dates[len(old) :])

        def execute_on(instance: dg.DagsterInstance) -> None:
            for run in run_requests(instance, self.layout, workspace, request, launch):
                run_id = str(uuid.uuid4())
                tags = NO_RETRY | runs.process_tag(workspace.home, run_id)
                self._definitions.resolve_job_def(str(run.job_name)).execute_in_process(
                    run_config={**run.run_config, **QUIET},
                    instance=instance,
                    run_id=run_id,
                    tags={**run.tags, **self.tags, **tags},
                )

        self.history.attempt(execute_on)

    def compute_batch(self, request: Request) -> list[date]:
        """Compute the dates under their locks, since another command's flags may differ."""
        with ExitStack() as stack:
            for number in sorted({day.toordinal() % DATE_LOCKS for day in request.dates}):
                stack.enter_context(self.workspace.home.lock(f"date-{number}"))
            done = self.follow(request, ["ingest", *DATE_JOBS])
        forget_tasks()
        return sorted({day for launch in done if launch.job in DATE_JOBS for day in launch.dates})

    def _compute(self, request: Request) -> list[date]:
        workspace = self.workspace.reloaded()
        dates = tuple(day.as_of for day in workspace.days(request.dates, workspace.progress.say))
        for day in workspace.days(dates) if request.areas else ():
            check_redraw(day, request.areas, workspace.progress)
        due = [
            day for day in dates if plan(workspace, replace(request, dates=(day,)), [], DATE_JOBS)
        ]
        if not due:
            return []
        threads, workers = workspace.settings.threads or cores(), 1
        cells = len(due) * workspace.feed.snapshots[workspace.feed.dates[-1]].areas
        if (
            len(due) >= DATES_FOR_WORKERS or cells >= CELLS_FOR_WORKERS
        ) and not self.history.is_hosts:
            workers = min(threads, len(due), MOST_WORKERS)
        count = workers * math.ceil(len(due) / workers / DAYS_IN_MEMORY)  # equal shares
        ends = [math.ceil(len(due) * at / count) for at in range(count + 1)]
        batches = [replace(request, dates=tuple(due[a:b])) for a, b in pairwise(ends)]
        results: Iterator[tuple[Request, list[date]]] = (
            (b, self.compute_batch(b)) for b in batches
        )
        if workers > 1:
            results = self._in_workers(batches, workers, threads // workers)
        worked: list[date] = []
        with workspace.progress.task("Dates", len(due)) as advance:
            for batch, done in results:
                worked += done
                for _ in batch.dates:
                    advance()
        return sorted(worked)

    def _in_workers(
        self, batches: Sequence[Request], workers: int, threads: int
    ) -> Iterator[tuple[Request, list[date]]]:
        """Run batches in processes. Threads would not help, as much of the work holds the GIL."""
        workspace = self.workspace
        settings = workspace.settings.model_copy(update={"threads": threads})
        theirs = Workspace(workspace.home, workspace.saved, settings, Unwatched(print))
        work = partial(_work, theirs, self.dates, self.prefix, self.tags)
        for batch, (worked, sentences, errors) in map_in_processes(work, batches, workers):
            self.errors.extend(errors)
            for sentence in sentences:
                workspace.progress.say(sentence)
            yield batch, worked

    def _tidy(self, chore: Callable[..., None], *arguments: object) -> None:
        try:
            self.history.attempt(lambda instance: chore(instance, *arguments))
        except Exception as error:
            self.workspace.progress.say(f"Warning: Dagster's records were not tidied ({error}).")

    @cached_property
    def _definitions(self) -> dg.Definitions:
        return asset_definitions(self.layout, self.workspace.settings, CommandHome(self.workspace))


@contextmanager
def open_runner(
    workspace: Workspace,
    dates: Collection[date],
    prefix: str | None = None,
    tags: Mapping[str, str] | None = None,
    host: dg.DagsterInstance | None = None,
) -> Iterator[Runner]:
    """Raises a failed run's error at the end. `host` is the instance of a parent run, if any."""
    with History(workspace.home, workspace.progress.say, host) as history:
        yield (runner := Runner(workspace, history, dates, prefix, tags or {}))
    if runner.errors:
        raise runner.errors[0]


def _work(
    workspace: Workspace,
    dates: Collection[date],
    prefix: str | None,
    tags: Mapping[str, str],
    batch: Request,
) -> tuple[list[date], list[str], list[Exception]]:
    """One batch in a worker process: the dates that had work, what to tell the user, and errors."""
    sentences: list[str] = []
    workspace = replace(workspace, progress=Unwatched(sentences.append))
    with History(workspace.home, sentences.append) as history:
        runner = Runner(workspace, history, dates, prefix, tags)
        worked = runner.compute_batch(batch)
        if due := due_backtests(workspace.reloaded(), batch.dates):
            runner.attempt(batch, Launch("backtest", tuple(due)))
    return worked, sentences, runner.errors
