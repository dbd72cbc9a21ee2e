"""Tag a home's runs, fail those whose process died, and delete old ones.

Nothing here touches a run that is not the home's own.
"""

import atexit
import uuid
from collections.abc import Collection, Sequence
from datetime import UTC, date, datetime, timedelta
from functools import cache
from pathlib import Path

import dagster as dg
from filelock import FileLock, Timeout

from nowcast_pipeline.defs import private
from nowcast_pipeline.defs.partitions.layout import Layout
from nowcast_pipeline.defs.private import storage
from nowcast_pipeline.steps.graph import STEPS
from nowcast_pipeline.steps.staleness import result_dates
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import Home

FEED, DATE, REASON, PARENT = (f"nowcast/{tag}" for tag in ("feed", "date", "reason", "parent_run"))
AREAS = "nowcast/areas_of"  # on a run of area partitions: their last date
PROCESS = ".dagster/nowcast_process"  # the prefix hides it in the UI
BACKFILL, WILL_RETRY = "dagster/backfill", "dagster/will_retry"
SCHEDULE, NEW_FILE, CATCH_UP = AUTOMATIC = ("schedule", "new file", "catch up")  # reasons
BY_SCHEDULE = "dagster/schedule_name"
RECENT_RUNS = 30
MANY_PROCESSES = "many"
RUNS_KEPT_FOR = timedelta(days=366)
# A run that has not named its process by then died while it was being launched.
LONGEST_START = timedelta(minutes=15)
# Deleting a run's events takes a moment, so each date that is run deletes about twice its own.
RUNS_DELETED, AREA_RUNS_DELETED = 20, 2
STARTED = [
    dg.DagsterRunStatus.NOT_STARTED,
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
]


def feed_tag(layout: Layout) -> dict[str, str]:
    return {FEED: layout.prefix or "-"}


def launch_tags(layout: Layout, first: date, last: date, reason: str, job: str) -> dict[str, str]:
    tags = feed_tag(layout) | {DATE: f"{first}" if first == last else f"{first}..{last}"}
    if job == "nowcast_areas" and layout.unit != "none":
        tags[AREAS] = str(last)
    if reason in AUTOMATIC:  # so that a long backfill does not delay the daily run
        tags["dagster/priority"] = "5"
    return tags | {REASON: reason}


def process_tag(home: Home, run_id: str) -> dict[str, str]:
    """The tag that names a run's process, and the run too, as a retry inherits its tags."""
    return {PROCESS: f"{run_id} {_this_process(home)}"}


def tag_from_inside(
    context: dg.AssetExecutionContext | dg.OpExecutionContext,
    home: Home,
    layout: Layout,
    dates: Sequence[date],
) -> None:
    """Add what the run's launcher did not or could not say."""
    run = context.run
    selected = private.selected_assets(context)
    job = "nowcast_areas" if layout.key("nowcasts") in selected else ""
    launcher = run.tags.get(BY_SCHEDULE) or run.tags.get("dagster/sensor_name")
    reason = "backfill" if BACKFILL in run.tags else launcher or "by hand"
    tags = launch_tags(layout, dates[0], dates[-1], reason, job) | dict(run.tags)
    if not is_own(run, layout):
        tags = {name: tags[name] for name in (DATE, REASON)}
    elif context.job_def.executor_def.name in ("in_process", "execute_in_process_executor"):
        tags |= process_tag(home, run.run_id)
    else:  # no one process lives as long as the run, so its deployment must watch it
        tags[PROCESS] = f"{run.run_id} {MANY_PROCESSES}"
    if added := dict(tags.items() - run.tags.items()):
        private.add_tags(context.instance, run.run_id, added)


def is_own(run: dg.DagsterRun, layout: Layout) -> bool:
    """Launched as one of the home's jobs, or with no job on the home's assets and no others."""
    if FEED in run.tags:
        return run.tags[FEED] == feed_tag(layout)[FEED]
    if run.asset_selection and run.job_name.startswith("__ASSET_JOB"):
        names = {key.path[-1] for key in run.asset_selection}
        signals = [name for name in names if name.startswith("signal_") or name == "denominator"]
        return run.asset_selection <= {layout.key(step) for step in (*STEPS, *signals)}
    return layout.prefix is None and PROCESS in run.tags  # as the first release tagged them


