"""Give a task what comes beside its own reports: signals, a denominator, and its totals' names."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from nowcast_core.data import signals
from nowcast_core.data.calendar import to_date
from nowcast_core.data.errors import NowcastError, some
from nowcast_core.data.strata import Strata
from nowcast_core.data.task import Task, as_given, history_days
from nowcast_core.data.triangle import Triangle
from nowcast_core.data.window import Window


def with_totals_found(task: Task) -> Task:
    """The task whose strata say which areas are totals of others, as a nation is of its states."""
    if task.triangle.is_rate or task.triangle.mixed_measures:
        return task
    strata = task.strata or Strata(("area_code",), {code: (code,) for code in task.areas})
    found = strata.with_totals_found(task.areas, task.reports.latest)
    return task if found is strata else replace(task, triangle=replace(task.triangle, strata=found))


def with_signals(
    task: Task,
    given: Mapping[str, Triangle | None],
    archives: Mapping[str, Callable[[], Triangle]] | None = None,
) -> Task:
    """Each is cut to the as-of date. One that cannot be used is left out, with a warning.

    Give `archives` if the triangles are only the recent parts.
    """
    if not isinstance(given, Mapping) or not all(
        isinstance(triangle, Triangle | None) for triangle in given.values()
    ):
        raise NowcastError('signals must be triangles by name, as in {"visits": triangle}')
    found, problems = {}, []
    for name, triangle in sorted(given.items()):
        seen = triangle and triangle.until(task.as_of)
        recent = seen and seen.select(seen.reference >= first_reference(task))
        if seen is None or recent is None or not len(recent.report):
            problems.append(f"the signal {name} has no recent reports by {to_date(task.as_of)}")
            continue
        source, whole = signals.sources(recent, task.areas, task.geography, task.strata)
        archive = archives[name] if archives else partial(as_given, seen)
        signal = signals.Signal(
            recent, source, task.as_of, archive, partial(getattr, task, "settled")
        )
        problems += filter(None, [signals.problem(name, signal, whole, task.departed, task.axis)])
        if source.max() >= 0:
            found[name] = signal
    if not given:
        return task
    return replace(task, signals=found, companion_warnings=(*task.companion_warnings, *problems))


def first_reference(task: Task) -> int:
    return task.as_of - history_days(task.max_delay, task.axis.step)


def with_denominator(
    task: Task, denominator: Triangle, archive: Callable[[], Triangle] | None = None
) -> Task:
    """Cut to the as-of date, and put on the grid of the task's window.

    Give `archive` if the triangle is only the recent part.
    """
    if task.triangle.is_rate or not isinstance(denominator, Triangle) or denominator.is_rate:
        raise NowcastError("a ratio needs two triangles of counts: a numerator and its denominator")
    ours, axis = task.reports.through_lag(task.last_lag), denominator.axis
    if axis.unit != ours.axis.unit or not axis.is_label(ours.reference_days).all():
        raise NowcastError(
            f"the denominator's reference dates, by {axis.unit}, are not the numerator's, by "
            f"{ours.axis.unit} to {to_date(ours.reference_days[-1])}"
        )
    seen = denominator.until(task.as_of)
    archive = archive or partial(as_given, seen)
    seen = seen.select(seen.reference >= ours.reference_days[0])
    area = pd.Index(seen.areas, dtype=object).get_indexer(pd.Index(task.areas, dtype=object))
    if (area < 0).any():
        raise NowcastError(
            f"the denominator has no counts by {to_date(task.as_of)} for "
            f"{some([task.areas[at] for at in np.flatnonzero(area < 0)])}"
        )
    theirs = Window.of(seen, task.as_of, int(ours.lags[-1]))
    time = theirs.time_of(ours.reference_days)
    cells = area[:, None], time.clip(0, len(theirs.reference_days) - 1)
    inside = cells[1] == time
    lag = np.arange(len(ours.lags)) + len(theirs.reference_days) - 1 - time[-1]
    counts = theirs.counts[cells][..., lag.clip(0, len(theirs.lags) - 1)]
    counts[:, ~inside] = counts[..., lag < 0] = np.nan
    below = replace(ours, counts=counts, latest=(theirs.latest * theirs.known)[cells] * inside)
    problems = _excess(task, below) + _left_over(task, seen)
    warnings = task.companion_warnings + problems
    return replace(
        task, denominator=below, denominator_archive=archive, companion_warnings=warnings
    )


def _excess(task: Task, below: Window) -> tuple[str, ...]:
    above = task.latest_published
    compared = (above > 0) & (below.latest > 0)
    area, time = np.nonzero(compared & (above > below.latest))
    if not len(area):
        return ()
    at = area[time.argmax()], time.max()
    text = (
        f"the numerator is above its denominator in {len(area):,} of {compared.sum():,} cells, "
        f"such as {task.areas[at[0]]} on {to_date(below.reference_days[at[1]])} "
        f"({above[at]:,.0f} of {below.latest[at]:,.0f})"
    )
    if 2 * len(area) > compared.sum():
        raise NowcastError(f"{text}. A ratio is a share of a whole: are the two swapped?")
    return (f"{text}. The ratio is taken as 1 there",)


def _left_over(task: Task, denominator: Triangle) -> tuple[str, ...]:
    if not (extra := sorted({*denominator.areas} - {*task.areas, *task.departed})):
        return ()
    return (f"the numerator has no rows for {some(extra)}, so the totals' ratios leave them out",)
