"""All use of what Dagster does not call public. Here: members of its public classes.

`storage` and `launcher` only save time. Where what they import has moved, the stock ones serve.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dagster as dg

Context = dg.AssetExecutionContext | dg.OpExecutionContext


def selected_assets(context: Context) -> set[dg.AssetKey]:
    return set(context.job_def.asset_layer.selected_asset_keys)


def is_awaited(context: dg.AssetExecutionContext) -> bool:
    """Whether a later asset in the same run follows this one."""
    layer = context.job_def.asset_layer
    return bool(layer.get(context.asset_key).child_keys & layer.selected_asset_keys)


def add_tags(instance: dg.DagsterInstance, run_id: str, tags: Mapping[str, str]) -> None:
    instance.add_run_tags(run_id, tags)


def tag_values(instance: dg.DagsterInstance, name: str) -> set[str]:
    return dict(instance.get_run_tags(tag_keys=[name])).get(name, set())


def fail_run(instance: dg.DagsterInstance, run: dg.DagsterRun, cause: str) -> None:
    instance.report_run_failed(run, cause)


def is_backfill_under_way(instance: dg.DagsterInstance, backfill_id: str) -> bool:
    backfill = instance.get_backfill(backfill_id)
    return backfill is not None and backfill.status.value == "REQUESTED"


def create_tables(instance: dg.DagsterInstance) -> None:
    _ = instance.run_storage, instance.event_log_storage, instance.schedule_storage


def instance_reference(folder: Path, overrides: dict[str, Any]) -> str:
    """As the services' --instance-ref takes it."""
    with dg.DagsterInstance.local_temp(str(folder), overrides) as instance:
        return dg.serialize_value(instance.get_ref())
