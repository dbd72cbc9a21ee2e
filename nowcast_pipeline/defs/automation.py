"""The schedule and the sensors. They launch asset runs, none of which launches another.

Only a deployment that does not reload its partitions falls back on `update`, which does.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dagster as dg

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.defs import runs
from nowcast_pipeline.defs.jobs import run_requests
from nowcast_pipeline.defs.new_files import Cursor, Tick
from nowcast_pipeline.defs.partitions.layout import Layout, ingest_launch
from nowcast_pipeline.defs.resources import HomeResource
from nowcast_pipeline.outputs import notifications
from nowcast_pipeline.steps.planner import Request
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.damage import remove_damaged
from nowcast_pipeline.store.progress import Unwatched

SENSOR_SECONDS = 1  # the least that Dagster allows; its own loop takes five


def automation(
    home: HomeResource, layout: Layout, loaded: Workspace, jobs: Sequence[Any]
) -> dg.Definitions:
    when = loaded.settings.schedule

    def for_notices(log: Callable[[str], None]) -> Workspace:
        """With the settings as they were loaded, if the file has since been broken."""
        try:
            return home.open(log)
        except NowcastError:
            return replace(loaded, progress=Unwatched(log))

    @dg.schedule(
        name=layout.name("daily"),
        job=next(job for job in jobs if job.name == layout.name("ingest")),
        cron_schedule=f"{when.at.minute} {when.at.hour} * * *",
        execution_timezone=when.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
        description="Fetches, and checks that the feed is on time. new_files then does the rest.",
    )
    def daily(context: dg.ScheduleEvaluationContext) -> list[dg.RunRequest]:
        workspace = home.open(context.log.warning)
        request = Request((), runs.SCHEDULE, fetch=True, news=())
        launch = ingest_launch(layout, workspace)
        return list(run_requests(context.instance, layout, workspace, request, launch))

    @dg.sensor(
        name=layout.name("new_files"),
        jobs=jobs,
        minimum_interval_seconds=SENSOR_SECONDS,
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Launches each step in turn when a file has arrived or a date has been missed.",
    )
    def new_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        cursor = Cursor.read(context.cursor)
        tick, log = partial(Tick, context.instance, layout, cursor=cursor), context.log.warning
        try:
            damaged = remove_damaged(loaded.home)  # before any record is read
            result, cursor.fault = tick(home.open(log)).result(damaged), ""
        except Exception as error:
            if not isinstance(error, NowcastError):
                context.log.exception("The tick failed.")
            result = tick(for_notices(log)).stopped(error)
        context.update_cursor(cursor.model_dump_json())
        return result

    @dg.run_failure_sensor(
        name=layout.name("failed_runs"),
        monitored_jobs=jobs,
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Notifies when an unattended run has failed and will not be retried.",
    )
    def failed_runs(context: dg.RunFailureSensorContext) -> None:
        run = context.dagster_run
        is_unattended = run.tags.get(runs.REASON) in runs.AUTOMATIC
        is_update = run.job_name == layout.name("update")
        if (is_unattended or is_update) and run.tags.get(runs.WILL_RETRY) != "true":
            notifications.send_failure(for_notices(context.log.warning), _cause(context))

    return dg.Definitions(schedules=[daily], sensors=[new_files, failed_runs])


def _cause(context: dg.RunFailureSensorContext) -> str:
    """The first step's own error, without Dagster's wrapping of it."""
    for event in context.get_step_failure_events():
        if error := event.step_failure_data.error:
            return (error.cause or error).message.strip().split(": ", 1)[-1]
    return str(context.failure_event.message)
