"""Run the jobs in order, in this process, doing only what is missing or out of date."""

import uuid
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial

import dagster as dg

from nowcast_core.draws import cores
from nowcast_core.errors import NowcastError, TooLittleHistory
from nowcast_pipeline.assets.nowcasts import AreasFailed
from nowcast_pipeline.freshness import due_backtests
from nowcast_pipeline.orchestration import instance as records
from nowcast_pipeline.orchestration.jobs import asset_definitions
from nowcast_pipeline.orchestration.processes import map_in_processes
from nowcast_pipeline.partitions.layout import Layout
from nowcast_pipeline.partitions.units import group_areas, register_units
from nowcast_pipeline.progress import Unwatched
from nowcast_pipeline.settings import Settings
from nowcast_pipeline.steps.day import UPSTREAM, Day
from nowcast_pipeline.steps.drawing import draw
from nowcast_pipeline.store import triangle
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.intake import Intake
from nowcast_pipeline.store.results import latest_published
from nowcast_pipeline.workspace import DAYS_IN_MEMORY, Workspace

RANGE_TAGS = ("dagster/asset_partition_range_start", "dagster/asset_partition_range_end")
NO_RETRY = {"dagster/max_retries": "0"}  # it is the whole chain that is run again
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
# Dates share this many locks, so that the home does not gain a file a day.
DATE_LOCKS = 61
# A worker process takes seconds to start, and holds a batch of dates in memory.
BATCHES_FOR_WORKERS, MOST_WORKERS = 4, 8


