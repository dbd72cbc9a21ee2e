"""One asset in one run: what it is given, and the events that tell Dagster what it did."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import dagster as dg

from nowcast_core.data.errors import TooLittleHistory
from nowcast_pipeline.defs import private
from nowcast_pipeline.defs.partitions.layout import DATE, Layout
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import fingerprint

ROWS = "dagster/partition_row_count"


@dataclass(frozen=True)
class Partition:
    version: str  # a hash of its content
    metadata: dict[str, Any]


class AssetRun:
    def __init__(
        self, context: dg.AssetExecutionContext, layout: Layout, workspace: Workspace, config: Any
    ) -> None:
        self.context, self.layout, self.workspace, self.config = context, layout, workspace, config
        self.name = context.asset_key.path[-1]
        self.has_published = False  # so the warehouse is to be refreshed
        self.partitions: dict[str, Partition] = {}  # those made so far
        self.problems: dict[str, list[str]] = {}  # by check
        self.keys: dict[date, dict[str, str]] = {}  # those asked for, by date and area or region
        for key in context.partition_keys:
            names: Any = getattr(key, "keys_by_dimension", {DATE: key})
            units = self.keys.setdefault(date.fromisoformat(names[DATE]), {})
            units[names.get(layout.unit, "")] = key
        self.dates = sorted(self.keys)

    def made(self, key: date | str, content: object, metadata: dict[str, Any]) -> None:
        self.partitions[str(key)] = Partition(fingerprint(content), metadata)

    def show(self, day: Day, **metadata: object) -> None:
        known = {name: value for name, value in metadata.items() if value is not None}
        self.partitions[str(day.as_of)].metadata.update(known)

    def empty(self, key: date | str, note: str) -> None:
        """Dagster cancels whatever follows a partition that is left out, so it gets a note."""
        self.made(key, "empty", {ROWS: 0, "note": note})

    def check(self, name: str, problems: Iterable[str | None], as_of: date | None = None) -> None:
        found = (f"{as_of}: {text}" if as_of else text for text in problems if text)
        self.problems.setdefault(name, []).extend(found)

    def materializations(self) -> Iterator[dg.MaterializeResult | dg.AssetMaterialization]:
        """Each partition with its own data version.

        An asset's result gives one version to all of a run's partitions, so it serves for a single
        one. For several it is yielded only to release a later asset in the run, and is superseded.
        """
        context, others = self.context, dict(self.partitions)
        keys, is_awaited = context.partition_keys, private.is_awaited(context)
        only = others.pop(keys[0], None) if len(keys) == 1 else None
        if not only and is_awaited and others.keys() >= set(keys):
            last = others[[*others][-1]]  # Dagster warns if the latest version is another
            yield dg.MaterializeResult(data_version=dg.DataVersion(last.version))
        provenance = self._provenance() if others else {}
        for key, partition in others.items():
            tags = provenance | {"dagster/data_version": partition.version}
            yield dg.AssetMaterialization(
                context.asset_key, metadata=partition.metadata, partition=key, tags=tags
            )
        if only:
            version = dg.DataVersion(only.version)
            yield dg.MaterializeResult(data_version=version, metadata=only.metadata)

    def _provenance(self) -> dict[str, str]:
        """The tags by which Dagster later tells that the code or an upstream partition changed."""
        spec = self.context.assets_def.get_asset_spec()
        tags = {
            "dagster/code_version": str(spec.code_version),
            "dagster/data_version_is_user_provided": "true",
        }
        for before in spec.deps:
            name = before.asset_key.to_user_string()
            latest = self.context.instance.fetch_materializations(before.asset_key, 1).records
            pointer = latest[0].storage_id if latest else "NULL"
            tags[f"dagster/input_event_pointer/{name}"] = str(pointer)
            tags[f"dagster/input_data_version/{name}"] = "by-partition"
        return tags


def each_day(make: Callable[[AssetRun, Day], None]) -> Callable[[AssetRun], None]:
    """Makes each of a run's dates. An error on one is raised once the others have their results."""

    def make_all(run: AssetRun) -> None:
        errors = []
        for as_of in run.dates:
            try:
                make(run, run.workspace.day(as_of))
            except TooLittleHistory as error:
                run.workspace.progress.say(f"Skipped {as_of}: {error}.")
                for key in run.keys[as_of].values():
                    run.empty(key, f"Skipped: {error}.")
            except Exception as error:
                errors.append(error)
        if run.has_published:
            run.workspace.refresh_warehouse()
        if errors:
            raise errors[0]

    return make_all
