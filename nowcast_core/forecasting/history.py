"""The past of the feed and of its signals, in steps of a week or a month."""

from dataclasses import replace

import numpy as np

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.signals import STALE_SPANS, Signal, on_periods
from nowcast_core.data.task import Task
from nowcast_core.forecasting.predictors import Panel, earlier
from nowcast_core.forecasting.scale import Scale

# Years of history: as many as keep the cost to that of this many cells, within these bounds.
MOST_CELLS, FEWEST_YEARS, MOST_YEARS = 100_000, 2.5, 15
# A signal's newest steps are scaled by what became of this many before them, at the same age.
OPEN_STEPS, COMPARED_STEPS = 4, 8
LAST_DAYS = 4  # of a week, which show a turn before its sum does


def start_of(task: Task) -> int:
    """The index in `task.days` of the newest day, to the headline, that most areas reported."""
    is_covered = (task.unreported.mean(axis=0) < 0.5) & (task.days <= task.headline_day)
    return int(np.flatnonzero(is_covered).max(initial=task.lead_in).clip(task.lead_in))


def panel_of(
    task: Task, days: Ints, values: Floats, nowcast: Floats, is_rate: bool
) -> tuple[Panel, Scale]:
    """From `values` [area, day] on `days`, whose latest give way to `nowcast` [area, day].

    The nowcast is of the first of `task.days`, and the panel ends where it does.
    """
    axis = task.axis
    per_year, last = axis.per_year / axis.span, int(axis.index(task.days[nowcast.shape[1] - 1]))
    years = np.clip(MOST_CELLS / len(task.areas) / per_year, FEWEST_YEARS, MOST_YEARS)
    periods = np.arange(last + 1 - int(years * per_year) * axis.span, last + 1)
    at = periods - axis.index(days[0])
    feed = values[:, at.clip(0, len(days) - 1)]
    feed[:, -nowcast.shape[1] :] = nowcast
    feed[:, at < 0] = np.nan
    leads = {signal: _lead(task, signal, last) for signal in task.signals.values()}
    given = [signal for signal, lead in leads.items() if lead >= -STALE_SPANS * axis.span]
    series = [feed, *(_signal(task, signal, periods + leads[signal]) for signal in given)]
    steps = [x.reshape(len(x), -1, axis.span).sum(axis=2) for x in series]
    first = np.isfinite(steps).any(axis=(0, 1)).argmax()
    feed, *others = (x[:, first:] for x in steps)
    signals = [
        Scale.of(x, signal.is_rate).forward(x) for x, signal in zip(others, given, strict=True)
    ]
    scale = Scale.of(feed, is_rate)
    level, turn = scale.forward(feed), None
    if axis.is_daily:
        lately = series[0].reshape(len(feed), -1, axis.span)[:, first:, -LAST_DAYS:].mean(axis=2)
        lately = scale.forward(lately * axis.span) - level
        turn = lately - earlier(lately, 1)
    return Panel(level, scale.noise(feed), signals, per_year, turn), scale


def _lead(task: Task, signal: Signal, last: int) -> int:
    """By how many periods the signal's newest follows the feed's.

    Its whole history is moved by as much, so that the replay has just the news that today has.
    """
    own = signal.own
    is_known = np.isfinite(own.values).any(axis=0)
    known = own.axis.index(own.days[is_known]).max(initial=0)
    end = own.axis.last_days(np.minimum(signal.newest_on(np.array(task.as_of)), known))
    return int(task.axis.containing(end + 1 + task.axis.step // 2)) - 1 - last


def _signal(task: Task, signal: Signal, periods: Ints) -> Floats:
    """[area, period] Completed, since reports that are still to come would read as a decline."""
    own = signal.own
    axis, span, first = own.axis, own.axis.span, int(own.axis.index(own.days[0]))
    newest = int(signal.newest_on(np.array(task.as_of)))
    values = own.values.copy()
    values[:, max(newest + 1 - first, 0) :] = np.nan
    areas, back = np.arange(len(values))[:, None], np.arange(2, 2 + COMPARED_STEPS)
    for period in range(max(newest + 1 - OPEN_STEPS * span, first), newest + 1):
        then = signal.known_on(areas, period - back * span, task.as_of - back * axis.span_days)
        now = signal.known_on(areas, period - back * span, np.array(task.as_of))
        both = np.isfinite(then + now)
        before, after = (np.where(both, x, 0).sum(axis=0) for x in (then, now))
        if (before > 0).any() and period - first < values.shape[1]:
            values[:, period - first] *= np.median(after[before > 0] / before[before > 0])
    found = on_periods(
        replace(own, values=values), task.axis, task.axis.labels(periods), signal.is_rate
    )
    return np.where(signal.source[:, None] >= 0, found[signal.source], np.nan)
