"""What the sensor `new_files` does on a tick.

When a file arrives, the schedule has run or a date is waiting, it launches whatever the planner
asks for, one job at a time, until the report's run has sent the notifications. At rest it keeps
the checks true.
"""

import time
from dataclasses import dataclass

import dagster as dg
from pydantic import BaseModel, ValidationError

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.defs import runs
from nowcast_pipeline.defs.assets import standing
from nowcast_pipeline.defs.chain import Update
from nowcast_pipeline.defs.jobs import run_requests
from nowcast_pipeline.defs.partitions.layout import Layout, ingest_launch
from nowcast_pipeline.defs.partitions.units import register_units
from nowcast_pipeline.outputs import notifications
from nowcast_pipeline.outputs.freshness import Freshness
from nowcast_pipeline.outputs.notifications.outbox import Outbox
from nowcast_pipeline.steps import companions, lag_triangle, planner
from nowcast_pipeline.steps.arrivals import Arrivals
from nowcast_pipeline.steps.planner import Launch, Request
from nowcast_pipeline.steps.raw_snapshots import list_files
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import fingerprint

# Work that the runs left undone, such as a bad file, is tried again after this long.
RETRY_SECONDS = 3600
# New partitions need the definitions reloaded. Where nothing does that, `update` runs instead.
RELOAD_SECONDS = 300
LONGEST_RUN_HOURS = 3  # one that takes longer is taken to have stalled
FAILED = "a failed run"


