"""What the model learns for all areas at once."""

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
from nowcast_pipeline.steps.learning import learn
from nowcast_pipeline.store import tables


def build(layout: Layout, version: str) -> dg.AssetsDefinition:
    @dg.asset(
        **table_asset(tables.LAG_PRIORS),
        deps=["lag_triangle", "incidents"],
        partitions_def=layout.dates,
        code_version=version,
        check_specs=checks("lag_priors", enough_to_learn_from="The model had nothing to warn of."),
    )
    def lag_priors(context: dg.AssetExecutionContext, workspace: Resource) -> dg.MaterializeResult:
        warnings = []
        for day in workspace.days(dates_of(context), context.log.warning):
            output = learn(day)
            warnings += [f"{day.as_of}: {text}" for text in output.facts["warnings"]]
            facts = {name: output.facts[name] for name in ("max_delay", "headline_date")}
            describe(context, day.as_of, stored(workspace, tables.LAG_PRIORS, output) | facts)
        return checked(verdict("enough_to_learn_from", warnings))

    return lag_priors
