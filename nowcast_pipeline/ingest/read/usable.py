"""Sort a file's rows into those with usable dates, the undated, and those left out."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from nowcast_core.data.calendar import WEEK, to_date, to_day
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.rows import Rows
from nowcast_core.data.weeks import allowed_lead, is_weekly
from nowcast_pipeline.ingest import findings as rule
from nowcast_pipeline.ingest import limits
from nowcast_pipeline.ingest.files.table import quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.options import InputOptions, MostlyLost
from nowcast_pipeline.ingest.read.losses import LeftOut
from nowcast_pipeline.ingest.read.parse import Parsed
from nowcast_pipeline.ingest.read.timing import LATE_GAP, MISSING, implausible

# Dates of deletion that precede more than this share of their reports are something else.
MOST_PREMATURE = 0.5


@dataclass(frozen=True, eq=False)
class Sorted:
    dated: Rows
    undated: Rows  # they have a report date
    left_out: list[LeftOut]


def sort_rows(parsed: Parsed, options: InputOptions, found: Findings) -> Sorted:
    """Split the wanted areas' rows into dated, undated and left out."""
    rows = parsed.rows.take(parsed.areas.wanted[parsed.rows.source])
    lost = rows.take(rows.report == MISSING)
    if parsed.shape == "wide" and len(lost) < len(rows):
        # A triangle's last columns may be filled ahead of time, and so may the corner in which no
        # report can be. Neither is a fault.
        rows = rows.take(rows.report != MISSING).counted().observed()
        is_lags = options.across == "lags"
        rows = rows.take(is_lags | (rows.report >= rows.reference) | (rows.count != 0))
        if len(lost) and lost.count.max() > rows.count.max():
            found.count(rule.SUM_ROW, 1)
            lost = lost.take(lost.count < 0)
    left_out = [LeftOut(lost, rule.NO_DATE)]
    rows = _ending_at_extract(rows.take(rows.report != MISSING), options.extracted)
    undated, rows = rows.take(rows.reference == MISSING), rows.take(rows.reference != MISSING)
    last_report = to_day(date.today()) + 1 if parsed.own_reports else None
    if last_report and options.extracted:  # the label of a week that had not ended
        last_report = max(last_report, to_day(options.extracted) + WEEK - 1)
    if len(rows):
        week_ends = parsed.labelled_by_end or parsed.shape == "snapshot"
        lead = allowed_lead(rows.reference, rows.report, rows.count, week_ends)
        broken = implausible(rows.reference, rows.report, last_report, lead)
        left_out += [LeftOut(rows.take(bad), why) for why, bad in broken.items()]
        rows = rows.take(~np.logical_or.reduce(list(broken.values()))) if broken else rows
    if len(undated) and len(rows):
        undated = undated.take(~np.isnan(undated.count))
        undated = undated if parsed.shape == "line-list" else _without_sums(undated, rows, found)
        latest = min(last_report or rows.report.max(), rows.report.max() + LATE_GAP)
        stray = (undated.report < rows.reference.min() - WEEK) | (undated.report > latest)
        drop = stray | (options.undated == "drop") | bool(options.cumulative)
        left_out.append(LeftOut(undated.take(drop), rule.DROPPED))
        undated = undated.take(~drop)
    for part in left_out:
        found.count(part.cause, len(part.rows))
    _check(parsed, rows, [part for part in left_out if part.cause != rule.DROPPED], found)
    found.count(rule.UNDATED, len(undated))
    return Sorted(rows, undated, left_out)


def with_withdrawals(parsed: Parsed, rows: Rows, found: Findings) -> Rows:
    """Increments, with each one that was deleted taken back on that day."""
    if parsed.withdrawn is None:
        return rows
    day = parsed.withdrawn[rows.source]
    gone = day != MISSING
    if (gone & (day < rows.report)).sum() > MOST_PREMATURE * gone.sum() and parsed.own_reports:
        raise MostlyLost(
            f"has dates under {found.layout['Deleted on']} that mostly precede their reports, so "
            'they are not dates of deletion; set input.withdrawn_column to "none"'
        )
    if not parsed.own_reports:  # an extract shows what stood on its own date
        gone &= day <= rows.report
    found.count(rule.WITHDRAWN, gone.sum())
    if gone.any() and is_weekly(rows.report):  # a deletion shows in the next report
        day = day + (rows.report[0] - day.clip(0)) % WEEK
    return rows.withdrawing(gone, day)


def _ending_at_extract(rows: Rows, extracted: date | None) -> Rows:
    """Beside daily reference dates, a report week that had not ended is dated at the extract."""
    if extracted is None or is_weekly(rows.reference[rows.reference != MISSING]):
        return rows
    day = to_day(extracted)
    if not is_weekly(rows.report) or not day < rows.report.max() < day + WEEK:
        return rows
    return replace(rows, report=np.minimum(rows.report, day))


def _without_sums(undated: Rows, dated: Rows, found: Findings) -> Rows:
    """A row with no date is a total if it equals the sum of its area's dated rows."""
    if not len(undated):
        return undated
    sums = pd.Series(dated.count).groupby([dated.area, dated.report]).sum()
    cells = pd.MultiIndex.from_arrays([undated.area, undated.report])
    is_sum = undated.count == sums.reindex(cells).to_numpy()
    if is_sum.mean() < 0.9:  # a few are equal by chance
        return undated
    found.count(rule.SUM_ROW, len(undated))
    return undated.take(np.zeros(len(undated), bool))


def _check(parsed: Parsed, rows: Rows, left_out: list[LeftOut], found: Findings) -> None:
    lost = sum(np.nansum(np.abs(part.rows.count)) for part in left_out)
    if not len(rows) or (lost and lost > np.nansum(np.abs(rows.count))):
        causes = "; ".join(f"{n:,} {why}" for why, n in found.oddities.items()) or "none is wanted"
        where = "input.reference_column and input.report_column"
        raise MostlyLost(
            f"has {'few' if len(rows) else 'no'} usable rows: {causes}. Check "
            + (where if parsed.own_reports else "the date in its name")
        )
    if np.isnan(rows.count).all():
        raise NowcastError(
            f"has only blank counts under {quote(parsed.header(parsed.layout.count))}"
        )
    first, last = int(rows.reference.min()), int(rows.report.max())
    if last - first > limits.SPAN_DAYS:
        raise NowcastError(
            f"has dates from {to_date(first)} to {to_date(last)}, and the limit is "
            f"{limits.SPAN_DAYS // 366} years; look for a mistyped year"
        )