@dataclass(eq=False)
class Chain:
    workspace: Workspace
    instance: dg.DagsterInstance
    dates: Sequence[date]

    def run(self, intake: Intake, areas: Collection[str] = ()) -> list[date]:
        """Gives the dates that had work. `areas` are drawn again even if up to date."""
        workspace = self.workspace
        records.fail_orphans(workspace.home, self.instance)
        self._ingest(intake)
        starts = range(0, len(self.dates), DAYS_IN_MEMORY)
        batches = [self.dates[start : start + DAYS_IN_MEMORY] for start in starts]
        due = list(filter(self._has_work, batches)) if len(batches) >= BATCHES_FOR_WORKERS else []
        workers = min(workspace.settings.threads or cores(), len(due), MOST_WORKERS)
        results: Iterator[list[date]] = (self._compute_batch(batch, areas) for batch in batches)
        if len(due) >= BATCHES_FOR_WORKERS and workers > 1:
            batches, results = due, self._in_workers(due, workers)
        worked = []
        with workspace.progress.task("Dates", sum(map(len, batches))) as advance:
            for batch, dates in zip(batches, results, strict=True):
                worked += dates
                for _ in batch:
                    advance()
        workspace.reload()
        if workspace.unbuilt:  # another run has taken files in since
            workspace.build_triangle()
        self._score(due_backtests(workspace))
        if latest := latest_published(workspace.home, workspace.settings.model):
            self._run_dates("write_report", [min(latest.as_of, max(self.dates, default=date.max))])
        else:
            workspace.refresh_warehouse()
        records.forget_old_runs(self.instance, self._layout.areas_from)
        return worked

    def score(self) -> None:
        """Only the backtests of the chain's dates."""
        self._layout = Layout.of(self.workspace, self.workspace.feed)
        self._score(self.dates)

    def _score(self, dates: Sequence[date]) -> None:
        if dates and dates[-1] > self._layout.scored_to:  # run with a shorter max_delay than is set
            self._use(replace(self._layout, scored_to=dates[-1]))
        self.workspace.takes_files = False
        self._run_dates("backtest", dates)

    def _use(self, layout: Layout) -> None:
        if layout != self._layout:
            self._layout = layout
            self.__dict__.pop("_definitions", None)

    def _ingest(self, intake: Intake) -> None:
        workspace = self.workspace
        workspace.prepared = intake
        before, feed = workspace.feed, intake.preview(workspace.feed)
        self._layout = Layout.of(workspace, feed, self.dates)
        changed = set(triangle.outdated(workspace.home, feed, workspace.saved.max_delay))
        changed |= {
            day for day in feed.snapshots if feed.snapshots[day] != before.snapshots.get(day)
        }
        changed |= before.parts.keys() - feed.snapshots.keys()
        if before.parts and changed and min(changed) > max(before.parts):
            changed.add(self._layout.next_date(max(before.parts)))  # with any gap before it
        if changed or intake.rejected:
            first = max(min(changed or feed.dates[-1:]), self._layout.first)
            self._execute(
                "ingest", str(first), str(min(max(changed or [first]), self._layout.last))
            )
        else:
            workspace.take_in(intake)
            workspace.build_triangle()
        self._units = register_units(self.instance, self._layout, workspace)
        self._use(Layout.of(workspace, workspace.feed, self.dates))  # now that the step is known

    def _has_work(self, dates: Sequence[date]) -> bool:
        days = list(self.workspace.days(dates, self.workspace.progress.say))
        published = [day.record().published for day in days]
        return any(
            day.outdated(outputs) or outputs["nowcasts"].facts["failed"]
            for day, outputs in zip(days, published, strict=True)
        )

    def _in_workers(self, batches: list[Sequence[date]], workers: int) -> Iterator[list[date]]:
        """Much of a date's work holds the interpreter's lock, so dates gain from processes."""
        workspace = self.workspace
        threads = max((workspace.settings.threads or cores()) // workers, 1)
        settings = workspace.settings.model_copy(update={"threads": threads})
        layout = replace(self._layout)  # without the Dagster objects that it has cached
        work = partial(_work, workspace.home, workspace.saved, settings, layout, self._units)
        for worked, sentences in map_in_processes(work, batches, workers):
            for sentence in sentences:
                workspace.progress.say(sentence)
            yield worked

    def _compute_batch(self, dates: Sequence[date], areas: Collection[str]) -> list[date]:
        with self._holding(dates):
            return self._compute(dates, areas)

    def _compute(self, dates: Sequence[date], areas: Collection[str]) -> list[date]:
        workspace = self.workspace
        days = list(filter(self._can_run, workspace.days(dates, workspace.progress.say)))

        def due(*steps: str) -> list[date]:
            return [day.as_of for day in days if set(steps) & set(day.outdated(day.record().draft))]

        for day in days if areas else ():
            if unknown := set(areas) - set(day.task.areas):
                raise NowcastError(f"there is no area {min(unknown)} in the feed on {day.as_of}")
        worked = set(due(*UPSTREAM))
        self._run_dates("learn", due("incidents", "lag_priors"))
        undrawn = due("nowcasts")
        for day in days:
            if day.as_of in undrawn:
                self._draw(day, None)
            elif again := {*areas, *day.record().draft["nowcasts"].facts["failed"]}:
                self._draw(day, again)
                worked.add(day.as_of)
        undrawn = due("nowcasts")
        self._run_dates("judge", set(due("consistency", "reproduction", "alerts")) - set(undrawn))
        workspace.publish(dates)  # for a run that was cut off just before it did
        return sorted(worked)

    def _can_run(self, day: Day) -> bool:
        """Reports that are all of long-past dates show as too little history only once loaded."""
        try:
            return "incidents" not in day.outdated(day.record().draft) or bool(day.task.areas)
        except TooLittleHistory as error:
            self.workspace.progress.say(f"Skipped {day.as_of}: {error}.")
            return False

    def _draw(self, day: Day, codes: Collection[str] | None) -> None:
        layout = self._layout
        if layout.unit != "none" and day.as_of < layout.areas_from:
            draw(day, codes, self.workspace.progress)  # it has no area partitions to record
            return
        ranges = [(str(day.as_of), str(day.as_of))]
        if layout.unit != "none":
            groups = group_areas(layout, self.workspace, day.task.areas)
            chosen = [(u, u) for u, members in groups.items() if set(members) & set(codes or ())]
            units = chosen if 0 < len(chosen) < len(groups) else [(self._units[0], self._units[-1])]
            ranges = [
                (layout.cell_key(day.as_of, a), layout.cell_key(day.as_of, b)) for a, b in units
            ]
        for first, last in ranges:
            with suppress(AreasFailed):  # the record names them, and the other areas go on
                self._execute("nowcast_areas", first, last)

    @contextmanager
    def _holding(self, dates: Sequence[date]) -> Iterator[None]:
        """Two chains on one date take turns, since their flags may differ."""
        with ExitStack() as stack:
            for number in sorted({day.toordinal() % DATE_LOCKS for day in dates}):
                stack.enter_context(self.workspace.home.lock(f"date-{number}"))
            yield

    @cached_property
    def _definitions(self) -> dg.Definitions:
        return asset_definitions(lambda: self.workspace, self._layout)

    def _run_dates(self, job: str, dates: Collection[date]) -> None:
        for first, last in self._layout.ranges(dates):
            self._execute(job, str(first), str(last))

    def _execute(self, job: str, first: str, last: str) -> None:
        tags = dict(zip(RANGE_TAGS, map(str, (first, last)), strict=True))
        run_id = str(uuid.uuid4())
        self._definitions.resolve_job_def(job).execute_in_process(
            run_config=QUIET,
            instance=self.instance,
            run_id=run_id,
            tags=tags | NO_RETRY | records.process_tag(self.workspace.home, run_id),
        )


def _work(
    home: Home,
    saved: Settings,
    settings: Settings,
    layout: Layout,
    units: list[str],
    dates: Sequence[date],
) -> tuple[list[date], list[str]]:
    """One batch in a worker process: the dates that had work, and what the user should be told."""
    sentences: list[str] = []
    workspace = Workspace(home, saved, settings, Unwatched(sentences.append))
    with records.open_instance(home) as instance:
        chain = Chain(workspace, instance, dates)
        chain._layout, chain._units = layout, units
        worked = chain._compute_batch(dates, ())
        chain._score(due_backtests(workspace, dates))
    return worked, sentences
