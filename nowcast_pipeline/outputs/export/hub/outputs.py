"""A hub's output types, from joint draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats
from nowcast_core.results.draws import quantiles
from nowcast_pipeline.outputs.export.hub.config import OutputType

ID, TYPE, VALUE = "output_type_id", "output_type", "value"
SUPPORTED = ("quantile", "sample", "mean", "median", "cdf")


def is_supported(kind: str, rules: OutputType) -> bool:
    """A cdf may also be over weeks or categories, which the draws cannot give."""
    is_numeric = pd.to_numeric(pd.Series(rules.ids.allowed), errors="coerce").notna().all()
    return kind in SUPPORTED and (kind != "cdf" or bool(is_numeric and rules.ids.allowed))


def output_rows(
    kind: str, rules: OutputType, cells: pd.DataFrame, draws: Floats, levels: Sequence[float] | None
) -> pd.DataFrame:
    """Rows for each of `cells`, the task ids of the rows of `draws` [cell, draw].

    The values keep to the hub's limits. A sample's id is still the number of its draw.
    """
    ids: list[Any]
    if kind == "quantile":
        chosen = sorted(levels or map(float, rules.ids.allowed))
        ids, values = list(chosen), quantiles(draws, chosen)
    elif kind == "sample":
        size = min(draws.shape[1], rules.samples.max_samples_per_task or draws.shape[1])
        ids, values = list(range(size)), draws[:, np.arange(size) * draws.shape[1] // size]
    elif kind == "cdf":
        ids = sorted(rules.ids.allowed, key=float)
        values = np.stack([(draws <= float(id)).mean(axis=1) for id in ids], axis=1)
    else:
        ids = [None]
        values = draws.mean(axis=1, keepdims=True) if kind == "mean" else quantiles(draws, [0.5])
    return rows_of(kind, rules, cells, ids, values)


def rows_of(
    kind: str, rules: OutputType, cells: pd.DataFrame, ids: Sequence[Any], values: Floats
) -> pd.DataFrame:
    """From `values` [cell, id]."""
    values = np.rint(values) if rules.value.type == "integer" else values
    rows = cells.loc[cells.index.repeat(len(ids))].reset_index(drop=True)
    return rows.assign(
        **{
            TYPE: kind,
            ID: np.tile(np.array(ids, object), len(cells)),
            VALUE: values.clip(rules.value.minimum, rules.value.maximum).ravel() + 0.0,
        }
    )


def number_samples(rows: pd.DataFrame, rules: OutputType, after: int) -> pd.DataFrame:
    """One id for each draw of each compound task: the rows that the hub takes as one sample."""
    columns = [name for name in rows if name not in (TYPE, ID, VALUE)]
    compound = rules.samples.compound_taskid_set
    fixed = [name for name in columns if compound is None or name in compound]
    numbers = rows.groupby([*fixed, ID], sort=False, dropna=False).ngroup() + after + 1
    return rows.assign(**{ID: numbers.astype(object)})
