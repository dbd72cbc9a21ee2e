"""`update` and `chain`: the CLI's loop inside one run, for those who launch a job by name.

They cannot be asset jobs, since one job cannot mix date and date × area partitions.
"""

from datetime import date
from functools import partial

import dagster as dg

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.defs import runs
from nowcast_pipeline.defs.partitions.layout import Layout, ingest_launch
from nowcast_pipeline.defs.resources import HOME
from nowcast_pipeline.defs.runner import open_runner
from nowcast_pipeline.steps.planner import Request, morning
from nowcast_pipeline.steps.workspace import Workspace


class Update(dg.Config):
    scheduled: bool = True  # fetch first, and also run the days on which a report was due


def loop_jobs(layout: Layout) -> list[dg.JobDefinition]:
    home = layout.name(HOME)

    @dg.op(name=layout.name("catch_up"), required_resource_keys={home})
    def catch_up(context: dg.OpExecutionContext, config: Update) -> None:
        _run_loop(context, layout, None, config.scheduled)

    @dg.op(name=layout.name("run_date"), required_resource_keys={home})
    def run_date(context: dg.OpExecutionContext) -> None:
        _run_loop(context, layout, date.fromisoformat(context.partition_key), False)

    @dg.job(
        name=layout.name("update"),
        description="Fetches, runs every date since the last result, and notifies.",
        run_tags=runs.feed_tag(layout) | {runs.REASON: "update"},
        executor_def=dg.in_process_executor,
    )
    def update() -> None:
        catch_up()

    @dg.job(
        name=layout.name("chain"),
        description="Runs every step that is missing or out of date for one date.",
        partitions_def=layout.dates,
        run_tags=runs.feed_tag(layout),
        executor_def=dg.in_process_executor,
    )
    def chain() -> None:
        run_date()

    return [update, chain]


def _run_loop(
    context: dg.OpExecutionContext, layout: Layout, as_of: date | None, fetch: bool
) -> None:
    """Ingest the files, then complete one date or, given none, all that the daily run would."""
    workspace: Workspace = getattr(context.resources, layout.name(HOME)).open(context.log.warning)
    runs.tag_from_inside(context, workspace.home, layout, [as_of or workspace.today])
    reason, failure = "chain" if as_of else "update", None
    parent = {runs.PARENT: context.run.run_id}
    children = partial(open_runner, prefix=layout.prefix, tags=parent, host=context.instance)
    try:
        with children(workspace, ()) as runner:
            files = Request((), reason, fetch=fetch, news=None if as_of else ())
            runner.execute(files, ingest_launch(runner.layout, workspace))
    except NowcastError as error:  # what did arrive is still worth running
        failure = error
    workspace = workspace.reloaded()
    request = Request((as_of,), reason) if as_of else morning(workspace, reason, fetch)
    if workspace.feed.dates:
        with children(workspace, request.dates) as runner:
            worked = ", ".join(map(str, runner.complete(request)))
        context.log.info(f"Ran {worked or 'nothing: all was up to date'}.")
    if failure:
        raise failure
