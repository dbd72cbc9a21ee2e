"""From a file's rows to reports: valid, unique totals so far, with no area counted twice."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Ints
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.shapes import add_up, observed
from nowcast_core.data.triangle import RESTATED_SHARE
from nowcast_pipeline.ingest import findings as rule
from nowcast_pipeline.ingest.findings import Findings, Loss
from nowcast_pipeline.ingest.options import Ambiguous, InputOptions
from nowcast_pipeline.ingest.tables import counts, line_lists
from nowcast_pipeline.ingest.tables.clashes import refuse_clashes
from nowcast_pipeline.ingest.tables.losses import LeftOut, recent_losses
from nowcast_pipeline.ingest.tables.parse import Parsed
from nowcast_pipeline.ingest.tables.rows import (
    Merged,
    Rows,
    at_one_each,
    ending_on,
    fill_snapshot,
    join_rows,
    merge_duplicates,
    running_totals,
    undo_cumulation,
)
from nowcast_pipeline.ingest.tables.timing import MISSING, time_step
from nowcast_pipeline.ingest.tables.totals import find_totals, named_totals
from nowcast_pipeline.ingest.tables.usable import sort_rows, with_withdrawals
from nowcast_pipeline.ingest.tables.versions import warn_of_vanished, zero_vanished

KINDS = {"totals": "the totals known so far", "increments": "what each report added"}


@dataclass(frozen=True, eq=False)
class Reports:
    rows: Rows  # sorted totals so far
    undated: Rows  # the same, of the cases with no reference date
    restates: bool  # unchanged counts are repeated
    are_increments: bool  # as the file gave them
    losses: dict[date, Loss]
    blanks: Rows  # the cells listed with no count


def make_reports(parsed: Parsed, options: InputOptions, found: Findings) -> Reports:
    is_cases = parsed.shape == "line-list"
    is_snapshot = parsed.shape == "snapshot" or (is_cases and not parsed.own_reports)
    if parsed.shape == "snapshot" and parsed.table.unterminated:
        _refuse_cut_series(parsed)
    usable = sort_rows(parsed, options, found)
    first, undated, left_out = int(usable.dated.reference.min()), usable.undated, usable.left_out
    merged = _merge(parsed, usable.dated, options, found)
    del usable
    if is_cases and options.shape is None and parsed.withdrawn is None:
        line_lists.refuse_lost_counts(parsed.table, merged.rows, list(parsed.spare))
    try:
        rows, increments = _totals_so_far(parsed, merged.rows, is_snapshot, options, found)
    except Ambiguous:  # conflicting rows are the likelier cause
        refuse_clashes(parsed, merged, np.zeros(len(parsed.areas.codes), bool))
        raise
    if options.totals is not None:
        drop = named_totals(parsed.areas, options.totals, found)
    elif is_cases or parsed.is_rate:
        drop = np.zeros(len(parsed.areas.codes), bool)
    else:
        drop = find_totals(parsed.areas, rows, found)
    refuse_clashes(parsed, merged, drop)
    kept = merged.rows.take(~drop[merged.rows.area])
    rows = rows.take(~drop[rows.area])
    if np.isnan(rows.count).all():
        raise NowcastError("holds only totals (input.totals) or blank counts")
    if not _has_withdrawals(parsed):
        found.count(rule.NEGATIVE, ((kept if increments else rows).count < 0).sum())
    active = np.bincount(kept.area, np.nan_to_num(kept.count) != 0) > 0
    found.count(rule.ALL_ZERO, (~active[kept.area] & (kept.count == 0)).sum())
    blanks = kept.take(np.isnan(kept.count))
    if increments:  # not a triangle's empty corner
        blanks = blanks.take(blanks.report <= rows.report.max())
    if parsed.is_rate:
        found.notes.append("The values are rates, which are never added together (input.rate).")
    elif is_snapshot:
        rows = fill_snapshot(rows, first)
    elif not increments and options.complete_reports:
        rows = zero_vanished(rows, found)
    elif parsed.shape == "long" and not increments and options.complete_reports is None:
        warn_of_vanished(rows, parsed.areas.codes, found)
    rows = rows.take(~np.isnan(rows.count))
    if parsed.made is not None:
        rows = ending_on(rows, parsed.made)
    restates = is_snapshot or (not increments and _restates(rows))
    undated = _undated_totals(parsed, undated.take(~drop[undated.area]), rows, increments, found)
    left_out += _uncounted(parsed, kept, increments)
    left_out = [replace(part, rows=part.rows.take(~drop[part.rows.area])) for part in left_out]
    increments = increments and not is_snapshot
    losses = recent_losses(left_out, rows, undated, increments)
    rows = _restating(_on_every_report_day(rows, undated), blanks.report)
    return Reports(rows, undated, restates, increments, losses, blanks.counting(blanks.area * 0.0))


def _restating(rows: Rows, days: Ints) -> Rows:
    """A report of nothing but blanks is a report too; the oldest count, repeated, shows it."""
    days = np.setdiff1d(days, rows.report) if len(days) else days
    days = days[days > rows.report.min()]
    if not len(days):
        return rows
    oldest = rows.take(np.full(len(days), rows.report.argmin()))
    repeats = replace(oldest, report=days, count=np.full(len(days), np.nan))
    rows = join_rows(rows, repeats)
    rows = rows.take(np.lexsort((rows.report, rows.reference, rows.area)))
    return rows.counting(pd.Series(rows.count).ffill().to_numpy())


def _uncounted(parsed: Parsed, rows: Rows, are_increments: bool) -> list[LeftOut]:
    """Suppressed counts, and blank increments, which no later report makes good."""
    if parsed.suppressed is None:
        return []
    lost = [LeftOut(parsed.suppressed, rule.HIDDEN)]
    if are_increments and (blank := np.isnan(rows.count)).any():
        blank &= rows.report <= rows.report[~blank].max()  # and not a triangle's empty corner
        blank &= ~np.isin(rows.source, parsed.suppressed.source)
        lost.append(LeftOut(at_one_each(rows.take(blank)), rule.NO_COUNT))
    return [part for part in lost if len(part.rows)]


def _has_withdrawals(parsed: Parsed) -> bool:
    return parsed.withdrawn is not None and bool((parsed.withdrawn != MISSING).any())


def _merge(parsed: Parsed, rows: Rows, options: InputOptions, found: Findings) -> Merged:
    if parsed.shape == "line-list" or _has_withdrawals(parsed):
        return merge_duplicates(with_withdrawals(parsed, rows, found), "sum", None)
    return merge_duplicates(rows, options.duplicates, found)


def _undated_totals(
    parsed: Parsed, undated: Rows, dated: Rows, increments: bool, found: Findings
) -> Rows:
    if not increments:  # in a table of totals, a name with only blank dates is a note or a sum
        known = np.isin(undated.area, dated.area) if len(undated) else np.zeros(0, bool)
        undated = undated.take(known)
    if not len(undated):
        return undated
    undated = replace(undated, reference=np.zeros(len(undated), np.int32))
    if not increments:
        return merge_duplicates(undated, "last", None).rows
    return running_totals(with_withdrawals(parsed, undated, found))


def _on_every_report_day(rows: Rows, undated: Rows) -> Rows:
    """A day with only undated cases is a report day too; a row that adds nothing shows it."""
    days = np.setdiff1d(undated.report, rows.report) if len(undated) else undated.report
    days = days[days >= rows.reference.min()]
    if not len(days):
        return rows
    area = np.full(len(days), rows.area[0])
    newest = days - (days - rows.reference[0]) % time_step(rows.reference)
    nothing = Rows(area, newest, days, np.zeros(len(days)), np.full(len(days), -1))
    joined = join_rows(rows.counting(rows.added), nothing)
    *cell, count = add_up(
        joined.area, joined.reference, joined.report, joined.count.astype(np.int64)
    )
    return Rows(cell[0], cell[1], cell[2], count.astype(float), np.full(len(count), -1, np.int8))


def _totals_so_far(
    parsed: Parsed, rows: Rows, is_snapshot: bool, options: InputOptions, found: Findings
) -> tuple[Rows, bool]:
    """The rows as totals so far, and whether the file gave increments."""
    kind = "increments" if parsed.shape == "line-list" or _has_withdrawals(parsed) else "totals"
    if kind == "totals" and not is_snapshot and not parsed.is_rate:
        kind = options.counts or counts.totals_or_increments(rows, parsed.count_header, found)
        found.layout["Counts are"] = KINDS[kind]
        found.notes.append(f"Counts are {KINDS[kind]} (input.counts).")
    if parsed.cumulative:
        rows = undo_cumulation(rows)
    if kind == "increments":
        return running_totals(rows.take(~np.isnan(rows.count))), True
    if parsed.shape == "wide":
        changed = (rows.count != 0) & (rows.is_first | (np.diff(rows.count, prepend=0) != 0))
        rows = rows.take(observed(rows.reference, rows.report, changed))
    return rows, False


def _restates(rows: Rows) -> bool:
    later = ~rows.is_first[1:]
    return bool((np.diff(rows.count)[later] == 0).sum() > RESTATED_SHARE * later.sum())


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