def are_under_way(
    instance: dg.DagsterInstance, layout: Layout, reasons: Sequence[str] = ()
) -> bool:
    """Whether a recent run of the home, if so for one of these reasons, has more to do."""
    tags = {**feed_tag(layout), **({REASON: reasons} if reasons else {})}
    recent = _latest(instance, dg.RunsFilter(tags=tags), RECENT_RUNS)
    return any(_has_more_to_do(instance, run) for run in recent)


def any_failed(instance: dg.DagsterInstance, layout: Layout, since: float) -> bool:
    failed = dg.RunsFilter(
        statuses=[dg.DagsterRunStatus.FAILURE],
        tags={**feed_tag(layout), REASON: AUTOMATIC},
        created_after=datetime.fromtimestamp(since - 1, UTC),  # SQLite keeps whole seconds
    )
    return bool(_latest(instance, failed, 1))


def latest_id(instance: dg.DagsterInstance, tags: dict[str, str]) -> str | None:
    return next((run.run_id for run in _latest(instance, dg.RunsFilter(tags=tags), 1)), None)


def _latest(instance: dg.DagsterInstance, chosen: dg.RunsFilter, most: int) -> list[dg.DagsterRun]:
    return [record.dagster_run for record in instance.get_run_records(chosen, most)]


def _has_more_to_do(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    """The run is unfinished, awaits its retry, or is part of a backfill that is going on."""
    awaits_retry = (
        run.tags.get(WILL_RETRY) == "true" and "dagster/auto_retry_run_id" not in run.tags
    )
    if not run.is_finished or awaits_retry:
        return True
    return BACKFILL in run.tags and private.is_backfill_under_way(instance, run.tags[BACKFILL])


def fail_orphans(instance: dg.DagsterInstance, home: Home, layout: Layout) -> None:
    """Fail runs whose process died. They would otherwise hold a place in the queue for ever."""
    for record in instance.get_run_records(dg.RunsFilter(statuses=STARTED)):
        run, waited = record.dagster_run, datetime.now(UTC) - record.update_timestamp
        owner, _, process = run.tags.get(PROCESS, "").partition(" ")
        if is_own(run, layout) and (
            _is_dead(home, process) if owner == run.run_id else waited > LONGEST_START
        ):
            private.fail_run(instance, run, "The process that ran it is gone.")


def areas_kept_from(workspace: Workspace, wanted: Collection[date] = ()) -> date:
    newest = max([*result_dates(workspace), *wanted], default=date.min)
    return newest - timedelta(min(workspace.settings.partition_days, (newest - date.min).days))


def forget_old_runs(
    instance: dg.DagsterInstance, workspace: Workspace, layout: Layout, dates_run: int
) -> None:
    """Drop the runs of areas before the rolling window, and all old runs. Results stay."""
    long_ago, oldest = datetime.now(UTC) - RUNS_KEPT_FOR, str(areas_kept_from(workspace))
    filters = [(dg.RunsFilter(created_before=long_ago, tags=feed_tag(layout)), RUNS_DELETED)]
    tagged = private.tag_values(instance, AREAS)
    if dates := sorted(day for day in tagged if day < oldest):
        ours = feed_tag(layout) if layout.prefix else {}
        filters.append((dg.RunsFilter(tags={AREAS: dates, **ours}), AREA_RUNS_DELETED))
    for chosen, limit in filters:
        for run in _latest(instance, chosen, limit * max(dates_run, 1)):
            if is_own(run, layout) and not _has_more_to_do(instance, run):
                storage.delete_run(instance, run.run_id)


@cache
def _this_process(home: Home) -> str:
    """The name of a lock that this process holds until it ends, as any host on the disk can see."""
    path = _process_lock(home, uuid.uuid4().hex)
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path, thread_local=False)
    lock.acquire()
    atexit.register(path.unlink, missing_ok=True)
    atexit.register(lock.release)  # which also keeps the lock from being collected
    return path.name


def _process_lock(home: Home, name: str) -> Path:
    return home.path / "locks" / "processes" / name


def _is_dead(home: Home, process: str) -> bool:
    if process == MANY_PROCESSES:
        return False
    path = _process_lock(home, Path(process).name)
    try:
        FileLock(path, blocking=False).acquire().lock.release()
    except Timeout:
        return False
    path.unlink(missing_ok=True)
    return True
