"""A plain function from a frame of counts to quantiles, as a model."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats
from nowcast_core.data.calendar import to_date, to_datetimes
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Shared

COLUMNS = ["area_code", "reference_date", "quantile", "value"]
# The forecast hubs' 23.
LEVELS = tuple(np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99].round(3).tolist())
DRAWS = 1000


@dataclass(frozen=True, eq=False, kw_only=True)
class Answers(Shared):
    levels: Floats
    quantiles: Floats  # [area, day, level], NaN where the function gave none


@dataclass(frozen=True)
class FunctionModel:
    """Quantiles say nothing of dependence, so all areas and dates are high or low together."""

    name: ClassVar[str]
    function: ClassVar[Callable[..., pd.DataFrame]]

    @classmethod
    def of(cls, function: Callable[..., pd.DataFrame], name: str) -> type["FunctionModel"]:
        return type(cls.__name__, (cls,), {"name": name, "function": staticmethod(function)})

    def learn(self, task: Task) -> Answers:
        settled, function = task.settled, type(self).function
        area, period = np.nonzero(np.isfinite(settled.values))
        counts = pd.DataFrame(
            {
                "area_code": np.array(task.areas)[area],
                "reference_date": to_datetimes(settled.days[period]),
                "count": settled.values[area, period],
            }
        )
        dates = pd.DatetimeIndex(to_datetimes(task.days))
        offered = {"dates": dates, "levels": LEVELS, "as_of": pd.Timestamp(to_date(task.as_of))}
        taken = offered.keys() & inspect.signature(function).parameters.keys()
        table = self._table(function(counts, **{name: offered[name] for name in taken}))
        cells = pd.MultiIndex.from_product([task.areas, dates])
        if not table.index.isin(cells).any():
            raise NowcastError(
                f"{self.name} gave quantiles for none of the feed's areas from "
                f"{dates[0].date()} to {dates[-1].date()}"
            )
        quantiles = table.reindex(cells).to_numpy(float).reshape(len(task.areas), len(dates), -1)
        return Answers(levels=table.columns.to_numpy(float), quantiles=quantiles)

    def draw(self, task: Task, shared: Answers, area: int, rng: np.random.Generator) -> AreaDraws:
        """A date up to the as-of date that has no quantiles keeps its count as reported."""
        levels = (task.generator("function").permutation(DRAWS) + 1) / DRAWS
        count = np.repeat(task.reported[area, :, None], DRAWS, axis=1)
        for day, values in enumerate(shared.quantiles[area]):
            if (given := np.isfinite(values)).any():
                count[day] = np.interp(levels, shared.levels[given], values[given])
            elif task.days[day] > max(task.as_of, task.window.reference_days[-1]):
                raise NowcastError(
                    f"{self.name} gave no quantiles for {to_date(task.days[day])}, which is "
                    "within the horizon"
                )
        return AreaDraws(count.clip(0))

    def _table(self, answer: Any) -> pd.DataFrame:
        """A row for each area and date, and a column for each level."""
        if not isinstance(answer, pd.DataFrame) or not set(COLUMNS) <= set(answer.columns):
            found = list(answer) if isinstance(answer, pd.DataFrame) else type(answer).__name__
            raise NowcastError(f"{self.name} must return a frame with {COLUMNS}, not {found}")
        try:
            types = dict(zip(COLUMNS, (str, "M8[ns]", float, float), strict=True))
            table = answer.astype(types).pivot(
                index=COLUMNS[:2], columns="quantile", values="value"
            )
        except (ValueError, TypeError) as error:
            raise NowcastError(f"the quantiles of {self.name} cannot be read: {error}") from None
        if not all(0 <= level <= 1 for level in table.columns):
            raise NowcastError(f"{self.name} gave levels outside 0 to 1: {list(table.columns)}")
        if (crossed := (table < table.cummax(axis=1)).any(axis=1)).any():
            code, day = crossed.idxmax()
            raise NowcastError(f"the quantiles of {self.name} cross for {code} on {day.date()}")
        return table
