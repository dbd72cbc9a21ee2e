"""A task's recent reports as arrays, with the calendar and which reports updated each area.

`time` counts reference dates and `report` counts report dates. Both end at the as-of date, and
report r holds lag r − t of time t.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.calendar import SATURDAY, WEEK, is_holiday, weekday
from nowcast_core.data.task import Fault, Task
from nowcast_core.data.time_axis import TimeAxis

SUNDAY = SATURDAY + 1
SILENT = Fault.STALE | Fault.MISSING_REPORT | Fault.MISSING_AREA
# Steps of history beyond the longest lag: enough to see that lag many times.
SETTLED_STEPS = 56
# A weekday is closed if this share of them, this many weeks either side, had no news.
CLOSED_SHARE, CLOSED_WEEKS = 0.75, 3
# A spell in which this many cases were to be expected does not bring none by chance.
BUSY = 10.0


@dataclass(frozen=True, eq=False)
class History:
    counts: Floats  # [area, time, lag]; zero before the first report, and level after the last
    updated: Bools  # [area, report]: the report had news of the area
    known_from: Ints  # [area, time], the first lag at which a report covered the cell
    closed: Bools  # [report]: no news, as is routine on that weekday or on a holiday
    faults: Ints  # [area, report]
    exists: Bools  # [time]: the feed covers this reference date
    weekday: Ints  # [time + horizon]; a holiday counts as a Sunday, and weekly data has one
    holiday: Bools  # [time + horizon], of the reference date
    report_holiday: Bools  # [report]
    axis: TimeAxis
    days: int  # how many of the last steps are drawn for, beside the horizon
    predicted_lag: int  # the index of the lag whose count is predicted

    @classmethod
    def of(cls, task: Task) -> "History":
        """Without `truth_lag`, the eventual count is taken as that at twice `max_delay`."""
        window = task.window
        if task.truth_lag is None or task.truth_lag < task.max_delay:
            window = task.long_window
        axis, have, lags = window.axis, len(window.reference_days), len(window.lags)
        steps = max(min(have, lags + SETTLED_STEPS), have - task.time[0] + 1)
        last = axis.index(window.reference_days[-1])
        days = axis.labels(last + np.arange(1 - steps, task.time[-1] - have + 2))
        holiday = _holidays(days, axis, task.holidays)
        since_report = days[:steps] + window.lags[0] - axis.step + 1
        report_holiday = _holidays(since_report, axis, task.holidays)

        time = np.arange(steps)[:, None]
        counts = np.nan_to_num(_last(window.counts, steps)[:, time, _report_of(steps, lags) - time])
        # A cell that was first covered after the longest lag still shows its period's level.
        known_from = _last(window.known_from, steps)
        late = (known_from >= lags) & _last(window.known, steps)
        counts[late, -1], known_from[late] = _last(window.latest, steps)[late], lags - 1
        faults, listed = _last(task.faults, steps), _last(window.updated, steps)
        begun = _last(np.maximum.accumulate(window.updated, axis=1), steps)
        changed = by_report(np.abs(np.diff(counts, prepend=0.0))).sum(axis=2)
        closed = _closed(changed, begun, report_holiday, axis)
        updated = listed if task.triangle.restates else begun & ~_implausibly_quiet(changed)
        return cls(
            counts,
            updated & ~closed & ~((faults & SILENT != 0) & (changed == 0)),
            known_from,
            closed,
            faults,
            np.arange(steps) >= steps - have,
            np.where(holiday, SUNDAY, weekday(days)) * axis.is_daily,
            holiday,
            report_holiday,
            axis,
            int((task.time < have).sum()),
            (lags if task.truth_lag is None else min(lags, len(task.window.lags))) - 1,
        )

    @property
    def steps(self) -> int:
        return self.counts.shape[1]

    @property
    def lags(self) -> int:
        return self.counts.shape[2]

    @property
    def age(self) -> Ints:
        """[time] The latest lag that is due."""
        return np.minimum(np.arange(self.steps)[::-1], self.lags - 1)

    @property
    def report(self) -> Ints:
        """[time, lag] The report that each count is from: the last, for lags still to come."""
        return _report_of(self.steps, self.lags)

    @cached_property
    def updated_lag(self) -> Ints:
        """[area, time] The lag at the cell's latest update, or -1 if it has had none."""
        lag = last_updated(self.updated)[:, -1:] - np.arange(self.steps)
        return np.where(lag >= self.known_from, lag, -1).clip(-1, self.lags - 1)

    @cached_property
    def covered(self) -> Bools:
        """[area, time, lag] The report had news of the area, and covered the cell."""
        return self.updated[:, self.report] & (np.arange(self.lags) >= self.known_from[..., None])

    @cached_property
    def size(self) -> Floats:
        """[area] Cases, and never zero."""
        return self.counts[:, :, -1].sum(axis=1).clip(0) + 1


def by_report(values: Floats) -> Floats:
    """[..., report, lag] from [..., time, lag]; zero where the reference date is too early."""
    steps, lags = values.shape[-2:]
    time = np.arange(steps)[:, None] - np.arange(lags)
    return values[..., time.clip(0), np.arange(lags)] * (time >= 0)


def last_updated(updated: Bools) -> Ints:
    """[series, report] The latest report that updated the series, or -1."""
    return np.maximum.accumulate(np.where(updated, np.arange(updated.shape[1]), -1), axis=1)


def short_span(task: Task) -> tuple[str, ...]:
    """A warning where the reports have not yet followed any date to the end."""
    reports = task.triangle.report_days
    if (span := int(reports[-1] - reports[0])) >= task.max_delay:
        return ()
    return (
        f"the reports span {span} day{'' if span == 1 else 's'}, less than max_delay "
        f"({task.max_delay}): the delays are uncertain, and the intervals are wider for it",
    )


def _report_of(steps: int, lags: int) -> Ints:
    return np.minimum(np.arange(steps)[:, None] + np.arange(lags), steps - 1)


def _last(values: np.ndarray, steps: int) -> np.ndarray:
    """The last steps of [area, time, ...], with zeros before the start."""
    missing = max(steps - values.shape[1], 0)
    return np.pad(values[:, -steps:], [(0, 0), (missing, 0)] + [(0, 0)] * (values.ndim - 2))


def _holidays(first_days: Ints, axis: TimeAxis, place: str | None) -> Bools:
    """Which days or weeks hold a public holiday. A month is too long for one to matter."""
    days = first_days[:, None] + np.arange(axis.step)
    return np.asarray(is_holiday(days, None if axis.unit == "month" else place).any(axis=1))


def _closed(changed: Floats, begun: Bools, holiday: Bools, axis: TimeAxis) -> Bools:
    running = begun.any(axis=0)
    quiet = (changed.sum(axis=0) == 0) & running
    if not axis.is_daily:
        return quiet & holiday
    apart = np.subtract.outer(*2 * [np.arange(len(quiet))])
    near = (np.abs(apart) <= CLOSED_WEEKS * WEEK) & running
    alike = near & (apart % WEEK == 0)
    routine = (alike & quiet).sum(axis=1) >= CLOSED_SHARE * alike.sum(axis=1)
    return quiet & (holiday | (routine & (near @ changed.sum(axis=0) > BUSY)))


def _implausibly_quiet(changed: Floats) -> Bools:
    """[report] In a feed of changes, a step with no rows although those around it have many."""
    news = changed.sum(axis=0)
    before = np.convolve(news, np.full(WEEK, 1 / WEEK))[: len(news)]
    return (news == 0) & (before > BUSY)
