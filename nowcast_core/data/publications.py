"""The days on which reports came, and the place of each on a regular grid."""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Ints
from nowcast_core.data.calendar import WEEK, weekday
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.data.triangle import Triangle

# A feed's routine is judged on this many of its latest publications.
RECENT_REPORTS = 28
# A feed publishes once a period if most gaps are at least this share of one.
REGULAR_GAP = 0.7


@dataclass(frozen=True, eq=False)
class Publications:
    """The grid has a step for each period, and ends at the as-of date.

    In a feed that publishes once a week or once a month, a report that came early or late takes
    the step that it was due in. Otherwise a step holds all that came since the step before.
    """

    axis: TimeAxis
    as_of: int
    days: Ints  # [publication]
    due: Ints  # [publication], the day that it would usually have come on
    age: Ints  # [publication], in steps before the grid's last
    newest: Ints  # [publication], the number of the newest period with a row by then
    is_regular: bool  # once a week or month

    @classmethod
    def of(cls, triangle: Triangle, as_of: int) -> "Publications":
        days, axis = triangle.report_days, triangle.axis
        newest, rows = np.full(len(days), triangle.reference.min()), triangle.first_mentions
        np.maximum.at(
            newest, np.searchsorted(days, triangle.report[rows]), triangle.reference[rows]
        )
        newest = axis.index(np.maximum.accumulate(newest))
        gaps = np.diff(days[-RECENT_REPORTS:])
        if axis.is_daily or 2 * (gaps >= REGULAR_GAP * axis.step).sum() <= len(gaps):
            return cls(axis, as_of, days, days, _age(days, as_of, axis), newest, False)
        routine, slot = _weekly(days) if axis.unit == "week" else _monthly(days)
        # An early report without its new period, after one that never came, is that one, late.
        is_behind = slot - newest > np.median((slot - newest)[-RECENT_REPORTS:])
        slot = slot - (
            is_behind & (days < routine.labels(slot)) & (np.diff(slot, prepend=slot[0]) > 1)
        )
        last = max(slot[-1], routine.index(as_of))  # today's report may be the early one
        return cls(axis, as_of, days, routine.labels(slot), last - slot, newest, True)

    @property
    def days_late(self) -> Ints:
        """[publication] Negative for an early one."""
        return self.days - self.due

    @property
    def days_since_due(self) -> int:
        """How far the as-of date is past the day on which the grid's last step was due."""
        if not self.is_regular:
            return 0
        return self.as_of - int(self.due[-1]) - int(self.age[-1]) * self.axis.step

    def age_on(self, day: int) -> int:
        """The step of that day's report or, with none, the step that the day falls in."""
        found = self.age[self.days == day]
        return int(found[0] if len(found) else _age(np.array(day), self.as_of, self.axis))


def grid(as_of: int, axis: TimeAxis) -> TimeAxis:
    """The axis of the same unit that has a label on the as-of date."""
    return TimeAxis.of([as_of], axis.unit)


def _age(days: Ints, as_of: int, axis: TimeAxis) -> Ints:
    steps = grid(as_of, axis)
    return steps.index(as_of) - steps.index(days - 1) - 1


def _weekly(days: Ints) -> tuple[TimeAxis, Ints]:
    """The usual weekday's axis, and each publication's nearest period on it."""
    recent = days[-RECENT_REPORTS:]
    usual = recent[weekday(recent) == np.bincount(weekday(recent)).argmax()]
    routine = TimeAxis.of(usual, "week")
    return routine, routine.index(days + WEEK // 2)


def _monthly(days: Ints) -> tuple[TimeAxis, Ints]:
    """By calendar month, unless the reports cluster about the turn of the month."""
    months = TimeAxis("month")
    slot = min(
        (months.containing(days + shift) for shift in (0, months.step // 2)),
        key=lambda slots: int((np.diff(slots) != 1).sum()),
    )
    usual = int(np.median((days - months.first_days(slot))[-RECENT_REPORTS:]))
    if usual < 0:
        return TimeAxis("month", months.step + usual), slot - 1
    return TimeAxis("month", usual), slot
