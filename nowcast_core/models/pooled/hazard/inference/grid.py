"""Group the triangle into cells: fine where the nowcast is decided, coarse elsewhere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.calendar import WEEK
from nowcast_core.models.pooled.history import History

# A bin of lags is about this wide relative to its first lag, and holds at least this share.
BIN_GROWTH = 0.4
BIN_SHARE = 0.012


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows of reference dates by bins of lags. The last bin takes whatever is still waiting."""

    starts: Ints  # [row], first time
    ends: Ints  # [bin], last lag
    steps: int

    @classmethod
    def of(cls, history: History, hazard: Floats, single_rows: int) -> "Grid":
        """The newest dates have a row each; older ones share rows of whole weeks."""
        share = -np.diff(np.exp(-hazard).mean(axis=0), prepend=1.0)
        starts = [history.steps]
        while starts[-1] > 0:
            age = history.steps - starts[-1]
            width = 1 if age < single_rows else WEEK * (1 + (age - single_rows) // (4 * WEEK))
            starts.append(max(starts[-1] - width, 0))
        return cls(np.array(starts[:0:-1]), _bin_ends(share), history.steps)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.starts), len(self.ends)

    @cached_property
    def widths(self) -> Ints:
        return np.diff(self.starts, append=self.steps)

    @cached_property
    def row(self) -> Ints:
        """[time]"""
        return np.repeat(np.arange(len(self.starts)), self.widths)

    @cached_property
    def bin(self) -> Ints:
        """[lag]"""
        return np.searchsorted(self.ends, np.arange(self.ends[-1] + 1))

    @cached_property
    def mean_of_rows(self) -> Floats:
        """[row, time] Averages a daily series over each row."""
        return (self.row == np.arange(len(self.starts))[:, None]) / self.widths[:, None]

    def sum_rows(self, values: Floats) -> Floats:
        """[series, row, ...] from [series, time, ...]."""
        return np.add.reduceat(values, self.starts, axis=1)

    def reports(self, hazard: Floats, published: Bools) -> Floats:
        """[row, bin, report] The share of each cell's cases that each report brought."""
        time, lag = np.meshgrid(*map(np.arange, hazard.shape), indexing="ij")
        later = np.r_[np.flatnonzero(published), self.steps]
        following = later[np.searchsorted(later, np.arange(self.steps + 1))]
        report: Ints = following[(time + lag).clip(max=self.steps).ravel()]
        time, mass = time.ravel(), -np.diff(np.exp(-hazard), prepend=1.0).ravel() + 1e-12
        keep = (report < self.steps) & (report - time <= self.ends[-1])
        time, report, mass = time[keep], report[keep], mass[keep]
        weights = np.zeros((*self.shape, self.steps))
        np.add.at(weights, (self.row[time], self.bin[report - time], report), mass)
        return weights / weights.sum(axis=2, keepdims=True).clip(1e-300)


def _bin_ends(share: Floats) -> Ints:
    total = np.cumsum(share)
    first = int(np.argmax(total >= BIN_SHARE))
    ends = [min(first, len(share) - 2)]
    for lag in range(ends[0] + 1, len(share) - 1):
        wide = lag - ends[-1] >= BIN_GROWTH * (ends[-1] + 1 - first)
        full = total[lag] - total[ends[-1]] >= BIN_SHARE
        if wide and full and total[-1] - total[lag] >= BIN_SHARE / 2:
            ends.append(lag)
    return np.array([*ends, len(share) - 1])
