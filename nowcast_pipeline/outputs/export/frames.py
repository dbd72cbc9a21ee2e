"""A date's published results, shaped for other tools."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowcast_core.data.calendar import WEEK, to_datetimes, to_days
from nowcast_core.data.task import Task
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.models.interface import AreaDraws, Shared
from nowcast_core.results.draws import Failure, draw_areas
from nowcast_core.results.periods import Periods, Series
from nowcast_core.results.summary import QUANTILES
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.steps.facts import FitFacts
from nowcast_pipeline.steps.refit import published_fit
from nowcast_pipeline.store import parquet, tables
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.progress import Progress
from nowcast_pipeline.store.results import Record

KEY = ["as_of", "model", "area_code", "reference_date", "target"]
DRAWN = ("count", "rate", "ratio")
STORED_LEVELS = {level: column for column, level in QUANTILES.items()}


def stored_quantiles(
    home: Home, record: Record, totals: bool, levels: Sequence[float]
) -> pd.DataFrame:
    """Columns KEY, quantile and value, at some of STORED_LEVELS, then any strata's keys."""
    table = tables.TOTALS if totals else tables.NOWCASTS
    wide = parquet.read(home, record.files[table.name])
    keys = [name for name in FitFacts.of(record.published).strata if name in wide]
    rows = wide.loc[wide.index.repeat(len(levels)), [*KEY, *keys]].reset_index(drop=True)
    rows = rows.assign(
        quantile=np.tile(levels, len(wide)),
        value=wide[[STORED_LEVELS[level] for level in levels]].to_numpy().ravel(),
    )
    return rows[[*KEY, "quantile", "value", *keys]]


@dataclass(frozen=True, eq=False)
class Redrawn:
    """The very draws behind a date's published results. They are not stored, but repeat exactly."""

    day: Day
    task: Task
    shared: Shared

    @classmethod
    def of(cls, day: Day, record: Record, progress: Progress) -> "Redrawn":
        return cls(day, *published_fit(day, record, progress))

    def areas(self) -> Iterator[tuple[int, AreaDraws]]:
        """The draws of each area whose model did not fail."""
        day, areas = self.day, range(len(self.task.areas))
        drawn = draw_areas(self.task, day.model, self.shared, areas, day.settings.threads)
        return ((area, draws) for area, draws in drawn if not isinstance(draws, Failure))

    def quantile_rows(
        self, weeks: str | None, totals: bool, levels: Sequence[float]
    ) -> pd.DataFrame:
        """Columns KEY, quantile and value, then any weeks' labels."""
        periods = Periods.of(self.task, weeks)
        return self._stamped(periods.quantile_rows(self._series(periods, totals), levels))

    def draw_rows(self, weeks: str | None, totals: bool) -> Iterator[pd.DataFrame]:
        """For each place, columns KEY, draw and value, then any weeks' labels."""
        periods = Periods.of(self.task, weeks)
        dates = to_datetimes(periods.days)
        for code, found in self._series(periods, totals):
            for target in (name for name in DRAWN if name in found):
                values = found[target]
                columns = {
                    "area_code": code,
                    "reference_date": dates.repeat(values.shape[1]),
                    "target": target,
                    "draw": np.tile(np.arange(values.shape[1]), len(dates)),
                    "value": values.ravel().astype(float),
                }
                yield self._stamped(periods.labelled(pd.DataFrame(columns)))

    def _series(self, periods: Periods, totals: bool) -> Iterable[Series]:
        return periods.of_totals(self.areas()) if totals else periods.of_areas(self.areas())

    def _stamped(self, rows: pd.DataFrame) -> pd.DataFrame:
        rows.insert(0, "as_of", pd.Timestamp(self.day.as_of))
        rows.insert(1, "model", self.day.settings.model)
        return self.day.strata.labelled(rows) if self.day.strata else rows


def quiet_areas(home: Home, record: Record) -> list[str]:
    """Those with no report for the headline date. A hub's columns cannot mark an estimate."""
    rows = parquet.read(home, record.files[tables.NOWCASTS.name])
    headline = pd.Timestamp(FitFacts.of(record.published).headline_date)
    rows = rows[rows["target"].isin(["count", "rate"]) & (rows["reference_date"] == headline)]
    return rows.loc[rows["reported"].isna(), "area_code"].tolist()


def hubverse(rows: pd.DataFrame, axis: TimeAxis) -> pd.DataFrame:
    """The hub's reference_date is our as-of date, and its target_end_date our reference date.

    It has no column to mark a week that lacks days, so such a week is left out.
    """
    if "days" in rows:
        axis = TimeAxis.of(to_days(rows["reference_date"]), "week", labelled_by_end=True)
        rows = rows[rows["days"] == WEEK]
    is_sample = "draw" in rows
    # Horizon 0 is the first period whose date is not before the as-of date.
    horizon = axis.index(to_days(rows["reference_date"])) - axis.index(to_days(rows["as_of"]) - 1)
    return pd.DataFrame(
        {
            "reference_date": rows["as_of"],
            "target": rows["target"],
            "horizon": horizon - 1,
            "target_end_date": rows["reference_date"],
            "location": rows["area_code"],
            "output_type": "sample" if is_sample else "quantile",
            "output_type_id": rows["draw" if is_sample else "quantile"],
            "value": rows["value"],
        }
    )
