"""From a file's rows to reports: valid, unique totals so far, with no area counted twice."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools, Ints
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.rows import Rows, restates
from nowcast_core.data.time_axis import MONDAY, TimeAxis
from nowcast_pipeline.ingest import findings as rule
from nowcast_pipeline.ingest.findings import Findings, Loss
from nowcast_pipeline.ingest.options import InputOptions, MostlyLost, Unfit
from nowcast_pipeline.ingest.read.clashes import refuse_clashes
from nowcast_pipeline.ingest.read.losses import LeftOut, recent_losses
from nowcast_pipeline.ingest.read.parse import Parsed
from nowcast_pipeline.ingest.read.rows import (
    Merged,
    by_period,
    fill_snapshot,
    merge_duplicates,
    undo_cumulation,
)
from nowcast_pipeline.ingest.read.tiers import some
from nowcast_pipeline.ingest.read.totals import find_totals, named_totals
from nowcast_pipeline.ingest.read.usable import sort_rows, with_withdrawals
from nowcast_pipeline.ingest.read.versions import warn_of_vanished, zero_vanished

KINDS = {"totals": "the totals known so far", "increments": "what each report added"}
CLEAR_DATES = 8  # so many dates are not all on one weekday, or first of the month, by chance


@dataclass(frozen=True, eq=False)
class Reports:
    rows: Rows  # sorted totals so far
    undated: Rows  # the same, of the cases with no reference date
    blanks: Rows  # the cells listed with no count
    restates: bool  # unchanged counts are repeated
    are_increments: bool  # as the file gave them
    losses: dict[date, Loss]
    margins: list[str]  # the labels of totals that stay, for want of finer rows
    labelled_by_end: bool


def make_reports(parsed: Parsed, options: InputOptions, found: Findings) -> Reports:
    is_cases = parsed.shape == "line-list"
    is_snapshot = parsed.shape == "snapshot" or (is_cases and not parsed.own_reports)
    if parsed.shape == "snapshot" and parsed.table.unterminated:
        _refuse_cut_series(parsed)
    usable = sort_rows(parsed, options, found)
    dates, undated, left_out = pd.unique(usable.dated.reference), usable.undated, usable.left_out
    merged = merge_rows(parsed, usable.dated, options, found)
    del usable
    rows, increments = totals_so_far(parsed, merged.rows, options, found)
    drop, margins = _totals(parsed, rows, options, found)
    refuse_clashes(parsed, merged, drop)
    kept, rows = (part.take(~drop[part.area]) for part in (merged.rows, rows))
    if np.isnan(rows.count).all():
        raise NowcastError("holds only totals (input.totals) or blank counts")
    if not parsed.has_withdrawals:
        found.count(rule.NEGATIVE, ((kept if increments else rows).count < 0).sum())
    active = np.bincount(kept.area, np.nan_to_num(kept.count) != 0) > 0
    found.count(rule.ALL_ZERO, (~active[kept.area] & (kept.count == 0)).sum())
    own, axis = _axes(dates, parsed.labelled_by_end, options)
    if is_snapshot and not options.rate:
        rows = fill_snapshot(rows, dates.min(), own)
    elif not increments and options.complete_reports:
        rows = zero_vanished(rows, found)
    elif parsed.shape == "long" and not increments and options.complete_reports is None:
        warn_of_vanished(rows, parsed.areas.codes, found)
    if increments:  # not a triangle's empty corner
        blanks = kept.take(np.isnan(kept.count) & (kept.report <= rows.report.max()))
        rows = rows.joined(blanks) if len(blanks) else rows
        left_out.append(LeftOut(blanks.take(~parsed.suppressed[blanks.source]), rule.NO_COUNT))
    left_out.append(LeftOut(parsed.rows.take(parsed.suppressed), rule.HIDDEN))
    if own != axis:
        rows = _by_period(rows, axis, own, is_snapshot, found)
    rows, blanks = rows.counted(), rows.take(np.isnan(rows.count))
    if parsed.made is not None:
        rows = rows.ending_on(parsed.made)
    repeats = is_snapshot or (not increments and restates(rows.added, rows.is_first))
    undated = _undated_totals(parsed, undated.take(~drop[undated.area]), rows, increments, found)
    left_out = [replace(part, rows=part.rows.take(~drop[part.rows.area])) for part in left_out]
    increments = increments and not is_snapshot
    losses = recent_losses([p for p in left_out if len(p.rows)], rows, undated, increments)
    rows = _on_every_report_day(rows, undated, blanks, axis)
    by_end = parsed.labelled_by_end and own == axis
    return Reports(rows, undated, blanks, repeats, increments, losses, margins, by_end)


def merge_rows(parsed: Parsed, rows: Rows, options: InputOptions, found: Findings) -> Merged:
    if parsed.shape == "line-list" or parsed.has_withdrawals:
        return merge_duplicates(with_withdrawals(parsed, rows, found), "sum", None)
    return merge_duplicates(rows, options.duplicates, found)


def totals_so_far(
    parsed: Parsed, rows: Rows, options: InputOptions, found: Findings
) -> tuple[Rows, bool]:
    """The rows as totals so far, and whether the file gave increments."""
    kind = "increments" if parsed.shape == "line-list" or parsed.has_withdrawals else "totals"
    if kind == "totals" and parsed.shape != "snapshot" and not options.rate:
        if options.counts is None and not rows.counted().is_first.all():
            raise Unfit("has several report dates, and input.counts is not set")
        kind = options.counts or "totals"  # with one report of each cell, the two agree
        found.layout["Counts are"] = KINDS[kind]
        found.notes.append(f"Counts are {KINDS[kind]} (input.counts).")
    if options.cumulative and parsed.shape != "line-list":
        rows = undo_cumulation(rows)
        if (rows.count < 0).sum() > max(CLEAR_DATES, (rows.count > 0).sum() / 2):
            raise MostlyLost("has counts that fall as often as they rise; check input.cumulative")
    if kind == "increments":
        return rows.counted().accumulated(), True
    return (rows.observed(are_totals=True) if parsed.shape == "wide" else rows), False


def _totals(
    parsed: Parsed, rows: Rows, options: InputOptions, found: Findings
) -> tuple[Bools, list[str]]:
    """The totals that the description lists. One that it lacks must not be added in silence."""
    drop, margins = named_totals(parsed.areas, options.totals or ())
    if drop.any():
        listed = some(sorted(options.totals or ()))
        found.notes.append(f"Left out totals of other rows: {listed} (input.totals).")
    rest = rows.take(~drop[rows.area])
    if (
        parsed.shape == "line-list"
        or options.rate
        or options.totals == ()
        or margins
        or not len(rest)
    ):
        return drop, margins
    # With its subtotals listed, a feed is searched only for a grand total, which is quick.
    areas = replace(parsed.areas, one_tier=parsed.areas.one_tier or bool(options.totals))
    if more := list(find_totals(areas, rest, found)):
        if options.totals is None:
            raise Unfit(f"has totals of other rows, {some(more)}, and input.totals is not set")
        found.warnings.append(
            f"These seem to be totals of other rows too, and are counted: {some(more)}. If they "
            "are, add them to input.totals."
        )
    return drop, margins


def _axes(dates: Ints, by_end: bool, options: InputOptions) -> tuple[TimeAxis, TimeAxis]:
    """The axis of the file's own dates, and the one to count by."""
    own = TimeAxis.of(dates, None, by_end)
    if options.period in (None, own.unit):
        return own, own
    if own.step > TimeAxis(options.period).step and len(dates) >= CLEAR_DATES:
        raise NowcastError(f'has a date a {own.unit}, and input.period is "{options.period}"')
    for day in (dates.min(), np.sort(dates)[len(dates) // 2]):
        axis = TimeAxis.of([day], options.period, by_end)
        if (on_axis := axis.is_label(dates)).all():
            return axis, axis
        if on_axis.mean() > 0.8:  # a mistyped date must not move all the others
            return own, axis
    if options.rate:
        raise NowcastError(
            f"has rates, which cannot be added up by {options.period} (input.period)"
        )
    return own, TimeAxis(
        options.period, (MONDAY - (options.weeks == "mmwr")) * (options.period == "week")
    )


def _by_period(
    rows: Rows, axis: TimeAxis, own: TimeAxis, is_snapshot: bool, found: Findings
) -> Rows:
    found.notes.append(f"Dates are counted by {axis.unit} (input.period).")
    if own.unit == "week":
        found.warnings.append(
            "Each week is counted in the month of its date, which gets four or five."
        )
    period = axis.containing(rows.reference)
    # In a snapshot of the last so many days, the first period would shrink from report to report.
    first = period.min()
    if (
        is_snapshot
        and first < period.max()
        and rows.reference.min() - own.step >= axis.first_days(first)
    ):
        found.notes.append(f"A snapshot's first {axis.unit} is left out if it is not whole.")
        rows = rows.take(period > first)
    return by_period(rows, axis)


def _undated_totals(
    parsed: Parsed, undated: Rows, dated: Rows, increments: bool, found: Findings
) -> Rows:
    if len(undated) and not increments:  # a name with only blank dates is then a note or a sum
        undated = undated.take(np.isin(undated.area, dated.area))
    if not len(undated):
        return undated
    undated = replace(undated, reference=np.zeros(len(undated), np.int32))
    if not increments:
        return merge_duplicates(undated, "last", None).rows
    return with_withdrawals(parsed, undated, found).accumulated()


def _on_every_report_day(rows: Rows, undated: Rows, blanks: Rows, axis: TimeAxis) -> Rows:
    """A day with only undated cases or blanks is a report day too; an unchanged row shows it."""
    if not len(undated) + len(blanks):
        return rows
    listed, first = pd.unique(rows.report), rows.take(np.array([rows.report.argmin()]))
    days = np.setdiff1d(undated.report[undated.report >= rows.reference.min()], listed)
    blank = np.setdiff1d(blanks.report[blanks.report > first.report], [*listed, *days])
    if not (size := len(days) + len(blank)):
        return rows
    # The newest date has no dated cases yet. If it is blank, an old count is repeated instead.
    reference = np.r_[axis.labels(axis.index(days)), first.reference.repeat(len(blank))]
    quiet = Rows.made(first.area.repeat(size), reference, np.r_[days, blank], np.full(size, np.nan))
    rows = rows.joined(quiet).in_order()
    count = pd.Series(np.where(rows.is_first, np.nan_to_num(rows.count), rows.count))
    return rows.counting(count.ffill().to_numpy())


def _refuse_cut_series(parsed: Parsed) -> None:
    """Refuse a file cut inside its last field, which leaves the last area or date short of rows."""
    for key in (parsed.rows.area, parsed.rows.reference):
        runs = np.diff(np.flatnonzero(np.diff(key, prepend=key[0] - 1, append=key[-1] + 1)))
        if len(runs) < 3 or runs[:-1].min() < 3:
            continue
        others, last = runs[:-1], runs[-1]
        if last < others.min() and (others.min() == others.max() or last < 0.8 * others.min()):
            raise parsed.table.fault(
                len(parsed.table) - 1,
                "the file looks truncated: it ends with no line break, part-way through its last "
                "area or date. Get it again or, if it is whole, end it with a line break",
            )
