"""Each area's growth rate, doubling time and R on one day."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats
from nowcast_core.data.calendar import WEEK, to_datetimes
from nowcast_core.reproduction.generation import GenerationTime
from nowcast_core.reproduction.positivity import (
    ENDS,
    LEAST_POSITIVES,
    estimate_area,
    has_enough,
    usable_rows,
)

__all__ = ["GenerationTime", "reproduction_table"]

FIGURES = ("growth_rate", "growth_lower", "growth_upper", "r", "r_lower", "r_upper", "p_growing")
# Positivity speaks for today only if it is this fresh, and has had positives this lately.
FRESH_DAYS, RECENT_DAYS = WEEK, 4 * WEEK


def reproduction_table(
    growth: Floats,
    areas: Sequence[str],
    day: int,
    generation: GenerationTime,
    tests: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """A row for each area, with medians and 95% intervals.

    `growth` [area, point] holds equally likely values of the growth per day on reference day `day`.
    Values that are not finite are passed over, and an area with no other has blank figures.
    Where `tests` (area_code, date, tests, positives; none after the as-of date) has enough for an
    area, its row is from positivity, on the last date with tests up to `day`.
    A negative doubling_time is a halving time; it is blank where growth is exactly zero.
    """
    table = pd.DataFrame(_from_draws(np.asarray(growth, float), generation), columns=list(FIGURES))
    table.insert(0, "area_code", list(areas))
    table.insert(1, "reference_date", to_datetimes(np.full(len(table), day)))
    table.insert(2, "method", "nowcast")
    if tests is not None:
        row_of = {code: row for row, code in enumerate(areas)}
        for code, series in usable_rows(tests, None).groupby("area_code"):
            if code in row_of and _speaks_for(series, day):
                found = estimate_area(series, generation)[series["day"].to_numpy() <= day].iloc[-1]
                table.loc[row_of[code], list(FIGURES)] = found[list(FIGURES)].to_numpy(float)
                table.loc[row_of[code], ["reference_date", "method"]] = found["date"], "positivity"
    table.insert(6, "doubling_time", doubling_time(table["growth_rate"]))
    return table


def doubling_time(growth: pd.Series) -> pd.Series:
    """In days, from growth per day: negative for a halving time, and blank for no growth."""
    return np.log(2) / growth.where(growth != 0)


def _from_draws(points: Floats, generation: GenerationTime) -> Floats:
    """[area, FIGURES], for the areas with equally many finite points at once."""
    is_finite, figures = np.isfinite(points), np.full((len(points), len(FIGURES)), np.nan)
    sizes = is_finite.sum(axis=-1)
    for size in np.unique(sizes[sizes > 0]):
        rows = sizes == size
        known = points[rows][is_finite[rows]].reshape(-1, size)
        rates = np.quantile(known, [0.5, *ENDS], axis=1)
        found = [*rates, *generation.reproduction_number(rates), (known > 0).mean(axis=1)]
        figures[rows] = np.column_stack(found)
    return figures


def _speaks_for(series: pd.DataFrame, day: int) -> bool:
    age = day - series["day"]
    return bool(
        has_enough(series)
        and age.between(0, FRESH_DAYS).any()
        and series["positives"][age < RECENT_DAYS].sum() >= LEAST_POSITIVES
    )
