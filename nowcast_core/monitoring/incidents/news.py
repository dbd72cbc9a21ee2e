"""Each report's news: its changes to the counts. Snapshots and increments give the same."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.task import Task

FEED = -1  # the last series
# "Late" is the slowest part of a usual report, at most this share: where a backlog stands out.
LATE_SHARE = 0.3
# A fault's reference dates are those that hold all but this share of its cases at either end.
TAIL = 0.05
LONGEST_GAP = 2  # weeks or months from one report to the next, short of a break


@dataclass(frozen=True, eq=False)
class Changes:
    """[change] The rows that changed a count, in order of publication."""

    area: Ints
    publication: Ints
    reference: Ints
    lag: Ints
    size: Floats


@dataclass(frozen=True, eq=False)
class News:
    """Arrays are [series, publication]. The series are the areas, the regions, then the feed."""

    days: Ints  # [publication]
    members: Bools  # [group, area], for the regions and the feed
    changes: Changes
    present: Bools  # the publication has rows for the series
    left_out: Bools  # it has none, in a feed that restates every count
    known: Bools  # an earlier publication had too, so its rows are changes, not a history
    net: Floats
    removed: Floats  # the sum of the falls
    late: Floats  # net, at the lags of the slowest LATE_SHARE
    old: Floats  # net, at lags past max_delay
    in_view: Floats  # [publication] the share of usual news whose reference dates the task holds
    late_in_view: Floats
    is_regular: bool  # it publishes once a week or month, each time with a new period

    @classmethod
    def of(cls, task: Task) -> "News":
        triangle, days = task.triangle, task.triangle.report_days
        shape = (len(task.areas), len(days))
        members = _members(task)
        # There may be millions of rows, and small integers sort in linear time.
        by_day = np.cumsum(np.bincount(days - days[0]), dtype=np.int16) - 1
        publication = by_day.take(triangle.report - days[0])
        present = np.zeros(shape, bool)
        present.put(triangle.area * shape[1] + publication, True)
        first = present.argmax(axis=1) if triangle.restates else np.zeros(shape[0], int)
        known = (np.arange(shape[1]) > first[:, None]) & present.any(axis=1, keepdims=True)

        rows = np.flatnonzero(triangle.increment != 0)
        rows = rows[known[triangle.area[rows], publication[rows]]]
        rows = rows[~_fills_a_gap(task, rows, publication[rows])]
        rows = rows[np.argsort(publication[rows], kind="stable")]
        changes = Changes(
            triangle.area[rows],
            publication[rows],
            triangle.reference[rows],
            triangle.report[rows] - triangle.reference[rows],
            triangle.increment[rows].astype(float),
        )
        cell = changes.area.astype(np.int64) * shape[1] + changes.publication

        def total(size: Floats) -> Floats:
            by_area = np.bincount(cell, size, shape[0] * shape[1]).reshape(shape)
            return np.vstack([by_area, members @ by_area]).astype(float)

        present, known = (np.vstack([x, members @ x]) for x in (present, known))
        is_regular = task.reports.publications.is_regular
        late = _is_late(changes, days + triangle.lead)
        if is_regular:  # a period's first count is never late, whenever it comes
            late &= ~np.isin(rows, triangle.first_mentions)
        reach = days - triangle.reference.min()
        usual = changes.size.clip(0) * (changes.lag <= task.max_delay)
        return cls(
            days,
            members,
            changes,
            present,
            known & ~present & triangle.restates,
            known,
            total(changes.size),
            total((-changes.size).clip(0)),
            total(changes.size * late),
            total(changes.size * (changes.lag > task.max_delay)),
            _share_within(reach, changes.lag, usual),
            _share_within(reach, changes.lag, usual * late),
            is_regular,
        )

    @property
    def areas(self) -> int:
        return self.members.shape[1]

    @cached_property
    def silent(self) -> Bools:
        """Nothing changed."""
        return self.known & (self.net == 0) & (self.removed == 0)

    @cached_property
    def usual_lags(self) -> tuple[int, int]:
        """The lags between which nearly all cases arrive."""
        return central_range(self.changes.lag, self.changes.size.clip(0))


def periods_due(task: Task) -> tuple[Floats, Floats]:
    """[publication] For a regular feed, the periods' worth of news that it must bring, and may.

    The days by which it is early or late may count or not. A report ahead of its day need not
    have the new period, and nor need one that follows the period's own report.
    """
    publications = task.reports.publications
    is_preview = (publications.days_late < 0) & (np.diff(publications.newest, prepend=0) == 0)
    reached = np.minimum.accumulate(publications.age + is_preview)
    due = np.diff(reached, prepend=reached[0]) < 0
    moved = np.diff(publications.days_late, prepend=0) / publications.axis.step
    return due * (1 + moved.clip(-1, 0)), np.where(due, np.abs(moved), np.arange(len(due)) > 0)


def after_a_break(task: Task) -> Bools:
    """[publication] A regular feed missed several reports before it, so its past is no guide."""
    publications = task.reports.publications
    return (-np.diff(publications.age, prepend=0) > LONGEST_GAP) & publications.is_regular


def _fills_a_gap(task: Task, rows: Ints, publication: Ints) -> Bools:
    """[row] In a regular feed, what the reports that did not come would have brought."""
    window, triangle = task.reports, task.triangle
    if not window.publications.is_regular:
        return np.zeros(len(rows), bool)
    time = window.time_of(triangle.reference[rows])
    due = np.minimum(time + window.first_lag, len(window.published) - 1)
    report = len(window.published) - 1 - window.publications.age[publication]
    is_first = np.isin(rows, triangle.first_mentions)
    missed = ~window.published[due] | (window.known_from[triangle.area[rows], time] > 0)
    return np.asarray((is_first & missed | after_a_break(task)[publication]) & (report > due))


def central_range(values: Ints, weights: Floats) -> tuple[int, int]:
    if not weights.sum() > 0:
        return 0, 0
    least = int(values.min())
    share = np.cumsum(np.bincount(values - least, weights)) / weights.sum()
    low, high = np.searchsorted(share, [TAIL, 1 - TAIL])
    return least + int(low), least + int(high)


def _members(task: Task) -> Bools:
    regions = task.geography.region == np.arange(len(task.geography.regions))[:, None]
    size = regions.sum(axis=1)
    proper = (size > 1) & (size < len(task.areas))
    return np.vstack([regions[proper], np.ones(len(task.areas), bool)])


def _is_late(changes: Changes, days: Ints) -> Bools:
    """Age is counted in publications, so that a weekend or a weekly routine makes nothing late."""
    if not len(changes.size):
        return np.zeros(0, bool)
    age = changes.publication - np.searchsorted(days, changes.reference)
    added = changes.size.clip(0)
    # Publications count equally, or a large backlog would be taken for the usual delay.
    vote = added / np.bincount(changes.publication, added).clip(1)[changes.publication]
    share = np.cumsum(np.bincount(age, vote))
    last_prompt = np.searchsorted(share, (1 - LATE_SHARE) * share[-1])
    return age > last_prompt


def _share_within(reach: Ints, lag: Ints, weight: Floats) -> Floats:
    if not weight.sum() > 0:
        return np.ones(len(reach))
    least = min(int(lag.min()), 0)
    share = np.cumsum(np.bincount(lag - least, weight)) / weight.sum()
    return share[(reach - least).clip(0, len(share) - 1)]
