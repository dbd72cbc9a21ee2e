"""When a feed publishes, and which reports it has missed."""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Bools, Floats, Ints, median_of_known
from nowcast_core.data.calendar import WEEK, is_holiday
from nowcast_core.monitoring.incidents.expectation import weeks_before

RECENT_WEEKS = 4
DUE_SHARE = 0.7  # of recent weeks: three of four, so two misses in a row make a new routine
SPARSE_GAP = 5  # days; a feed this sparse may shift its day without missing a report
RECENT_GAPS = 12
LEAST_GAPS = 3
OVERDUE = 1.5  # times the longest recent gap, for a feed with no fixed weekdays
MONTH = 30.44  # days
MONTHLY_GAP = 20  # days; a feed this sparse keeps to calendar months, not to weekdays
GRACE = 3  # days past the latest day of the month on which it has lately published


@dataclass(frozen=True, eq=False)
class Gap:
    """Reports that were due after publication `after`, and did not come."""

    after: int
    due: Ints  # the days on which they were
    last: int  # the last day without one
    doubtful: bool  # a holiday or a change of routine may explain it

    @property
    def first(self) -> int:
        return int(self.due[0])

    @property
    def missed(self) -> int:
        return len(self.due)


class Schedule:
    """A feed's publication days up to the as-of date."""

    def __init__(self, days: Ints, as_of: int, holidays: str | None) -> None:
        self.days = days
        self._as_of = as_of
        self._start = int(days[0]) - RECENT_WEEKS * WEEK
        calendar = np.arange(self._start, as_of + 2)  # tomorrow may be a holiday
        self._published = np.isin(calendar, days)
        self._holiday = is_holiday(calendar, holidays)

    @property
    def after_holiday(self) -> Bools:
        """[publication] It is on a holiday or the next day, so it may have few cases."""
        return self.near_holiday(1)

    def near_holiday(self, within: int) -> Bools:
        """[publication] It, or one of so many days before it, is a holiday."""
        back = self.days[:, None] - np.arange(within + 1)
        return np.asarray(self._holiday[back - self._start].any(axis=1))

    def days_covered(self) -> tuple[Floats, Floats]:
        """[publication] The days since the last one: those usual for its weekday, and the rest."""
        gap = np.diff(self.days, prepend=self.days[0]).astype(float)
        earlier = np.r_[np.nan, gap[1:], np.nan][weeks_before(self.days, RECENT_WEEKS - 1).T]
        usual = np.minimum(gap, median_of_known(earlier, gap))
        return usual, gap - usual

    def gaps(self) -> list[Gap]:
        ends = np.r_[self.days[1:] - 1, self._as_of]
        found = (self._gap(int(at), int(ends[at])) for at in np.flatnonzero(ends > self.days))
        return [gap for gap in found if gap is not None]

    def _gap(self, after: int, last: int) -> Gap | None:
        """Judged by the routine as it stood when the gap began, however long it lasts."""
        day = int(self.days[after])
        recent = np.diff(self.days[: after + 1])[-RECENT_GAPS:]
        if len(recent) and np.median(recent) >= MONTHLY_GAP:
            return self._monthly_gap(after, last, recent)
        if len(recent) < LEAST_GAPS:  # no routine yet, so only a long silence now counts
            limit = day + int(OVERDUE * (max(recent.max(), WEEK) if len(recent) else MONTH))
            is_open = after == len(self.days) - 1
            return Gap(after, np.array([limit]), last, True) if is_open and limit <= last else None
        empty = np.arange(day + 1, last + 1)
        latest = empty - WEEK * -((day - empty) // WEEK)  # the same weekday, on or before `day`
        alike = latest - WEEK * np.arange(RECENT_WEEKS)[:, None]
        published, holiday = (
            self._published[alike - self._start],
            self._holiday[alike - self._start],
        )
        counted = (alike >= self.days[0]) & (published | ~holiday)
        due = published.sum(axis=0) > DUE_SHARE * counted.sum(axis=0)
        sparse = np.median(recent) >= SPARSE_GAP
        if sparse:  # an early report stands for the one that was due
            due &= (empty - day > np.median(recent) / 2) & (counted.sum(axis=0) > 1)
        on_holiday = self._holiday[empty - self._start]
        if not self._works_on_holidays(day):
            due &= ~on_holiday
        if due.any():
            first = int(empty[due][0])
            # Offices often close on the eve of a holiday, and on the day after.
            near = np.arange(first - (WEEK if sparse else 1), first + 2) - self._start
            explained = self._holiday[near].any() or not published[0, due].any()
            return Gap(after, empty[due], last, bool(explained and due.sum() <= 2))
        overdue = empty[np.cumsum(~on_holiday) > max(OVERDUE * recent.max(), recent.max() + 2)]
        return Gap(after, overdue[:1], last, True) if len(overdue) else None

    def _monthly_gap(self, after: int, last: int, recent: Ints) -> Gap | None:
        """A report is due in each month, or each few, by the latest day that has been usual."""
        days = self.days[after - len(recent) : after + 1].astype("M8[D]")
        months, apart = days.astype("M8[M]"), round(float(np.median(recent)) / MONTH)
        usual = (days - months).max() if len(recent) >= LEAST_GAPS else np.timedelta64(30, "D")
        coming = months[-1] + np.arange(apart, (last - self.days[after]) // 28 + 2, apart)
        due = np.minimum(coming + usual, (coming + 1).astype("M8[D]") - 1).astype(np.int64) + GRACE
        due = due[due <= last]
        return Gap(after, due, last, len(due) == 1 and last - due[0] < WEEK) if len(due) else None

    def _works_on_holidays(self, day: int) -> bool:
        """It published on the latest holiday that fell on one of its weekdays, or on every day."""
        past = np.arange(self.days[0], day + 1) - self._start
        holidays = past[self._holiday[past] & self._published[past - WEEK]]
        if len(holidays):
            return bool(self._published[holidays[-1]])
        return bool(self._published[past[-RECENT_WEEKS * WEEK :]].all())
