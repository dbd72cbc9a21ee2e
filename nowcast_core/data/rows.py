"""Counts by area and pair of dates as plain arrays, and the steps that reshape them to reports."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nowcast_core.data.arrays import Bools, Floats, Ints

# Feeds of changes hold a few rows that net to zero; snapshots hold far more.
RESTATED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Rows:
    area: Ints
    reference: Ints  # days
    report: Ints  # days
    count: Floats  # NaN where blank
    source: Ints  # the row of the table that each came from, or -1

    @classmethod
    def made(cls, area: Ints, reference: Ints, report: Ints, count: np.ndarray) -> "Rows":
        """Rows that come from no one row of a table."""
        return cls(area, reference, report, count.astype(float), np.full(len(area), -1, np.int8))

    def __len__(self) -> int:
        return len(self.area)

    @property
    def columns(self) -> tuple[np.ndarray, ...]:
        return self.area, self.reference, self.report, self.count, self.source

    def take(self, rows: Bools | Ints) -> "Rows":
        if rows.dtype == bool and rows.all():
            return self
        return Rows(*(column[rows] for column in self.columns))

    def counting(self, count: Floats) -> "Rows":
        return replace(self, count=count)

    def counted(self) -> "Rows":
        """Those that are not blank."""
        return self.take(~np.isnan(self.count))

    def joined(self, other: "Rows") -> "Rows":
        pairs = zip(self.columns, other.columns, strict=True)
        return Rows(*(np.concatenate([a, b.astype(a.dtype)]) for a, b in pairs))

    def in_order(self) -> "Rows":
        """Sorted by area, reference date and report date."""
        return self.take(np.lexsort((self.report, self.reference, self.area)))

    @cached_property
    def is_first(self) -> Bools:
        """Of sorted rows, the first of each area and reference date."""
        return _is_first(self.area, self.reference)

    @property
    def added(self) -> Floats:
        """Of sorted totals so far, what each report added."""
        return np.where(self.is_first, self.count, np.diff(self.count, prepend=0))

    def summed(self) -> "Rows":
        """Sorted totals so far from increments, none of which may be blank."""
        return Rows.made(*add_up(self.area, self.reference, self.report, self.count))

    def accumulated(self) -> "Rows":
        """As `summed`, but a row that adds nothing stays only to show its cell or its day."""
        rows = self.summed()
        keep = rows.is_first | (rows.added != 0)
        if not keep.all():
            quiet = np.flatnonzero(~np.isin(rows.report, rows.report[keep]))
            keep[quiet[np.unique(rows.report[quiet], return_index=True)[1]]] = True
        return rows.take(keep)

    def withdrawing(self, gone: Bools, days: Ints) -> "Rows":
        """Increments, with those that are `gone` taken back, each on its day of withdrawal."""
        undone = self.take(gone)
        report = np.maximum(days[gone], undone.report)
        return self.joined(replace(undone, report=report, count=-undone.count))

    def observed(self, are_totals: bool = False) -> "Rows":
        """The cells of a wide triangle, without any that only fill its unobserved corner."""
        if (self.reference[self.report == self.report.max()] < self.reference.max()).any():
            return self  # the corner is blank
        changed = (self.count != 0) & (not are_totals or self.added != 0)
        last = self.report[changed].max(initial=self.report.min())
        return self.take(self.report <= max(self.reference.max(), last))

    def last_report(self, open_ended: Bools) -> int:
        """When a wide triangle was made. A column such as `>80` holds what was known by then."""
        return int(self.report[~open_ended | (self.reference == self.reference.max())].max())

    def ending_on(self, day: int) -> "Rows":
        """Sorted totals so far, with any later report taken as made on that day."""
        is_later = ~self.is_first[1:] & (np.diff(self.report) > 0)
        superseded = np.append(is_later & (self.report[:-1] >= day), False)
        return replace(self, report=np.minimum(self.report, day)).take(~superseded)


def restates(increment: np.ndarray, is_first: Bools) -> bool:
    """Whether sorted reports repeat unchanged counts, as snapshots do."""
    return bool((increment[~is_first] == 0).sum() > RESTATED_SHARE * (~is_first).sum())


def add_up(
    area: Ints, reference: Ints, report: Ints, added: np.ndarray
) -> tuple[Ints, Ints, Ints, Ints]:
    """The same four columns, sorted and unique, with running totals in place of increments."""
    key = cell_key(area, reference, report)
    order = np.argsort(key)
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    del key
    added = np.add.reduceat(added[order].astype(np.int64, copy=False), starts)
    order = order[starts]
    area, reference, report = area[order], reference[order], report[order]
    first = _is_first(area, reference)
    running = np.cumsum(added)
    running -= (running - added)[first][np.cumsum(first) - 1]
    return area, reference, report, running


def cell_key(area: Ints, reference: Ints, report: Ints) -> Ints:
    """One number for each row, which sorts by area, reference date and report date."""
    key = area.astype(np.int64)
    for days in (reference, report):
        key *= int(days.max()) - int(days.min()) + 1
        key += days - days.min()
    return key


def _is_first(area: Ints, reference: Ints) -> Bools:
    first = np.ones(len(area), bool)
    first[1:] = (np.diff(area) != 0) | (np.diff(reference) != 0)
    return first
