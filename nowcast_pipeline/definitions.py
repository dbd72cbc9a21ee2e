"""Dagster's entry points: a home's definitions, alone or merged with a team's own."""

from os import PathLike
from pathlib import Path

import dagster as dg

from nowcast_pipeline.defs.automation import automation
from nowcast_pipeline.defs.chain import loop_jobs
from nowcast_pipeline.defs.jobs import asset_definitions
from nowcast_pipeline.defs.partitions.layout import Layout
from nowcast_pipeline.defs.resources import HomeResource
from nowcast_pipeline.store.home import Home


def build_definitions(
    home: Home | str | PathLike[str], prefix: str | None = None
) -> dg.Definitions:
    """A home's assets, jobs, schedule and sensors, to merge with any others.

    With a prefix such as "flu", asset keys are flu/alerts and so on, and the names of jobs,
    automation, the resource and the areas' partitions start with flu_.
    """
    home = home if isinstance(home, Home) else Home.open(Path(home))
    resource = HomeResource(path=str(home.path))
    workspace = resource.open(lambda _: None)
    layout = Layout.of(workspace, prefix)
    assets = asset_definitions(layout, workspace.settings, resource)
    update, chain = loop_jobs(layout)
    jobs = [*(assets.jobs or ()), update]
    automatic = automation(resource, layout, workspace, jobs)
    return dg.Definitions.merge(assets, dg.Definitions(jobs=[update, chain]), automatic)


@dg.definitions
def defs() -> dg.Definitions:
    """The home that NOWCAST_HOME names, as a code location of its own."""
    # This is for backfills, whose runs belong to none of the home's jobs.
    executor = dg.Definitions(executor=dg.in_process_executor)
    return dg.Definitions.merge(build_definitions(Home.open()), executor)
