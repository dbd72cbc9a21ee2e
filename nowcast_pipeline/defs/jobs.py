"""A home's assets, the jobs that run them, and the runs that carry out a planned launch."""

import warnings
from collections.abc import Iterator
from datetime import date

import dagster as dg

from nowcast_pipeline.defs import runs
from nowcast_pipeline.defs.assets.companions import companion_asset, companion_names
from nowcast_pipeline.defs.assets.declaration import step_asset
from nowcast_pipeline.defs.assets.standing import freshness_checks
from nowcast_pipeline.defs.partitions.layout import Layout
from nowcast_pipeline.defs.partitions.units import group_areas, register_units
from nowcast_pipeline.defs.resources import HOME, CommandHome, HomeResource
from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.steps import nowcasts
from nowcast_pipeline.steps.graph import JOBS, STEPS
from nowcast_pipeline.steps.planner import Launch, Request
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store import companions

RANGE_TAGS = ("dagster/asset_partition_range_start", "dagster/asset_partition_range_end")


def asset_definitions(
    layout: Layout, settings: Settings, home: HomeResource | CommandHome
) -> dg.Definitions:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dg.BetaWarning)  # the mapping from date × area to date
        assets = [step_asset(step, layout, settings) for step in STEPS.values()]
        assets += [companion_asset(name, layout, settings) for name in companions.names(settings)]
    checks = freshness_checks(layout) if isinstance(home, HomeResource) else []
    left_out = dg.AssetSelection.checks(*checks)
    selections = JOBS | {"ingest": (*JOBS["ingest"], *companion_names(settings))}
    jobs = [
        dg.define_asset_job(
            layout.name(job),
            dg.AssetSelection.assets(*map(layout.key, steps)) - left_out,
            description=f"Makes {', '.join(steps)}.",
            run_tags=runs.feed_tag(layout),
            executor_def=dg.in_process_executor,  # a process costs more than a step
        )
        for job, steps in selections.items()
    ]
    return dg.Definitions(
        assets=assets, asset_checks=checks, jobs=jobs, resources={layout.name(HOME): home}
    )


def run_requests(
    instance: dg.DagsterInstance,
    layout: Layout,
    workspace: Workspace,
    request: Request,
    launch: Launch,
) -> Iterator[dg.RunRequest]:
    """One run for each range of partitions, and for the areas of each date."""

    def run(first: date, last: date, keys: tuple[str, str], force: bool) -> dg.RunRequest:
        tags = runs.launch_tags(layout, first, last, request.reason, launch.job)
        return dg.RunRequest(
            job_name=layout.name(launch.job),
            tags=tags | dict(zip(RANGE_TAGS, map(str, keys), strict=True)),
            run_config=_config(layout, request, launch.job, force),
        )

    if launch.job == "nowcast_areas":
        units = register_units(instance, layout, workspace)
        for day in launch.dates:
            chosen = _chosen_units(layout, workspace, request, day)
            for ends in [(unit, unit) for unit in chosen] or [(units[0], units[-1])]:
                keys = layout.cell_key(day, ends[0]), layout.cell_key(day, ends[1])
                yield run(day, day, keys, request.force or bool(chosen))
        return
    ranges = layout.ranges(launch.dates)
    if launch.job == "ingest":  # in one run, with the days before and between that had no report
        earlier = [day for day in workspace.feed.dates if day < min(launch.dates)]
        first = min(layout.next_date(earlier[-1]), ranges[0][0]) if earlier else ranges[0][0]
        ranges = [(first, ranges[-1][1])]
    for first, last in ranges:
        yield run(first, last, (str(first), str(last)), request.force)


def _chosen_units(layout: Layout, workspace: Workspace, request: Request, as_of: date) -> list[str]:
    """Those with an area that is asked for or not yet drawn, unless all are to be drawn."""
    day = workspace.day(as_of)
    if not request.areas or (undrawn := nowcasts.undrawn(day)) is None or request.force:
        return []
    groups = group_areas(layout, workspace, day.task.areas)
    return [unit for unit in groups if undrawn.union(request.areas).intersection(groups[unit])]


def _config(layout: Layout, request: Request, job: str, force: bool) -> dict:
    values: dict[str, object] = {"force": force}
    if job == "ingest":
        values = {"fetch": request.fetch, "through": request.through and str(request.through)}
        values["notify"] = request.news is not None
    elif job == "write_report" and request.news is not None:
        values["news"] = [str(day) for day in request.news]
    steps = [step for step in JOBS[job] if step != "lag_triangle"]  # forcing it rebuilds every date
    return {"ops": {layout.key(step).to_python_identifier(): {"config": values} for step in steps}}
