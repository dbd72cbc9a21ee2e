"""Where to look."""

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
from nowcast_pipeline.steps.judging import raise_alerts, unjudged_sentences
from nowcast_pipeline.store import tables


def build(layout: Layout, version: str) -> dg.AssetsDefinition:
    @dg.asset(
        **table_asset(tables.ALERTS, tables.ALERT_LIFE),
        deps=[by_date("nowcasts", layout), "consistency", "incidents"],
        partitions_def=layout.dates,
        code_version=version,
        check_specs=checks(
            "alerts", every_rule_is_judged="Each rule has what it needs in each area."
        ),
    )
    def alerts(context: dg.AssetExecutionContext, workspace: Resource) -> dg.MaterializeResult:
        unjudged = []
        for day in workspace.days(dates_of(context), context.log.warning):
            output = raise_alerts(day)
            active = {f"active: {rule}": count for rule, count in output.facts["active"].items()}
            describe(context, day.as_of, stored(workspace, tables.ALERTS, output) | active)
            unjudged = unjudged_sentences(output)
        workspace.publish(dates_of(context))
        return checked(verdict("every_rule_is_judged", unjudged))

    return alerts
