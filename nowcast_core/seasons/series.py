"""The series that have seasons: the areas, and then their regions, margins and total."""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Bools, Floats
from nowcast_core.data.task import Task
from nowcast_core.results.draws import Totals

# A total's past is known where the areas that reported usually make up this share of it.
KNOWN_SHARE = 0.75
# A rate is treated as a count with this mean. So its unit is of no account, nor is counting noise.
RATE_AS_COUNT = 1e4
NEARLY_ALL = 0.9


@dataclass(frozen=True, eq=False)
class Series:
    codes: tuple[str, ...]
    members: Floats  # [total, area], 1 or 0
    scale: Floats  # [series, 1], from the feed's unit to counts
    history: Floats  # [series, period], the settled counts; NaN where unknown
    is_quiet: Bools  # [series]: it has not reported on the headline date

    @classmethod
    def of(cls, task: Task) -> "Series":
        totals = Totals(task)
        members = np.array(list(totals.members.values()), float).reshape(-1, len(task.areas))
        codes = (*task.areas, *totals.members)
        scale, values = np.ones((len(codes), 1)), _while_reporting(task)
        if task.triangle.is_rate:
            size = sizes_of(values)
            scale[:, 0] = RATE_AS_COUNT / np.where(
                size > 0, size, size[size > 0].min(initial=size.max()) or 1
            )
        is_quiet = np.r_[task.is_quiet, [totals.is_quiet(code) for code in totals.members]]
        history = np.vstack([values, sum_of(members, values)]) * scale
        return cls(codes, members, scale, history, is_quiet.astype(bool))

    @property
    def areas(self) -> int:
        return self.members.shape[1]

    @property
    def summed(self) -> Bools:
        return np.arange(len(self.codes)) >= self.areas

    def sums(self, values: Floats) -> Floats:
        """[series, period] from the areas' values, none of them unknown."""
        return np.vstack([values, self.members @ values])


def sum_of(members: Floats, values: Floats) -> Floats:
    """[total, period] from values [area, period], scaled up for the areas that are NaN."""
    sizes = members * (sizes_of(values) + 1e-9)
    share = sizes @ np.isfinite(values) / sizes.sum(axis=1, keepdims=True)
    share = np.where(share >= KNOWN_SHARE, share.round(9), np.nan)
    return members @ np.nan_to_num(values) / share


def _while_reporting(task: Task) -> Floats:
    """The settled values, unknown where a year or more of zeros stands for no reports.

    Such a run is before the area joined the feed, if most periods have cases for half a year or
    more after it. Anywhere else it takes a year or more of other periods that nearly all do.
    """
    values, year = task.settled.values.copy(), task.axis.per_year
    has_cases = values > 0
    for area in np.flatnonzero((~has_cases).sum(axis=1) >= year):
        time = np.flatnonzero(has_cases[area])
        starts, stops = np.r_[0, time + 1], np.r_[time, values.shape[1]]
        is_long = stops - starts >= year
        others = values.shape[1] - (stops - starts) @ is_long
        is_gap = is_long & (others >= year) & (len(time) >= NEARLY_ALL * others)
        since = values.shape[1] - stops[0]
        is_gap[0] |= is_long[0] and since >= year / 2 and 2 * len(time) > since
        for start, stop in zip(starts[is_gap], stops[is_gap], strict=True):
            values[area, start:stop] = np.nan
    return values


def sizes_of(values: Floats) -> Floats:
    """[series] The mean of the known values."""
    return np.nansum(values, axis=1).clip(0) / np.isfinite(values).sum(axis=1).clip(1)
