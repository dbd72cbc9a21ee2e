"""Prepare a task's reports: which days had news, and the counts with their faults mended."""

from dataclasses import dataclass

import numpy as np

from nowcast_core.arrays import Bools, Floats, Ints
from nowcast_core.calendar import SATURDAY, WEEK, is_holiday, weekday
from nowcast_core.models.pooled.parts import Parts
from nowcast_core.models.pooled.withdrawals import Withdrawals, standing, without_dips
from nowcast_core.task import Fault, Task
from nowcast_core.window import Window

SUNDAY = SATURDAY + 1
# Steps of history beyond the longest lag: enough to see that lag many times.
SETTLED_STEPS = 56
SILENT = Fault.STALE | Fault.MISSING_REPORT | Fault.MISSING_AREA
RESTATED = Fault.BACKLOG | Fault.REVISION
# Cases still move along, slowly, on a day when the office is shut.
CLOSED_PACE = 0.3
# A feed that usually adds this many cases a step does not add none by chance.
BUSY = 10.0
# A restated count says how the earlier reports should have read once this much was in.
MENDABLE_COMPLETENESS = 0.7


@dataclass(frozen=True, eq=False)
class Feed:
    """The recent reports on one axis of steps, `time`, which ends at the as-of date."""

    counts: Floats  # [area, time, lag], of cases that stand; level after the as-of date
    heard: Bools  # [area, time]: the report of that step had news of the area
    pace: Floats  # [time], how fast cases moved towards publication; 1 on average
    troubled: Floats  # [time], the share of the feed whose report was marked as faulty
    withdrawals: Withdrawals
    exists: Bools  # [time]: the feed covers this reference date
    weekday: Ints  # [time + horizon]; a holiday counts as a Sunday, and weekly data has one
    holiday: Bools  # [time + horizon], of the reference date
    report_holiday: Bools  # [time]
    step: int

    @property
    def steps(self) -> int:
        return self.counts.shape[1]

    @property
    def lags(self) -> int:
        return self.counts.shape[2]

    @property
    def age(self) -> Ints:
        """[time] The latest lag that has been seen."""
        return np.minimum(np.arange(self.steps)[::-1], self.lags - 1)

    @property
    def size(self) -> Floats:
        """[area] Cases, and never zero."""
        return self.counts[:, :, -1].sum(axis=1) + 1

    @property
    def last_heard(self) -> Ints:
        return last_heard(self.heard)

    @property
    def report(self) -> Ints:
        """[time, lag] The report that each count is from."""
        return np.minimum(np.arange(self.steps)[:, None] + np.arange(self.lags), self.steps - 1)

    @classmethod
    def of(cls, task: Task, parts: Parts) -> "Feed":
        step = task.window.step
        reach = task.max_delay + WEEK
        if parts.late_reports:
            reach = max(reach, int(2 * task.max_delay))
        window = Window.of(task.triangle, task.as_of, reach)
        have = len(window.reference_days)
        steps = max(min(have, len(window.lags) + SETTLED_STEPS), have - task.time[0] + 1)
        faults = _last(task.faults, steps)
        counts = _level(_last(window.counts, steps))
        days = window.reference_days[-1] + step * np.arange(1 - steps, task.time[-1] - have + 2)
        place = task.holidays if parts.holidays else None
        holiday = _holidays(days, step, place)
        report_holiday = _holidays(days[:steps] + window.lags[0] - step + 1, step, place)

        heard = _last(window.heard, steps)
        begun = np.maximum.accumulate(window.heard, axis=1)
        if not task.triangle.restates:
            heard = _last(begun, steps)
        closed = np.zeros(steps, bool)
        if parts.closures:
            closed = _closed(
                counts, np.asarray(_last(begun, steps).any(axis=0)), report_holiday, step
            )
            if not task.triangle.restates:
                heard = heard & ~_implausibly_quiet(counts)
        else:
            heard = _last(begun, steps)
        unchanged = by_report(np.abs(np.diff(counts, prepend=0.0))).sum(axis=2) == 0
        heard = heard & ~closed & ~((faults & SILENT != 0) & unchanged)
        pace = np.where(closed, CLOSED_PACE, 1.0)

        restated = (faults & RESTATED != 0) & heard
        counts = _mend(without_dips(counts), heard, restated)
        age = np.minimum(np.arange(steps)[::-1], counts.shape[2] - 1)
        report = np.minimum(np.arange(steps)[:, None] + np.arange(counts.shape[2]), steps - 1)
        withdrawals = Withdrawals.of(
            counts, age, _last(begun, steps)[:, report] & parts.withdrawals
        )
        counts[:, :, -1] *= 1 - withdrawals.share[age]
        size = counts[:, :, -1].sum(axis=1).clip(0) + 1
        return cls(
            standing(counts).clip(0),
            heard,
            pace / pace.mean(),
            size @ (faults != 0) / size.sum(),
            withdrawals,
            np.arange(steps) >= steps - have,
            np.where(holiday, SUNDAY, weekday(days)) * (step == 1),
            holiday,
            report_holiday,
            step,
        )