class Cursor(BaseModel):
    """What is remembered between ticks. If it is lost, the home's backlog remains."""

    reason: str = ""  # why runs are being launched; empty when at rest
    began: float = 0
    launched: float = 0  # when runs last were
    has_files: bool = False  # that are still to be taken in
    request: Request | None = None  # fixed once the files are in, as they decide the dates
    done: list[Launch] = []
    tried: set[str] = set()  # the files and dates that were waiting when it began
    has_failed: bool = False  # one of the runs that were last launched
    schedule_run: str | None = None  # the last that was followed up
    shown: dict[str, str] = {}  # a fingerprint of what each check or note was last made to say
    last_run: str | None = None  # the home's latest when they were
    fault: str = ""  # what stopped the last tick
    fault_told: str = ""  # the date and fault last notified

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

    def result(self, damaged: list[str]) -> dg.SensorResult:
        cursor, workspace = self.cursor, self.workspace
        runs.fail_orphans(self.instance, workspace.home, self.layout)
        if runs.are_under_way(self.instance, self.layout, [*runs.AUTOMATIC, "update"]):
            if cursor.reason and time.time() - cursor.launched > LONGEST_RUN_HOURS * 3600:
                raise NowcastError(
                    f"a run has not ended in {LONGEST_RUN_HOURS} hours, and the others wait for "
                    "it; if it has stalled, terminate it in the UI"
                )
            return dg.SensorResult(skip_reason="Waiting for the runs under way.")
        if cursor.reason and (result := self._launch()) is not None:
            return result
        arrivals = Arrivals.of(workspace, list_files(workspace, skip_misnamed=True))
        # A command or a backfill is left its own dates.
        is_busy = runs.are_under_way(self.instance, self.layout)
        files = arrivals.ready | companions.ready_files(workspace) | {*damaged[:1]}
        if self._begin(files, is_busy) and (result := self._launch()) is not None:
            return result
        if is_busy:
            return dg.SensorResult(skip_reason="Waiting for a command or a backfill.")
        return self._rest(arrivals)

    def stopped(self, error: Exception) -> dg.SensorResult:
        """Fail a check and notify. A fault of one tick, such as a file being moved, is let pass."""
        cursor, workspace = self.cursor, self.workspace
        cause = str(error) if isinstance(error, NowcastError) else repr(error)
        is_lasting, cursor.fault = cause == cursor.fault, cause
        told = f"{workspace.today} {cause}"
        if is_lasting and (told != cursor.fault_told or Outbox.load(workspace.home).is_due):
            notifications.send_failure(workspace, cause)
            cursor.fault_told = told
        checks = standing.evaluations(self.layout, {"pipeline_can_run": [cause]})
        return dg.SensorResult(skip_reason=cause, asset_events=self._unshown(checks))

    def _begin(self, files: set[str], is_busy: bool) -> bool:
        """Give the cursor a reason to launch runs, if there is one."""
        cursor, work = self.cursor, self._other_work()
        upkeep = set() if files or is_busy else self._upkeep()
        waiting, request = files | work | upkeep, None
        scheduled = runs.latest_id(self.instance, {runs.BY_SCHEDULE: self.layout.name("daily")})
        cursor.tried &= waiting if time.time() - cursor.began < RETRY_SECONDS else set()
        if scheduled not in (None, cursor.schedule_run):
            cursor.reason = runs.SCHEDULE
        elif files - cursor.tried:
            cursor.reason = runs.NEW_FILE
        elif waiting - cursor.tried and not is_busy:
            cursor.reason = runs.CATCH_UP
            request = None if work - cursor.tried else Request((), cursor.reason)
        else:
            return False
        cursor.began, cursor.schedule_run, cursor.tried = time.time(), scheduled, waiting
        cursor.has_files, cursor.request, cursor.done = bool(files), request, []
        return True

    def _launch(self) -> dg.SensorResult | None:
        """The next runs, if any. Each loads the definitions anew, so it has any new date."""
        cursor, workspace = self.cursor, self.workspace
        layout = Layout.of(workspace, self.layout.prefix)
        launch: Launch | None
        if cursor.has_files:
            request, launch = Request((), cursor.reason, news=()), ingest_launch(layout, workspace)
        else:
            request = cursor.request = cursor.request or planner.morning(
                workspace, cursor.reason, with_overdue=cursor.reason == runs.SCHEDULE
            )
            launch = planner.plan(workspace, request, cursor.done)
        if launch is None:
            cursor.has_failed = runs.any_failed(self.instance, layout, since=cursor.began)
            cursor.reason = ""
            cursor.tried |= {*map(str, request.dates), FAILED, *self._upkeep()}
            runs.forget_old_runs(self.instance, workspace, layout, 1)
            return None
        if launch.job == "nowcast_areas" and not all(map(self.layout.has, launch.dates)):
            return self._await_reload()  # the daemon checks a range of areas against its own copy
        requests = [*run_requests(self.instance, layout, workspace, request, launch)]
        cursor.done += [] if cursor.has_files else [launch]
        cursor.has_files, cursor.launched = False, time.time()
        return dg.SensorResult(requests)

    def _await_reload(self) -> dg.SensorResult:
        if time.time() - self.cursor.launched < RELOAD_SECONDS:
            return dg.SensorResult(skip_reason="Waiting for a reload, which adds the new dates.")
        self.cursor.reason, name = "", self.layout.name
        config = dg.RunConfig({name("catch_up"): Update(scheduled=False)})
        return dg.SensorResult([dg.RunRequest(job_name=name("update"), run_config=config)])

    def _rest(self, arrivals: Arrivals) -> dg.SensorResult:
        layout, workspace = self.layout, self.workspace
        if (latest := runs.latest_id(self.instance, runs.feed_tag(layout))) != self.cursor.last_run:
            # The UI hides a check's result once its asset has been materialised again.
            self.cursor.last_run, self.cursor.shown = latest, {}
        feed: standing.Problems = standing.feed_problems(workspace, arrivals) | {
            "pipeline_can_run": []
        }
        notes = [
            dg.AssetObservation(layout.key("raw_snapshots"), note, {"note": note}, str(day))
            for day, note in arrivals.notes().items()
        ]
        checks = standing.freshness_evaluations(layout, Freshness.of(workspace))
        if events := self._unshown([*standing.evaluations(layout, feed), *checks, *notes]):
            register_units(self.instance, layout, workspace)
        undone = "The last runs left some work undone; see their logs."
        is_undone = self.cursor.tried & (arrivals.ready | self._other_work() | self._upkeep())
        return dg.SensorResult(
            skip_reason=undone if is_undone else "Nothing is new.", asset_events=events
        )

    def _unshown(self, events: list) -> list:
        """Those that say something other than they last did."""
        found = []
        for event in events:
            name = f"{event.asset_key.path[-1]} {getattr(event, 'check_name', event.partition)}"
            if self.cursor.shown.get(name) != (text := fingerprint(event.description)):
                self.cursor.shown[name] = text
                found.append(event)
        return found

    def _other_work(self) -> set[str]:
        """A name for each date that is waiting, and for whatever else is due another try."""
        dates = [*planner.backlog(self.workspace), *lag_triangle.due(self.workspace)[:1]]
        outbox = Outbox.load(self.workspace.home)
        others = {f"message at {outbox.retry_at}": outbox.is_due, FAILED: self.cursor.has_failed}
        return {*map(str, dates), *(name for name, is_due in others.items() if is_due)}

    def _upkeep(self) -> set[str]:
        """Names for the scores and the page that are due. Making those sends no alerts."""
        state = Freshness.of(self.workspace)
        return {*(f"scores of {day}" for day in state.backtests[-1:])} | (
            {"the page"} if state.is_page_due else set()
        )
