"""Keep the areas' labels, and give tables a column for each key."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import lru_cache

import pandas as pd

from nowcast_core.data.strata import Strata
from nowcast_pipeline.store import parquet, tables
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.received import Part
from nowcast_pipeline.store.tables import Column, Table


def label_rows(labels: Mapping[str, Mapping[str, str | None]]) -> pd.DataFrame:
    """The rows of `tables.LABELS`, from each area's labels by the file's headers."""
    headers = list(next(iter(labels.values())))
    keys: list[str] = []
    taken = {c.name for table in tables.WAREHOUSE for c in (*table.columns, *tables.ALERT_LIFE)}
    for header in headers:
        key = re.sub(r"\W+", "_", header.lower()).strip("_")
        while not key.isidentifier() or key in {*taken, *keys, "quantile", "draw", "week", "days"}:
            key = f"stratum_{key}"
        keys.append(key)
    rows = [
        (code, at, key, own[header])
        for code, own in labels.items()
        for at, (key, header) in enumerate(zip(keys, headers, strict=True))
    ]
    return pd.DataFrame(rows, columns=[column.name for column in tables.LABELS.columns])


def load(home: Home, parts: Mapping[date, Part]) -> Strata | None:
    """By the keys of the latest report, with the areas of earlier reports that have the same."""
    files = [part.traits.labels for part in parts.values()]
    return _load(home, tuple(dict.fromkeys(files[::-1]))) if files and files[-1] else None


@lru_cache(maxsize=4)
def _load(home: Home, latest_first: tuple[str | None, ...]) -> Strata:
    found = []
    for file in filter(None, latest_first):
        rows = parquet.read(home, file)
        keys = tuple(rows["key"].unique())
        labels = rows["label"].to_numpy(object, na_value=None).reshape(-1, len(keys))
        found.append(
            Strata(keys, dict(zip(rows["area_code"].unique(), map(tuple, labels), strict=True)))
        )
    alike = [strata.labels for strata in found[::-1] if strata.keys == found[0].keys]
    return replace(found[0], labels={code: own for labels in alike for code, own in labels.items()})


def labelled(table: Table, rows: pd.DataFrame, strata: Strata | None) -> tuple[Table, pd.DataFrame]:
    """A warehouse table of areas gains the keys, after its own columns."""
    if strata is None or table not in tables.WAREHOUSE or tables.AREA not in table.columns:
        return table, rows
    keys = (Column(key, "VARCHAR", "") for key in strata.keys)
    rows = rows.drop(columns=list(strata.keys), errors="ignore")
    table = replace(table, columns=(*table.columns, *keys))
    return table, strata.labelled(rows) if len(rows) else rows