def last_heard(heard: Bools) -> Ints:
    """[series, time] The latest report with news, or -1."""
    return np.maximum.accumulate(np.where(heard, np.arange(heard.shape[1]), -1), axis=1)


def by_report(values: Floats) -> Floats:
    """[..., report, lag] from [..., time, lag]; zero where the reference date is too early."""
    steps, lags = values.shape[-2:]
    time = np.arange(steps)[:, None] - np.arange(lags)
    return values[..., time.clip(0), np.arange(lags)] * (time >= 0)


def _last(values: np.ndarray, steps: int) -> np.ndarray:
    """The last steps of [area, time, ...], with zeros before the start."""
    missing = max(steps - values.shape[1], 0)
    return np.pad(values[:, -steps:], [(0, 0), (missing, 0)] + [(0, 0)] * (values.ndim - 2))


def _level(counts: Floats) -> Floats:
    """Counts that are zero before the first report, and stay level after the last."""
    steps, lags = counts.shape[1:]
    time = np.arange(steps)[:, None]
    return np.nan_to_num(counts[:, time, np.minimum(np.arange(lags), steps - 1 - time)], copy=False)


def _holidays(first_days: Ints, step: int, place: str | None) -> Bools:
    """Which steps hold a public holiday."""
    return np.asarray(is_holiday(first_days[:, None] + np.arange(step), place).any(axis=1))


def _news(counts: Floats) -> Floats:
    """[report] The size of all changes."""
    return by_report(np.abs(np.diff(counts, prepend=0.0)).sum(axis=0)).sum(axis=1)


def _closed(counts: Floats, begun: Bools, holiday: Bools, step: int) -> Bools:
    """[report] Nothing changed, as is the feed's routine on that weekday or on a holiday."""
    quiet = (_news(counts) == 0) & begun
    if step > 1:
        return quiet & holiday
    apart = np.subtract.outer(*2 * [np.arange(len(quiet))])
    alike = (apart % WEEK == 0) & (np.abs(apart) <= 3 * WEEK) & begun
    return quiet & (holiday | ((alike & quiet).sum(axis=1) >= 0.75 * alike.sum(axis=1)))


def _implausibly_quiet(counts: Floats) -> Bools:
    """[report] In a feed of changes, a step without rows in the midst of busy ones."""
    news = _news(counts)
    before = np.convolve(news, np.full(WEEK, 1 / WEEK))[: len(news)]
    return (news == 0) & (before > BUSY)


def _follows_a_report(heard: Bools) -> Bools:
    return heard & (np.cumsum(heard, axis=1) > 1)


def _mend(counts: Floats, heard: Bools, restated: Bools) -> Floats:
    """Rewrite the reports before a backlog or a revision as if they had held it all along."""
    sound = (_follows_a_report(heard) & ~restated)[:, :, None]
    if not restated.any() or not sound.any():
        return counts
    now = (by_report(counts) * sound).sum(axis=(0, 1))
    added = (by_report(np.diff(counts, prepend=0.0)) * sound).sum(axis=(0, 1))
    kept = ((now - added + 1) / (now + 1).clip(1)).clip(0, 1)  # [lag], a count's share a step ago
    complete = np.cumprod(kept[::-1])[::-1]  # [lag], by the step before
    mendable = np.flatnonzero(complete[1:] >= MENDABLE_COMPLETENESS) + 1
    counts = counts.copy()
    for report in np.flatnonzero(restated.any(axis=0)):
        areas = np.flatnonzero(restated[:, report])
        for lag in mendable[mendable <= report]:
            history = counts[areas, report - lag]
            before, after = history[:, lag - 1, None], history[:, lag, None] * kept[lag]
            shape = np.where(
                before > 0, history[:, :lag] / before.clip(1e-9), complete[1 : lag + 1]
            )
            counts[areas, report - lag, :lag] = shape * after
    return counts
