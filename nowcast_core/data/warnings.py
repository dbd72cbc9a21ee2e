"""The warnings about a task's data, which apply to every model."""

from typing import TYPE_CHECKING

import numpy as np

from nowcast_core.data.arrays import Ints
from nowcast_core.data.calendar import holiday_warning, to_date, to_days
from nowcast_core.data.drop_out import drop_out_warning
from nowcast_core.data.headline import LONGEST_PAUSE, periods_early
from nowcast_core.data.max_delay import LONGEST
from nowcast_core.data.undated import arrivals

if TYPE_CHECKING:
    from nowcast_core.data.task import Task

UNREPORTED = "no counts have been reported for"  # how that warning starts


def warnings_about(task: "Task") -> tuple[str, ...]:
    found = (
        _left_out(task),
        _unreported(task),
        _very_late(task),
        task.retiming.warning if task.retiming else None,
        _undated(task),
        _early_headline(task),
        drop_out_warning(task.unimputed or task.triangle),
        holiday_warning(task.holidays),
        *(task.strata.warnings(task.areas, task.window.latest.sum(1)) if task.strata else ()),
        *task.companion_warnings,
    )
    return tuple(filter(None, found))


def _left_out(task: "Task") -> str | None:
    if not task.departed:
        return None
    them = "it" if len(task.departed) == 1 else "them"
    return (
        f"no nowcast for {', '.join(task.departed)}: the feed has had no new counts for {them} "
        f"for too long to estimate any, so the totals leave {them} out"
    )


def _unreported(task: "Task") -> str | None:
    unreported = task.unreported & (task.days <= task.headline_day)
    unreported[:, : task.lead_in] = False
    named = [
        f"{task.areas[area]} ({_dates(task.days[unreported[area]])})"
        for area in np.flatnonzero(unreported.any(axis=1))
    ]
    if not named:
        return None
    return (
        f"{UNREPORTED} {', '.join(named)}. They are estimated from earlier counts "
        "and the other areas, and are in the totals"
    )


def _very_late(task: "Task") -> str | None:
    if task.max_delay != LONGEST:
        return None
    return f"many cases come over {LONGEST} days late, and the nowcast leaves those out"


def _undated(task: "Task") -> str | None:
    if task.unimputed is None:
        return None
    rows, since = task.unimputed, task.as_of - task.max_delay
    new = arrivals(rows)
    undated = new["count"][to_days(new["report_date"]) > since].sum()
    if not undated:
        return None
    dated = rows.increment[rows.report > max(since, rows.report_days[0])].clip(0).sum()
    return (
        f"no reference date for {undated:,} of the cases reported in the last {task.max_delay} "
        f"days ({undated / (undated + dated):.0%}). Their dates are drawn from the delays: "
        "they are in the nowcast, but not in the counts reported so far"
    )


def _early_headline(task: "Task") -> str | None:
    if periods_early(task.headline_day, task.window) < 1 + task.axis.is_daily * LONGEST_PAUSE:
        return None
    if not task.window.unreported[:, task.window.time_of(task.headline_day) + 1].all():
        return None
    return (
        f"the feed has no cases dated after {to_date(task.headline_day)}, so the headline and "
        "the trend are for that date. The estimates for later dates are forecasts"
    )


def _dates(days: Ints) -> str:
    return " to ".join(dict.fromkeys(str(to_date(day)) for day in days[[0, -1]]))
