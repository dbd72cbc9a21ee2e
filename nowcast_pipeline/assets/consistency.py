"""Whether the reports agree with the model."""

import dagster as dg

from nowcast_core.alerts import REPORTING_PROBABILITY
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
from nowcast_pipeline.steps.judging import check_consistency
from nowcast_pipeline.store import tables


def build(layout: Layout, version: str) -> dg.AssetsDefinition:
    @dg.asset(
        **table_asset(tables.CONSISTENCY),
        deps=[by_date("nowcasts", layout)],
        partitions_def=layout.dates,
        code_version=version,
        check_specs=checks(
            "consistency", reports_fit_the_model="Pooled over areas, they are as expected."
        ),
    )
    def consistency(context: dg.AssetExecutionContext, workspace: Resource) -> dg.MaterializeResult:
        misfits = []
        for day in workspace.days(dates_of(context), context.log.warning):
            output = check_consistency(day)
            describe(
                context, day.as_of, stored(workspace, tables.CONSISTENCY, output) | output.facts
            )
            if output.facts["probability"] >= REPORTING_PROBABILITY:
                factor = output.facts["misfit"]
                misfits.append(f"On {day.as_of} reports missed by {factor:.1f} times the usual.")
        workspace.publish(dates_of(context))
        return checked(verdict("reports_fit_the_model", misfits))

    return consistency
