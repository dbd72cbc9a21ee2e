"""Where a model's past results fell short on this feed, for the page and `nowcast backtest`.

Each function takes rows of `backtest_summary` for one model.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd
from scipy.special import bdtr

from nowcast_core.data.time_axis import TimeAxis
from nowcast_pipeline.outputs.report.wording import error, listing, percent, several

# An error counts as worse than another from this ratio and, for counts, this many more in all.
WORSE, FEWEST_CASES = 1.05, 10
# 95% intervals miss too often if they hold less than this, and chance would rarely explain it.
LEAST_COVERAGE, RARELY = 0.9, 0.05
MISSED = "the model's 95% intervals missed too often"


def of_latest(row: Any, axis: TimeAxis) -> list[str]:
    """From the row for the latest week's or month's cases."""
    found = [
        f"the model did worse than {name}: it was out by {error(ours)} on average, against "
        f"{error(theirs)}"
        for name, ours, theirs in _lost_to(row, with_average=True)
    ]
    if _misses_too_often(row):
        found.append(
            f"{MISSED}: they held the final value only {percent(row.coverage_95)} of the time"
        )
    period = axis.span_name if row.target == "sum7" else axis.unit
    return [f"For the latest {period}, {fault}." for fault in found]


def by_period(rows: pd.DataFrame, axis: TimeAxis) -> list[str]:
    """From the rows for each period before and after the headline date."""
    faults = defaultdict(list)
    for row in rows.itertuples():
        for name, _, _ in _lost_to(row, with_average=False):
            faults[f"the model did worse than {name}"].append(row.position)
        if _misses_too_often(row):
            faults[MISSED].append(row.position)
    return [
        f"For {when}, {fault}."
        for fault, positions in faults.items()
        for when in _periods(positions, axis)
    ]


def period_name(position: int, axis: TimeAxis) -> str:
    """
    >>> [period_name(position, TimeAxis("week")) for position in (2, 0, -1)]
    ['2 weeks back', 'Latest week', '1 week ahead']
    """
    if not position:
        return f"Latest {axis.unit}"
    return f"{several(abs(position), axis.unit)} {'back' if position > 0 else 'ahead'}"


def _periods(positions: list[int], axis: TimeAxis) -> Iterator[str]:
    def counted(sign: int, word: str) -> list[str]:
        steps = sorted(sign * position for position in positions if sign * position > 0)
        if not steps:
            return []
        is_run = len(steps) > 2 and steps[-1] - steps[0] == len(steps) - 1
        named = f"{steps[0]} to {steps[-1]}" if is_run else listing(list(map(str, steps)), most=8)
        return [f"{named} {axis.unit}{'' if steps == [1] else 's'} {word}"]

    if past := [f"the latest {axis.unit}"] * (0 in positions) + counted(1, "back"):
        yield ", and for ".join(past)
    yield from (f"forecasts {ahead}" for ahead in counted(-1, "ahead"))


def _lost_to(row: Any, with_average: bool) -> Iterator[tuple[str, float, float]]:
    """Each rival that did clearly better, with the two errors on the tasks that both answered."""
    rivals = {
        f"the {'count' if _is_count(row) else 'value'} as reported": (
            *(row.median_error_if_reported, row.reported_error, row.reported_tasks),
        ),
        "a flat line": (row.median_error_if_flat, row.flat_error, row.flat_tasks),
    }
    if with_average:
        rivals["the moving average"] = (row.median_error, row.baseline_error, row.tasks)
    for name, (ours, theirs, tasks) in rivals.items():
        if ours > WORSE * theirs and (ours - theirs) * tasks >= FEWEST_CASES * _is_count(row):
            yield name, ours, theirs


def _is_count(row: Any) -> bool:
    return row.target in ("count", "sum7")


def _misses_too_often(row: Any) -> bool:
    held = round(row.coverage_95 * row.tasks)
    has_intervals = row.dispersion > 0
    return bool(
        has_intervals
        and round(row.coverage_95, 2) < LEAST_COVERAGE
        and bdtr(held, row.tasks, 0.95) < RARELY
    )
