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
        scale, values = np.ones((len(codes), 1)), _since_joining(task)
        if task.triangle.is_rate:
            size = _sizes(values)
            scale[:, 0] = RATE_AS_COUNT / np.where(size > 0, size, 1)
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
    sizes = members * (_sizes(values) + 1e-9)
    share = sizes @ np.isfinite(values) / sizes.sum(axis=1, keepdims=True)
    share = np.where(share >= KNOWN_SHARE, share.round(9), np.nan)
    return members @ np.nan_to_num(values) / share


def _since_joining(task: Task) -> Floats:
    """The settled values, unknown before an area joined the feed.

    A feed that leaves out its zeros does not say when that was. It shows as a year or more with no
    cases, and then half a year or more in which most periods have some.
    """
    values, year = task.settled.values, task.axis.per_year
    has_cases = values > 0
    first = has_cases.argmax(axis=1)
    since = values.shape[1] - first
    joined = (first >= year) & (since >= year / 2) & (2 * has_cases.sum(axis=1) > since)
    return np.where(np.arange(values.shape[1]) < (first * joined)[:, None], np.nan, values)


def _sizes(values: Floats) -> Floats:
    return np.nansum(values, axis=1).clip(0) / np.isfinite(values).sum(axis=1).clip(1)
