"""The seasonal frames of a `Fit`, which say so where there is no baseline."""

import warnings
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np
import pandas as pd

from nowcast_core.data.calendar import to_date, to_datetimes, to_day
from nowcast_core.data.errors import NowcastError, NowcastWarning
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws
from nowcast_core.results.draws import main_target
from nowcast_core.results.periods import Periods, Series
from nowcast_core.seasons import excess as rows
from nowcast_core.seasons.baseline import NO_BASELINE, Baseline, Span
from nowcast_core.seasons.unusual import UNUSUAL, unusual_rows

Drawn = dict[int, AreaDraws]


def seasonal(
    task: Task,
    drawn: Drawn,
    target: str | None,
    since: date | str | None,
    leave_out: Sequence[Span],
) -> pd.DataFrame:
    target = target or rows.targets_of(task)[0]
    if target not in rows.targets_of(task):
        raise NowcastError(f"target must be {' or '.join(rows.targets_of(task))}, not {target!r}")
    first = int(task.result_days[0]) if since is None else to_day(since)
    if baseline := _baseline(task, leave_out):
        estimates = (rows.estimates_of(task, *one) for one in _series(task, drawn))
        table = rows.seasonal_rows(baseline, estimates, first)
        table = table[table.pop("target") == target]
    else:
        cells = [[code for code, _ in _series(task, drawn)], to_datetimes(task.result_days)]
        index = pd.MultiIndex.from_product(cells, names=["area_code", "reference_date"])
        table = pd.DataFrame(np.nan, index, list(rows.SEASONAL)).reset_index()
    return table[table["reference_date"] >= to_datetimes([first])[0]].reset_index(drop=True)


def excess(
    task: Task, drawn: Drawn, first: date | str, last: date | str | None, leave_out: Sequence[Span]
) -> pd.DataFrame:
    start, end = to_day(first), task.headline_day if last is None else to_day(last)
    earliest, latest = int(task.settled.days[0]), int(task.result_days[-1])
    days = task.axis.between(start, end)
    if not len(days) or days[0] < earliest or days[-1] > latest:
        raise NowcastError(
            f"no excess from {to_date(start)} to {to_date(end)}: the span must hold a reference "
            f"date, and lie from {to_date(earliest)} to {to_date(latest)}"
        )
    counts = ((code, found[main_target(task)]) for code, found in _series(task, drawn))
    if baseline := _baseline(task, [*leave_out, (to_date(start), to_date(end))]):
        return rows.summed_rows(baseline, counts, days)
    return pd.DataFrame({"area_code": [code for code, _ in counts]}).assign(
        **dict.fromkeys(rows.EXCESS, np.nan)
    )


def unusual(task: Task, drawn: Drawn, leave_out: Sequence[Span]) -> pd.DataFrame:
    if baseline := _baseline(task, leave_out):
        return unusual_rows(baseline)
    table = pd.DataFrame({"area_code": [code for code, _ in _series(task, drawn)]})
    headline = to_datetimes([task.headline_day])[0]
    return table.assign(reference_date=headline, **dict.fromkeys(UNUSUAL, np.nan))


def _baseline(task: Task, leave_out: Sequence[Span]) -> Baseline | None:
    baseline = Baseline.of(task, leave_out)
    if warning := baseline.warning if baseline else NO_BASELINE.format(""):
        warnings.warn(warning, NowcastWarning, stacklevel=4)
    return baseline


def _series(task: Task, drawn: Drawn) -> Iterable[Series]:
    periods = Periods(task)
    yield from periods.of_areas(drawn.items())
    yield from periods.of_totals(drawn.items())
