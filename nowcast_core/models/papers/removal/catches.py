"""One area's reports as a removal experiment: each catches some of the cases still unreported."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.calendar import SATURDAY, is_holiday, weekday
from nowcast_core.data.task import Task
from nowcast_core.models.increments import Increments

Clock = Literal["reports", "working-days"]
# Short delays each have their own Beta; longer ones share, which bounds the number of parameters.
SINGLE_DELAYS, SHARED_GROUPS = 12, 12
# A kind of report is its delay's group × 4, + 1 if on a holiday, + 2 if on the day after one.
KINDS_IN_GROUP = 4
GUESS_REACH = 2.0  # steps over which the first guess pools reference dates


@dataclass(frozen=True, eq=False)
class Catches:
    """A catch is what a sound report added to one reference date. They are sorted by date."""

    start: int  # the first reference date's index in the window
    reported: Floats  # [date]
    complete: Bools  # [date] max_delay has passed, so `reported` is the final count
    guess: Floats  # [date] the chain ladder's estimate of what is unreported, to start from
    date: Ints  # [catch]
    added: Floats  # [catch]
    later: Floats  # [catch] what has been reported for its date since
    kind: Ints  # [catch]
    kinds: Ints  # [date, lag] of every report so far, sound or not; -1 where there was none

    @classmethod
    def of(cls, task: Task, area: int, history: int, clock: Clock) -> "Catches":
        """For the incomplete reference dates and the `history` complete ones before them."""
        increments = Increments.of(task, area)
        lags = min(len(task.window.lags), increments.last + 1)  # no longer delay has been seen
        start = max(increments.last + 2 - lags - history, 0)
        time = np.arange(start, increments.last + 1)
        counts, added = increments.rising_counts[time, :lags], increments.rising[time, :lags]
        newest = np.minimum(increments.last - time, lags - 1)
        reported = counts[np.arange(len(time)), newest]
        reported = np.where(np.isnan(reported), task.window.latest[area, time].clip(0), reported)
        complete = newest == lags - 1

        kinds = _kinds(task, increments, time, lags, clock)
        # A complete date's last report catches all that is left by definition: it shows nothing.
        is_last = complete[:, None] & ((kinds >= 0)[:, ::-1].cumsum(axis=1)[:, ::-1] == 1)
        caught = (kinds >= 0) & ~is_last & ~np.isnan(added)
        return cls(
            start,
            reported,
            complete,
            _chain_ladder(counts, ~np.isnan(added), reported, newest),
            np.nonzero(caught)[0].copy(),
            added[caught],
            (reported[:, None] - counts)[caught],
            kinds[caught],
            kinds,
        )

    @property
    def groups(self) -> int:
        return int(self.kinds.max(initial=0)) // KINDS_IN_GROUP + 1

    @property
    def bounds(self) -> Ints:
        """[date + 1] Where each date's catches start."""
        return np.searchsorted(self.date, np.arange(len(self.reported) + 1))

    def counts(self, task: Task, area: int, drawn: Floats) -> Floats:
        """[day, draw] As drawn, save that complete dates stand as reported."""
        settled = task.time < self.start + self.complete.sum()
        return np.where(settled[:, None], task.reported[area, :, None].clip(0), drawn)


def _kinds(task: Task, increments: Increments, time: Ints, lags: int, clock: Clock) -> Ints:
    """A holiday is a weekend, a public holiday, or a day on which nothing was published."""
    days = task.window.report_days
    silent = ~increments.updated & np.logical_or.accumulate(increments.updated)
    holiday = silent.copy()
    if task.axis.is_daily:
        holiday |= (weekday(days) >= SATURDAY) | is_holiday(days, task.holidays)
    ticks = np.cumsum(~holiday if clock == "working-days" else ~silent)
    report = increments.report[time, :lags]
    made = ~silent[report] & (time[:, None] + np.arange(lags) <= increments.last)
    delay = np.where(made, ticks[report] - ticks[time, None], 0)
    width = max(-(-(int(delay.max()) + 1 - SINGLE_DELAYS) // SHARED_GROUPS), 1)
    group = np.minimum(delay, SINGLE_DELAYS + (delay - SINGLE_DELAYS).clip(0) // width)
    kind = KINDS_IN_GROUP * group + holiday[report] + 2 * np.r_[False, holiday][report]
    return np.where(made, kind, -1)


def _chain_ladder(counts: Floats, sound: Bools, reported: Floats, newest: Ints) -> Floats:
    before, after = (
        (x.sum(axis=0, where=sound[:, 1:]) + 0.1) for x in (counts[:, :-1], counts[:, 1:])
    )
    share = np.r_[np.cumprod((before / after)[::-1])[::-1], 1.0][newest]
    date = np.arange(len(reported))
    near = np.exp(-np.abs(date[:, None] - date) / GUESS_REACH)
    return (1 - share) * (near @ reported) / (near @ share)
