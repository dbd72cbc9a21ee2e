"""Draws as frames, for each reference date or each calendar week."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import to_datetimes
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws
from nowcast_core.results.draws import quantiles, ratios, targets
from nowcast_core.results.totals import Totals
from nowcast_core.results.weeks import Weeks

Series = tuple[str, dict[str, Floats]]  # a place's code, and [period, draw] for each target


@dataclass(frozen=True, eq=False)
class Periods:
    """The task's own reference dates or, with `weeks`, calendar weeks named by their last day."""

    task: Task
    weeks: Weeks | None = None

    @classmethod
    def of(cls, task: Task, calendar: str | None) -> "Periods":
        if calendar is not None and task.triangle.is_rate:
            raise NowcastError("rates cannot be summed into weeks, so leave out weeks")
        return cls(task, None if calendar is None else Weeks.of(task, calendar))

    @property
    def days(self) -> Ints:
        return self.weeks.last_days if self.weeks else self.task.result_days

    def targets(self, draws: AreaDraws) -> dict[str, Floats]:
        if self.weeks is None:
            return targets(self.task, draws)
        return {"count": self.weeks.sums(draws.count)} | ratios(self.task, draws, self.weeks.sums)[
            0
        ]

    def of_areas(self, drawn: Iterable[tuple[int, AreaDraws]]) -> Iterable[Series]:
        return ((self.task.areas[area], self.targets(draws)) for area, draws in drawn)

    def of_totals(self, drawn: Iterable[tuple[int, AreaDraws]]) -> Iterable[Series]:
        totals = Totals(self.task)
        for area, draws in drawn:
            weights = ratios(self.task, draws, self.weeks.sums if self.weeks else None)[1]
            totals.add(area, self.targets(draws), weights)
        return totals.complete().items()

    def quantile_rows(self, series: Iterable[Series], levels: Sequence[float]) -> pd.DataFrame:
        """Columns area_code, reference_date, target, quantile and value, then any weeks' labels."""
        if not all(0 <= level <= 1 for level in levels):
            raise NowcastError(f"quantile levels must lie from 0 to 1, not {list(levels)}")
        codes, names, values = [], [], []
        for code, found in series:
            codes.append(code)
            names = list(found)
            values.append(np.stack([quantiles(x, levels) for x in found.values()], axis=1))
        index = pd.MultiIndex.from_product(
            [codes, to_datetimes(self.days), names, list(levels)],
            names=["area_code", "reference_date", "target", "quantile"],
        )
        rows = pd.DataFrame({"value": np.array(values, float).ravel()}, index).reset_index()
        return self.labelled(rows)

    def labelled(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.merge(self.weeks.labels(), "left", "reference_date") if self.weeks else rows
