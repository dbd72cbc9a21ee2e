"""Each area's nowcast, as its own partition."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import dagster as dg

from nowcast_pipeline.assets.describing import Resource, checks, table_asset, verdict
from nowcast_pipeline.partitions.layout import AREAS_TAG, DATE, Layout
from nowcast_pipeline.partitions.units import group_areas
from nowcast_pipeline.steps.drawing import draw, latest_week
from nowcast_pipeline.store import tables


class AreasFailed(dg.Failure):
    """Raised once the other areas are stored, so that the UI shows these partitions as failed."""


def build(layout: Layout, version: str) -> dg.AssetsDefinition:
    @dg.asset(
        **table_asset(tables.NOWCASTS, "model"),
        deps=[by_date("lag_priors", layout)],
        partitions_def=layout.cells,
        output_required=False,  # each partition is recorded singly, so that one may fail alone
        code_version=version,
        check_specs=checks("nowcasts", every_area_has_a_result="The model failed in no area."),
    )
    def nowcasts(context: dg.AssetExecutionContext, workspace: Resource) -> Iterator:
        wanted = _units_by_date(context, layout)
        if layout.unit != "none":
            context.instance.add_run_tags(context.run.run_id, {AREAS_TAG: str(max(wanted))})
        failures = []
        for day in workspace.days(list(wanted), context.log.warning):
            groups = {day.as_of.isoformat(): list(day.task.areas)}
            if layout.unit != "none":
                present = group_areas(layout, workspace, day.task.areas)
                groups = {
                    layout.cell_key(day.as_of, u): present.get(u, []) for u in wanted[day.as_of]
                }
            output = draw(
                day, [code for codes in groups.values() for code in codes], workspace.progress
            )
            failed, weeks = output.facts["failed"], latest_week(day, output)
            for key, codes in groups.items():
                causes = [
                    f"{code} on {day.as_of}: {failed[code]}." for code in codes if code in failed
                ]
                failures += causes
                if not causes and layout.unit != "none":
                    facts = weeks.get(codes[0], {}) if len(codes) == 1 else {"areas": len(codes)}
                    metadata: dict[str, Any] = {"model": workspace.settings.model, **facts}
                    context.log_event(dg.AssetMaterialization("nowcasts", None, metadata, key))
        yield verdict("every_area_has_a_result", failures, serious=True)
        if failures:
            raise AreasFailed(" ".join(failures), allow_retries=False)
        if layout.unit == "none":
            yield dg.MaterializeResult()

    return nowcasts


def by_date(asset: str, layout: Layout) -> dg.AssetDep:
    """A dependency between the nowcasts and an asset that is partitioned by date alone."""
    mapping = None if layout.unit == "none" else dg.MultiToSingleDimensionPartitionMapping(DATE)
    return dg.AssetDep(asset, partition_mapping=mapping)


def _units_by_date(context: dg.AssetExecutionContext, layout: Layout) -> dict[date, list[str]]:
    wanted: dict[date, list[str]] = {}
    for key in context.partition_keys:
        names: Any = getattr(key, "keys_by_dimension", {DATE: key})
        wanted.setdefault(date.fromisoformat(names[DATE]), []).append(names.get(layout.unit))
    return wanted
