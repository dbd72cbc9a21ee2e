"""What the sensor `new_files` does on a tick.

When a file arrives, the schedule has run or a date is waiting, it launches whatever the planner
asks for, one job at a time, until the report's run has sent the notifications.
"""

import time
from dataclasses import dataclass

import dagster as dg
from pydantic import BaseModel, ValidationError

from nowcast_pipeline.defs import runs
from nowcast_pipeline.defs.assets.checks import verdict
from nowcast_pipeline.defs.chain import Update
from nowcast_pipeline.defs.jobs import run_requests
from nowcast_pipeline.defs.partitions.layout import Layout, ingest_launch
from nowcast_pipeline.defs.partitions.units import register_units
from nowcast_pipeline.outputs.notifications.outbox import Outbox
from nowcast_pipeline.steps import lag_triangle, planner
from nowcast_pipeline.steps.planner import Launch, Request
from nowcast_pipeline.steps.raw_snapshots import ready_files
from nowcast_pipeline.steps.staleness import outdated_sentences, records_signature
from nowcast_pipeline.steps.workspace import Workspace

# Work that the runs left undone, such as a bad file, is tried again after this long.
RETRY_SECONDS = 3600
# New partitions need the definitions reloaded. Where nothing does that, `update` runs instead.
RELOAD_SECONDS = 300
FAILED = "a failed run"


class Cursor(BaseModel):
    """What is remembered between ticks. If it is lost, the home's backlog remains."""

    reason: str = ""  # why runs are being launched; empty when at rest
    began: float = 0
    has_files: bool = False  # that are still to be taken in
    request: Request | None = None  # fixed once the files are in, as they decide the dates
    done: list[Launch] = []
    tried: set[str] = set()  # the files and dates that were waiting when it began
    has_failed: bool = False  # one of the runs that were last launched
    schedule_run: str | None = None  # the last that was followed up
    checked: str = ""  # the state of the home when it was last checked for dates out of date

    @classmethod
    def read(cls, text: str | None) -> "Cursor":
        try:
            return cls.model_validate_json(text or "{}")
        except ValidationError:
            return cls()


@dataclass(frozen=True)
class Tick:
    instance: dg.DagsterInstance
    layout: Layout  # as it was when the definitions were loaded
    workspace: Workspace
    cursor: Cursor  # which the tick updates

    def result(self) -> dg.SensorResult:
        runs.fail_orphans(self.instance, self.workspace.home, self.layout)
        files = ready_files(self.workspace)
        if runs.are_under_way(self.instance, self.layout, [*runs.AUTOMATIC, "update"]):
            return dg.SensorResult(skip_reason="Waiting for the runs under way.")
        return self._launch() if self.cursor.reason or self._begin(files) else self._rest()

    def _begin(self, files: set[str]) -> bool:
        """Give the cursor a reason to launch runs, if there is one."""
        cursor, waiting = self.cursor, files | self._other_work()
        tags = {"dagster/schedule_name": self.layout.name("daily")}
        scheduled = next(iter(self.instance.get_run_ids(dg.RunsFilter(tags=tags), limit=1)), None)
        cursor.tried &= waiting if time.time() - cursor.began < RETRY_SECONDS else set()
        if scheduled not in (None, cursor.schedule_run):
            cursor.reason = runs.SCHEDULE
        elif files - cursor.tried:
            cursor.reason = runs.NEW_FILE
        elif waiting - cursor.tried and not runs.are_under_way(self.instance, self.layout):
            cursor.reason = runs.CATCH_UP  # a command or a backfill is left its own dates
        else:
            return False
        cursor.began, cursor.schedule_run, cursor.tried = time.time(), scheduled, waiting
        cursor.has_files, cursor.request, cursor.done = bool(files), None, []
        return True

    def _launch(self) -> dg.SensorResult:
        cursor, layout, workspace = self.cursor, self.layout, self.workspace
        launch: Launch | None
        if cursor.has_files:
            request = Request((), cursor.reason, news=())
            launch = ingest_launch(Layout.of(workspace), workspace)
        else:
            request = cursor.request = cursor.request or planner.morning(
                workspace, cursor.reason, with_overdue=cursor.reason == runs.SCHEDULE
            )
            launch = planner.plan(workspace, request, cursor.done)
        if launch is None:
            cursor.has_failed = runs.any_failed(self.instance, layout, since=cursor.began)
            cursor.reason, cursor.tried = "", {*cursor.tried, *map(str, request.dates), FAILED}
            runs.forget_old_runs(self.instance, workspace, layout, 1)
            return dg.SensorResult(skip_reason="The runs have ended.")
        if all(map(layout.has, launch.dates)):
            cursor.done += [] if cursor.has_files else [launch]
            cursor.has_files = False
            return dg.SensorResult(
                [*run_requests(self.instance, layout, workspace, request, launch)]
            )
        if time.time() - cursor.began < RELOAD_SECONDS:
            return dg.SensorResult(skip_reason="Waiting for a reload, which adds the new dates.")
        cursor.reason = ""
        config = dg.RunConfig({layout.name("catch_up"): Update(scheduled=False)})
        return dg.SensorResult([dg.RunRequest(job_name=layout.name("update"), run_config=config)])

    def _rest(self) -> dg.SensorResult:
        """With nothing to launch, refresh the areas' partitions and the check of old results."""
        events = []
        if (signature := records_signature(self.workspace)) != self.cursor.checked:
            register_units(self.instance, self.layout, self.workspace)
            found = verdict("results_are_up_to_date", outdated_sentences(self.workspace))
            self.cursor.checked = signature
            events.append(
                dg.AssetCheckEvaluation(
                    self.layout.key("report"),
                    str(found.check_name),
                    found.passed,
                    found.metadata,
                    severity=found.severity,
                    description=found.description,
                )
            )
        undone = "The last runs left some work undone; see their logs."
        return dg.SensorResult(
            skip_reason=undone if self.cursor.tried else "Nothing is new.", asset_events=events
        )

    def _other_work(self) -> set[str]:
        """A name for each date that is waiting, and for whatever else is due another try."""
        dates = [*planner.backlog(self.workspace), *lag_triangle.due(self.workspace)[:1]]
        outbox = Outbox.load(self.workspace.home)
        others = {f"message at {outbox.retry_at}": outbox.is_due, FAILED: self.cursor.has_failed}
        return {*map(str, dates), *(name for name, is_due in others.items() if is_due)}
