"""What the labels of weekly data show: which end of the week they are, and how much of it is in."""

import numpy as np

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import SATURDAY, WEEK, weekday
from nowcast_core.data.time_axis import TimeAxis

# Reports ahead of their label are routine, and no typing errors, above both of these shares.
ROUTINE_CASES, ROUTINE_WEEKS = 0.01, 0.3


def is_weekly(days: Ints) -> bool:
    """There are several dates, all on one weekday."""
    return TimeAxis.of(days).unit == "week"


def on_saturdays(reference: Ints) -> bool:
    """Saturday ends the epidemiological week, and starts none in common use."""
    return bool(len(reference) and weekday(reference[0]) == SATURDAY)


def allowed_lead(reference: Ints, report: Ints, count: Floats, week_ends: bool = False) -> int:
    """The days by which a report may precede its reference date: none, unless it ends a period."""
    early = (report < reference) & (count > 0)
    if not early.any() or (axis := TimeAxis.of(reference)).is_daily:
        return 0
    if axis.unit == "month":
        return (axis.longest_lead - 1) * axis.labelled_by_end
    lead, cases = (reference - report)[early], count[early]

    def is_routine(rows: np.ndarray) -> bool:
        weeks = len(np.unique(reference[early][rows]))
        return bool(
            cases[rows].sum() >= ROUTINE_CASES * np.nansum(count.clip(0))
            and weeks >= max(2, ROUTINE_WEEKS * len(np.unique(reference)))
        )

    if is_routine(lead == WEEK):  # lags in whole weeks, of which -1 is the unfinished week
        return WEEK
    return WEEK - 1 if week_ends or on_saturdays(reference) or is_routine(lead < WEEK) else 0


def days_covered(report: int, extracted: int, is_last_day: bool) -> int:
    """How many days of the report week with that label had passed on the day of the extract."""
    first = report - (WEEK - 1) if is_last_day or extracted < report else report
    return min(extracted - first + 1, WEEK)
