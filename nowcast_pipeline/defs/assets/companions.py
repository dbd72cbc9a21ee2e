"""An asset for each signal and for the denominator, upstream of the fit."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from nowcast_pipeline.defs import runs
from nowcast_pipeline.defs.assets.asset_run import ROWS, AssetRun
from nowcast_pipeline.defs.partitions.layout import Layout
from nowcast_pipeline.defs.resources import HOME
from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.settings.signals import DENOMINATOR
from nowcast_pipeline.steps import graph, lag_triangle
from nowcast_pipeline.store import companions, tables
from nowcast_pipeline.store.home import fingerprint

NOTHING: Any = dg.Nothing
READABLE = "files_are_readable"


def asset_name(name: str) -> str:
    return name if name == DENOMINATOR else f"signal_{name}"


def companion_names(settings: Settings) -> list[str]:
    return [asset_name(name) for name in companions.names(settings)]


def companion_asset(name: str, layout: Layout, settings: Settings) -> dg.AssetsDefinition:
    """It follows raw_snapshots, which takes in every file of the home."""
    key, given = layout.key(asset_name(name)), settings.signals.get(name)
    described = "Its files can be read. One that cannot is passed over."

    @dg.asset(
        key=key,
        description=f"What each report of {name} said. Its rows are in the table signals.",
        kinds={"duckdb"},
        group_name=layout.prefix or "nowcast",
        deps=[layout.key("raw_snapshots")],
        partitions_def=layout.dates,
        backfill_policy=dg.BackfillPolicy.single_run(),
        code_version=f"{graph.version('lag_triangle', settings)}-{fingerprint(given)[:8]}",
        metadata={"dagster/table_name": tables.SIGNALS.name},
        check_specs=[dg.AssetCheckSpec(READABLE, asset=key, description=described)],
        required_resource_keys={layout.name(HOME)},
        dagster_type=NOTHING,
        output_required=False,
    )
    def asset(context: dg.AssetExecutionContext) -> Iterator:
        workspace = getattr(context.resources, layout.name(HOME)).open(context.log.warning)
        run = AssetRun(context, layout, workspace, None)
        runs.tag_from_inside(context, workspace.home, layout, run.dates)
        parts = lag_triangle.build_companion(workspace, name).parts
        for day in run.dates:
            if part := parts.get(day):
                run.made(day, part.file, {ROWS: part.rows, "file": part.file})
            else:
                run.empty(day, "No report was published.")
        yield from run.materializations()
        problems = companions.home_of(workspace.home, name).read_record("problems", [])
        yield dg.AssetCheckResult(
            check_name=READABLE,
            passed=not problems,
            severity=dg.AssetCheckSeverity.WARN,
            description=" ".join(problems[:3]) or None,
        )

    return asset
