"""What the assets share: how they present a table, a date's metadata and a check."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import dagster as dg

from nowcast_pipeline.store import parquet
from nowcast_pipeline.store.results import Output
from nowcast_pipeline.store.tables import Column, Table
from nowcast_pipeline.workspace import Workspace

Resource = dg.ResourceParam[Workspace]
GROUP = "nowcast"  # one group, so that the UI draws the whole lineage at once
MOST_LISTED = 20


def table_asset(table: Table, derived: tuple[Column, ...] = ()) -> dict[str, Any]:
    """Arguments of `dagster.asset` for one that stores a table and takes a range of dates."""
    columns = [dg.TableColumn(c.name, c.type, c.description) for c in (*table.columns, *derived)]
    return {
        "name": table.name,
        "description": table.description,
        "group_name": GROUP,
        "kinds": {"duckdb"},
        "metadata": {
            "dagster/column_schema": dg.TableSchema(columns),
            "dagster/table_name": table.name,
        },
        "backfill_policy": dg.BackfillPolicy.single_run(),
    }


def checks(asset: str, **descriptions: str) -> list[dg.AssetCheckSpec]:
    return [
        dg.AssetCheckSpec(name, asset=asset, description=text)
        for name, text in descriptions.items()
    ]


def dates_of(context: dg.AssetExecutionContext) -> list[date]:
    return [date.fromisoformat(key) for key in context.partition_keys]


def stored(workspace: Workspace, table: Table, output: Output) -> dict[str, Any]:
    name = output.files[table.name]
    return {
        "dagster/partition_row_count": parquet.row_count(workspace.home, name),
        "model": workspace.settings.model,
        "file": name,
    }


def describe(context: dg.AssetExecutionContext, day: date, metadata: Mapping[str, Any]) -> None:
    context.add_asset_metadata(metadata, partition_key=day.isoformat())


def checked(*verdicts: dg.AssetCheckResult) -> dg.MaterializeResult:
    return dg.MaterializeResult(check_results=verdicts)


def verdict(name: str, problems: Iterable[str], serious: bool = False) -> dg.AssetCheckResult:
    found = list(problems)
    return dg.AssetCheckResult(
        check_name=name,
        passed=not found,
        severity=dg.AssetCheckSeverity.ERROR if serious else dg.AssetCheckSeverity.WARN,
        description=" ".join(found[-MOST_LISTED:]) or None,
        metadata={"problems": len(found)},
    )
