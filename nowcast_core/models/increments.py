"""What each report added to one area's counts, for the models that are written in increments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.task import Fault, Task

# Where a line list's recent publications hold this few cases, a day with none is plain chance.
SPARSE_CASES, RECENT_PUBLICATIONS = 4, 14
# The report after one of these may make up for it, and is then no more usual than it was.
MADE_UP_NEXT = Fault.STALE | Fault.SHORTFALL | Fault.REVISION


@dataclass(frozen=True, eq=False)
class Increments:
    """One area's increments on the window's grid, up to the last report that updated it."""

    counts: Floats  # [time, lag], running totals; NaN before the first report and after the last
    last: int  # that report's index: whatever is due later is still to come
    updated: Bools  # [report] a publication covered the area
    sound: Bools  # [report] fit to learn from, which a routine gap in the publications is

    @classmethod
    def of(cls, task: Task, area: int) -> "Increments":
        updated, faults = _updated(task, area), task.faults[area]
        stale = updated & (faults & Fault.STALE != 0)
        news = np.flatnonzero(updated & ~stale)
        last = int(news[-1]) if len(news) else int(task.window.last_updated[area])
        sound = ~updated | (faults == 0)
        reports = np.flatnonzero(updated)
        sound[reports[1:][faults[reports[:-1]] & MADE_UP_NEXT != 0]] = False
        counts = task.window.counts[area].copy()
        if not task.axis.is_daily:  # in daily data, gaps are mostly weekends and will recur
            sound &= (on_schedule := _on_schedule(updated))
            # The periods that fell due in a gap may be filled in some reports after it.
            missed = np.flatnonzero(~on_schedule & ~updated) - task.window.first_lag
            counts[np.isin(np.arange(len(counts)), missed)[:, None] & (counts == 0)] = np.nan
        counts[_report_index(*counts.shape) > last] = np.nan
        return cls(counts, last, updated, sound)

    @cached_property
    def report(self) -> Ints:
        """[time, lag] Each cell's report index, held at the as-of date for those to come."""
        return np.minimum(_report_index(*self.counts.shape), len(self.updated) - 1)

    @cached_property
    def signed(self) -> Floats:
        """[time, lag] As published, falls included. NaN where unknown or from a faulty report."""
        return np.where(self.sound[self.report], np.diff(self.counts, prepend=0.0), np.nan)

    @cached_property
    def rising_counts(self) -> Floats:
        """[time, lag] Totals that never fall: a withdrawn case is taken off the latest reports."""
        lowest_since = np.fmin.accumulate(self.counts[:, ::-1], axis=1)[:, ::-1]
        return np.where(np.isnan(self.counts), np.nan, lowest_since.clip(0))

    @cached_property
    def rising(self) -> Floats:
        """[time, lag] As `signed`, from the totals that never fall."""
        return np.where(self.sound[self.report], np.diff(self.rising_counts, prepend=0.0), np.nan)

    def next_lag(self, time: Ints) -> Ints:
        """The first lag index that is still to come; the number of lags where none is."""
        return (self.last + 1 - time).clip(0, self.counts.shape[1])


def short_history(task: Task) -> tuple[str, ...]:
    """A warning where no reference date is old enough to show the longest delays."""
    lags, times = task.window.lags, len(task.window.reference_days)
    if times >= len(lags):
        return ()
    return (
        f"the reports show delays of up to {lags[times - 1]} days, short of the {lags[-1]} "
        "that are predicted; cases that take longer are not allowed for",
    )


def _updated(task: Task, area: int) -> Bools:
    """[report] Which reports count as observed. In a sparse line list, an empty day does."""
    triangle, updated = task.triangle, task.window.updated[area]
    if triangle.restates:
        return updated
    rows = triangle.report >= triangle.report_days[-RECENT_PUBLICATIONS:][0]
    _, publication = np.unique(triangle.report[rows], return_inverse=True)
    cases = np.bincount(publication, np.abs(triangle.increment[rows]))
    return np.logical_or.accumulate(updated) if np.median(cases) <= SPARSE_CASES else updated


def _on_schedule(updated: Bools) -> Bools:
    """[report] False in a gap longer than the feed's routine ones, and for the report after it."""
    reports = np.flatnonzero(updated)
    if len(reports) < 2:
        return updated
    gaps = np.diff(reports)
    is_routine = np.r_[True, gaps <= np.median(gaps), False]
    return is_routine[np.searchsorted(reports, np.arange(len(updated)))]


def _report_index(times: int, lags: int) -> Ints:
    return np.arange(times)[:, None] + np.arange(lags)
