"""The rules that make one count for each cell out of a file's rows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Ints
from nowcast_core.data.calendar import to_datetimes
from nowcast_core.data.rows import Rows, cell_key
from nowcast_core.data.time_axis import TimeAxis
from nowcast_pipeline.ingest import findings as rule
from nowcast_pipeline.ingest import limits
from nowcast_pipeline.ingest.findings import Findings

# An area's absent last rows are no zeros if the other areas imply this many cases in them.
UNLIKELY_ZEROS = 20
# For under a week of days, which a slow area may lack, it takes this many days and cases.
FEW_DAYS, UNLIKELY_FEW_ZEROS = 3, 100
OPENING = 5  # a first value so many times every later rise is the sum of earlier dates


@dataclass(frozen=True, eq=False)
class Merged:
    rows: Rows  # sorted and unique
    # Pairs of rows that disagree. They matter only if their area is kept.
    clash_area: Ints
    clash_sources: Ints  # [clash, 2]


def merge_duplicates(rows: Rows, policy: str, found: Findings | None) -> Merged:
    """One row for each area and pair of dates. A blank gives way to a count."""
    key = cell_key(rows.area, rows.reference, rows.report)
    order = np.argsort(key, kind="stable" if found else None)
    key.sort()
    starts = np.ones(len(key), bool)
    starts[1:] = key[1:] != key[:-1]
    del key
    clashes = np.empty(0, np.int64)
    if starts.all():
        return Merged(rows.take(order), clashes, clashes.reshape(0, 2))
    found = found or Findings()
    count, first = rows.count[order], np.flatnonzero(starts)
    if policy == "sum":
        found.count(rule.ADDED, len(starts) - len(first))
        total = np.add.reduceat(np.nan_to_num(count), first)
        total[np.isnan(np.fmax.reduceat(count, first))] = np.nan
        return Merged(rows.take(order[first]).counting(total), clashes, clashes.reshape(0, 2))
    filled = np.where(np.isnan(count), -1, np.arange(len(count)))
    last = np.maximum(np.maximum.reduceat(filled, first), first)
    winner = last[np.cumsum(starts) - 1]
    clashes = np.flatnonzero((count != count[winner]) & (filled >= 0))
    found.count(rule.REPEATED, len(starts) - len(first) - len(clashes))
    if policy == "last":
        found.count(rule.REPLACED, len(clashes))
        clashes = clashes[:0]
    sources = rows.source[order[np.column_stack([clashes, winner[clashes]])]]
    return Merged(rows.take(order[last]), rows.area[order[clashes]], sources)


def undo_cumulation(rows: Rows) -> Rows:
    """Each reference date's rise on the one before, within an area and a report."""
    order = np.lexsort((rows.reference, rows.report, rows.area))
    order = order[~np.isnan(rows.count[order])]
    if not len(order):
        return rows
    count = rows.count[order]
    same = (np.diff(rows.area[order]) == 0) & (np.diff(rows.report[order]) == 0)
    year = to_datetimes(rows.reference[order]).astype("M8[Y]")
    same &= (year[1:] == year[:-1]) | (count[1:] > count[:-1] / 2)  # a year's sum starts again
    count[1:] -= np.where(same, count[:-1], 0)
    # A sum that began before the file's first date says nothing of that date's own count.
    series = np.cumsum(np.r_[True, ~same]) - 1
    largest = np.zeros(series[-1] + 1)
    np.maximum.at(largest, series[1:][same], count[1:][same])
    is_opening = np.r_[True, ~same] & (np.bincount(series)[series] > OPENING)
    count[is_opening & (count > OPENING * (largest[series] + OPENING))] = np.nan
    rises = np.full(len(rows), np.nan)
    rises[order] = count
    return rows.counting(rises)


def fill_snapshot(rows: Rows, first: int, axis: TimeAxis) -> Rows:
    """Write a zero for each absent row, from `first` to the last date that has a count.

    A blank stays blank, and the rows of an area that has plainly stopped reporting become so.
    """
    counted = rows.counted()
    days = axis.between(first, counted.reference.max()).astype(np.int32)
    areas = np.flatnonzero(np.bincount(counted.area)).astype(np.int32)
    limits.check(len(areas) * len(days), limits.ROWS, "rows once absent ones are written as zeros")
    inside = (rows.reference <= days[-1]) & np.isin(rows.area, areas)
    rows, outside = rows.take(inside), rows.take(~inside)
    cell = np.searchsorted(areas, rows.area), np.searchsorted(days, rows.reference)
    grid, listed = np.zeros((len(areas), len(days))), np.zeros((len(areas), len(days)), bool)
    grid[cell], listed[cell] = rows.count, True
    after = ~np.logical_or.accumulate(listed[:, ::-1], axis=1)[:, ::-1]
    others = np.nansum(grid, axis=0)
    expected = np.nansum(grid, axis=1) * (after @ others) / np.maximum(~after @ others, 1)
    has_stopped = (expected >= UNLIKELY_ZEROS) & after[:, -min(axis.span, len(days))]
    has_stopped |= (expected >= UNLIKELY_FEW_ZEROS) & after[:, -min(FEW_DAYS, len(days))]
    # The loss of most of an area's history is a fault of the report, which incidents must see.
    grid[after & (has_stopped & (after.mean(axis=1) <= 0.5))[:, None]] = np.nan
    area, reference = np.repeat(areas, len(days)), np.tile(days, len(areas))
    return Rows.made(area, reference, np.full(grid.size, rows.report[0]), grid.ravel()).joined(
        outside
    )


def by_period(rows: Rows, axis: TimeAxis) -> Rows:
    """Sorted totals so far, added up by a coarser period. It is blank if all its dates are."""
    rows = replace(rows, source=axis.labels(axis.containing(rows.reference)))
    known, blank = rows.counted(), rows.take(np.isnan(rows.count))
    summed = replace(known, reference=known.source, count=known.added).summed()
    both = summed.joined(replace(blank, reference=blank.source))
    return both.take(~pd.Series(cell_key(*both.columns[:3])).duplicated().to_numpy())
