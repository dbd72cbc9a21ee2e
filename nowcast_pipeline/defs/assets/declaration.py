"""A step's asset, declared from the graph."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from nowcast_pipeline.defs import runs
from nowcast_pipeline.defs.assets import by_date, feed, nowcasts, standing
from nowcast_pipeline.defs.assets.asset_run import AssetRun
from nowcast_pipeline.defs.assets.checks import CHECKS, verdict
from nowcast_pipeline.defs.assets.companions import companion_names
from nowcast_pipeline.defs.partitions.layout import DATE, Layout
from nowcast_pipeline.defs.resources import HOME, IngestConfig, ReportConfig, StepConfig
from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.steps import graph
from nowcast_pipeline.store import tables
from nowcast_pipeline.store.home import fingerprint

# A longer backfill is split, so that workers share it and a retry repeats little.
DATES_IN_A_RUN = 28
NOTHING: Any = dg.Nothing  # results are in the home, so no IO manager is used
REPORT = "A date's page: report.html for the latest date, and under reports/ for any other."
CONFIGS = {"raw_snapshots": IngestConfig, "report": ReportConfig}
BODIES = {  # any other step is a function from a Day to its Output
    "raw_snapshots": feed.raw_snapshots_asset,
    "lag_triangle": feed.lag_triangle_asset,
    "nowcasts": nowcasts.nowcasts_asset,
    "backtest_scores": by_date.backtest_scores_asset,
    "report": by_date.report_asset,
}


def step_asset(step: graph.Step, layout: Layout, settings: Settings) -> dg.AssetsDefinition:
    key, values = layout.key(step.name), graph.setting_values(settings)
    table = next((table for table in tables.WAREHOUSE if table.name == step.name), None)
    checks = {name: check for name, check in CHECKS.items() if check.asset == step.name}
    beside = companion_names(settings) if step.name == "lag_priors" else []
    config_type: Any = CONFIGS.get(step.name, StepConfig)

    @dg.asset(
        key=key,
        description=table.description if table else REPORT,
        kinds={"duckdb" if table else "html"},
        group_name=layout.prefix or "nowcast",  # one group, so that the UI draws the whole lineage
        deps=[_dependency(layout, step.name, before) for before in (*step.upstream, *beside)],
        partitions_def=layout.cells if step.name == "nowcasts" else layout.dates,
        backfill_policy=dg.BackfillPolicy.single_run()
        if step.job in ("ingest", "nowcast_areas")
        else dg.BackfillPolicy.multi_run(DATES_IN_A_RUN),
        # With the settings, so that the UI marks the asset when either changes.
        code_version=f"{graph.version(step.name, settings)}-"
        + fingerprint([values[setting] for setting in step.settings])[:8],
        metadata={"window": step.window} | (_schema(table) if table else {}),
        check_specs=[
            dg.AssetCheckSpec(n, asset=key, description=c.description, blocking=c.level == "block")
            for n, c in checks.items()
        ],
        required_resource_keys={layout.name(HOME)},
        dagster_type=NOTHING,
        output_required=False,  # see `AssetRun.materializations`
    )
    def asset(context: dg.AssetExecutionContext, config: config_type) -> Iterator:
        workspace = getattr(context.resources, layout.name(HOME)).open(context.log.warning)
        run, failure = AssetRun(context, layout, workspace, config), None
        runs.tag_from_inside(context, workspace.home, layout, run.dates)
        try:
            BODIES.get(step.name, by_date.date_step_asset)(run)
        except Exception as error:  # what was done before it is still recorded
            failure = error
        yield from run.materializations()
        if step.name in graph.DATE_STEPS:
            for name, problems in standing.latest_problems(workspace, step.name).items():
                run.check(name, problems)
        for name in run.problems if failure else checks:
            yield verdict(name, run.problems.get(name, []))
        if failure:
            raise failure

    return asset


def _dependency(layout: Layout, name: str, before: str) -> dg.AssetDep:
    """Date to date. A mapping with the real window would widen every backfill by that window."""
    crosses = "nowcasts" in (name, before) and layout.unit != "none"
    mapping = dg.MultiToSingleDimensionPartitionMapping(DATE) if crosses else None
    return dg.AssetDep(layout.key(before), partition_mapping=mapping)


def _schema(table: tables.Table) -> dict[str, Any]:
    columns = table.columns + (tables.ALERT_LIFE if table is tables.ALERTS else ())
    described = [dg.TableColumn(c.name, c.type, c.description) for c in columns]
    return {"dagster/column_schema": dg.TableSchema(described), "dagster/table_name": table.name}
