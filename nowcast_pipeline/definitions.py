"""Dagster's entry point: the definitions of the home that NOWCAST_HOME names."""

import dagster as dg

from nowcast_pipeline.orchestration.automation import automation
from nowcast_pipeline.orchestration.jobs import asset_definitions
from nowcast_pipeline.orchestration.layout import Layout
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.workspace import Workspace


def build_definitions(home: Home) -> dg.Definitions:
    workspace = Workspace.open(home)
    layout = Layout.of(workspace, workspace.feed)
    return dg.Definitions.merge(asset_definitions(workspace, layout), automation(workspace, layout))


@dg.definitions
def defs() -> dg.Definitions:
    return build_definitions(Home.open())
