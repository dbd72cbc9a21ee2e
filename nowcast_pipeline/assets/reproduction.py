"""Growth and R."""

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
from nowcast_pipeline.assets.nowcasts import by_date
from nowcast_pipeline.partitions.layout import Layout
from nowcast_pipeline.steps.judging import estimate_reproduction
from nowcast_pipeline.store import tables


def build(layout: Layout, version: str) -> dg.AssetsDefinition:
    @dg.asset(
        **table_asset(tables.REPRODUCTION),
        deps=[by_date("nowcasts", layout)],
        partitions_def=layout.dates,
        code_version=version,
        check_specs=checks("reproduction", every_area_has_r="No area's R is blank."),
    )
    def reproduction(
        context: dg.AssetExecutionContext, workspace: Resource
    ) -> dg.MaterializeResult:
        blanks = []
        for day in workspace.days(dates_of(context), context.log.warning):
            output = estimate_reproduction(day)
            describe(context, day.as_of, stored(workspace, tables.REPRODUCTION, output))
            if output.facts["blank"]:
                blanks.append(f"{output.facts['blank']} areas have no R on {day.as_of}.")
        workspace.publish(dates_of(context))
        return checked(verdict("every_area_has_r", blanks))

    return reproduction
