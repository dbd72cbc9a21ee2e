"""Faults of the feed."""

import dagster as dg

from nowcast_pipeline.assets.describing import (
    Resource,
    checked,
    checks,
    dates_of,
    describe,
    stored,
    table_asset,
    verdict,
)
from nowcast_pipeline.partitions.layout import Layout
from nowcast_pipeline.steps.learning import find_incidents
from nowcast_pipeline.store import tables


def build(layout: Layout, version: str) -> dg.AssetsDefinition:
    @dg.asset(
        **table_asset(tables.INCIDENTS),
        deps=["lag_triangle"],
        partitions_def=layout.dates,
        code_version=version,
        check_specs=checks(
            "incidents",
            no_critical_incident="The feed has no fault that puts the day's figures in doubt.",
            no_minor_incident="The feed has no fault that is worth a warning.",
        ),
    )
    def incidents(context: dg.AssetExecutionContext, workspace: Resource) -> dg.MaterializeResult:
        critical, minor = [], []
        for day in workspace.days(dates_of(context), context.log.warning):
            output = find_incidents(day)
            critical += output.facts["critical"]
            minor += output.facts["warning"]
            counts = {severity: len(found) for severity, found in output.facts.items()}
            describe(context, day.as_of, stored(workspace, tables.INCIDENTS, output) | counts)
        return checked(
            verdict("no_critical_incident", critical, serious=True),
            verdict("no_minor_incident", minor),
        )

    return incidents
