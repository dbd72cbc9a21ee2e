"""From a table of text to rows of numbers, one for each count in the file."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Ints
from nowcast_core.data.calendar import to_day
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.shapes import cell_key, last_report
from nowcast_pipeline.ingest import findings as rule
from nowcast_pipeline.ingest import limits
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.table import Table, quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.options import InputOptions, Shape
from nowcast_pipeline.ingest.tables import counts, line_lists
from nowcast_pipeline.ingest.tables.delays import warn_of_doubtful_delays
from nowcast_pipeline.ingest.tables.deletions import warn_of_deletions, warn_of_doubtful_deletions
from nowcast_pipeline.ingest.tables.layout import Layout, find_layout, join_weeks, names_weeks
from nowcast_pipeline.ingest.tables.numbers import Numbers, holds_rates, read_numbers
from nowcast_pipeline.ingest.tables.rows import Rows, at_one_each
from nowcast_pipeline.ingest.tables.strata import Areas, find_areas
from nowcast_pipeline.ingest.tables.timing import MISSING, Dated, delay_days, read_dates
from nowcast_pipeline.ingest.tables.where import keep_matching

SHAPES = {
    "snapshot": "snapshot: the counts known on one report date",
    "long": "long table: a row for each reference date and report",
    "line-list": "line list: a row for each case",
    "wide": "wide triangle: a column for each lag",
}
LEAST_SHOWN, FEW = 5, 2  # publishers hide the counts below the first; the second stands for them
LONGEST_DELAY = 10**6  # far into the future, and far from overflow


@dataclass(frozen=True, eq=False)
class Parsed:
    shape: Shape
    table: Table  # what `rows.source` points into
    rows: Rows
    areas: Areas
    own_reports: bool  # the report dates are in the file, not in its name
    count_header: str = ""
    cumulative: bool = False
    spare: tuple[int, ...] = ()  # columns that were not needed
    made: int | None = None  # the day that a wide triangle was made
    last_lag: int | None = None  # days, of a wide triangle with no column for all later lags
    withdrawn: Ints | None = None  # [row of the table], days, or MISSING
    labelled_by_end: bool = False  # the reference dates' header says that they end weeks
    reports_by_end: bool = False  # the same, of the report dates
    report_weeks: bool = False  # the report dates' header says that they are weeks
    undated_rows: Rows | None = None  # of a wide triangle, whose lags they give no dates
    suppressed: Rows | None = None  # the counts such as <5 that were read as blank, at 1 each
    is_rate: bool = False


def parse_table(
    table: Table,
    named_date: date | None,
    options: InputOptions,
    geography: pd.DataFrame | None,
    found: Findings,
) -> Parsed:
    if not len(table):
        raise NowcastError("has no rows under its header; it may be truncated")
    if options.where:
        table = keep_matching(table, options.where, found)
    table = join_weeks(table)
    layout = find_layout(table, options, named_date)
    _describe(table, layout, found)
    if layout.withdrawn is not None and not options.withdrawn_column:
        warn_of_doubtful_deletions(table.headers[layout.withdrawn], found)
    dated = read_dates(table, layout, options, found)
    free = [column for column in range(len(table.headers)) if column not in layout.used]
    if layout.wide:
        parsed = _parse_wide(dated, layout, free, options, geography, found)
    else:
        reference, report = dated.reference, _report_days(dated, layout, named_date, options, found)
        if layout.delay is not None and not layout.backward and not options.delay_column:
            known = report != MISSING
            header = table.headers[layout.delay]
            warn_of_doubtful_delays(header, reference[known], report[known], found)
        if layout.backward:
            reference, report = (
                np.where(report == MISSING, MISSING, 2 * reference - report),
                reference,
            )
        dated = replace(dated, reference=reference, report=report)
        parsed = _parse_long(dated, report, layout, free, options, geography, found)
    report_header = "" if layout.report is None else table.headers[layout.report]
    return replace(
        parsed,
        labelled_by_end=bool(v.words(table.headers[layout.reference]) & v.ENDING),
        reports_by_end=bool(v.words(report_header) & v.ENDING),
        report_weeks=names_weeks(report_header),
    )


def _parse_long(
    dated: Dated,
    report: Ints,
    layout: Layout,
    free: list[int],
    options: InputOptions,
    geography: pd.DataFrame | None,
    found: Findings,
) -> Parsed:
    """A snapshot, a long table or a line list."""
    table, reference, own = dated.table, dated.reference, not layout.is_snapshot

    if name := options.denominator_column or next(
        (h for h in table.headers if v.squash(h) == "denominator" and h != options.count_column),
        None,
    ):
        found.settled["denominator_column"] = name
        free = [c for c in free if name == "none" or c != table.find(name, "denominator_column")]
    candidates = _count_columns(table, own, free, (reference, report), options, found)
    source = np.arange(len(table), dtype=np.int32)
    if not candidates:
        found.layout["Shape"] = SHAPES["line-list"]
        areas = find_areas(table, free, None, options, geography, found)
        found.notes.append("Each row is counted as one case (input.shape).")
        if layout.withdrawn is None and options.withdrawn_column is None:
            warn_of_deletions(table, free, found)
        rows = Rows(areas.index, reference, report, np.broadcast_to(1.0, len(table)), source)
        spare = tuple(free)
        return Parsed("line-list", table, rows, areas, own, spare=spare, withdrawn=dated.withdrawn)
    is_long = options.counts == "increments" or options.shape == "long"
    shape: Shape = "long" if is_long or np.ptp(report[report != MISSING]) else "snapshot"
    found.layout["Shape"] = SHAPES[shape]
    free = [column for column in free if column not in candidates]
    areas = find_areas(table, free, _date_pairs(reference, report), options, geography, found)
    series = cell_key(areas.index, _near(report), np.zeros(len(table), np.int8))
    column, cumulative = counts.choose_count(
        table, candidates, series, _near(reference), options, found
    )
    if options.rate is None and (
        holds_rates(table.take(areas.wanted), column) or v.words(table.headers[column]) & v.RATE
    ):
        options = options.model_copy(update={"rate": True})
        found.settled["rate"] = True
    numbers = _counts(table.take(areas.wanted), column, options, found, blanks=True)
    count, hidden = np.full(len(table), np.nan), np.zeros(len(table), bool)
    count[areas.wanted], hidden[areas.wanted] = numbers.value, numbers.suppressed
    rows = Rows(areas.index, reference, report, count, source)
    spare = tuple(column for column in free if column not in areas.columns)
    header = table.headers[column]
    parsed = Parsed(shape, table, rows, areas, own, header, cumulative, spare)
    return replace(
        parsed,
        is_rate=bool(options.rate),
        withdrawn=dated.withdrawn,
        suppressed=at_one_each(rows.take(hidden)),
    )


def _date_pairs(reference: Ints, report: Ints) -> Ints:
    return cell_key(np.zeros(len(report), np.int8), _near(reference), _near(report))


def _near(days: Ints) -> Ints:
    """The days with MISSING moved next to the others, so that keys made of them stay small."""
    missing = days == MISSING
    return np.where(missing, days[~missing].min() - 1, days) if missing.any() else days


def _count_columns(
    table: Table,
    own_reports: bool,
    free: list[int],
    dates: tuple[Ints, Ints],
    options: InputOptions,
    found: Findings,
) -> list[int]:
    """The columns that may hold the counts, the likeliest first; none for a line list."""
    if options.shape == "line-list":
        return []
    if options.count_column:
        return [table.find(options.count_column, "count_column")]
    taken = {table.find(name, "area_columns") for name in options.area_columns or ()}
    near = _near(dates[0]), _near(dates[1])
    numbers = counts.count_candidates(
        table, [column for column in free if column not in taken], near, own_reports, found
    )
    rates = [c for c in free if v.words(table.headers[c]) & v.RATE and holds_rates(table, c)]
    if rates and not numbers:
        return rates
    may_be_cases = own_reports and not options.shape
    if may_be_cases and line_lists.is_line_list(table, numbers, free):
        found.settled.pop("count_column", None)
        return []
    candidates = line_lists.without_codes(table, numbers, free, near) if numbers else []
    if not candidates and options.duplicates != "refuse":
        candidates = numbers
    if not candidates and not may_be_cases:
        raise counts.no_counts(table, len(pd.unique(_date_pairs(*dates))) < len(table))
    if not candidates:
        found.settled.pop("count_column", None)
        listed = ", ".join(quote(table.headers[column]) for column in numbers[:5])
        found.notes.append(f"The numbers under {listed} are not counts (input.count_column).")
    return candidates


def _describe(table: Table, layout: Layout, found: Findings) -> None:
    names = [quote(header) for header in table.headers]
    found.layout["Reference date"] = names[layout.reference]
    if layout.wide:
        source = f"the columns {names[layout.wide[0]]} to {names[layout.wide[-1]]}"
    elif layout.delay is not None:
        source = f"the delay in {names[layout.delay]}"
    else:
        source = "the file's name" if layout.report is None else names[layout.report]
    found.layout["Report date"] = source
    if layout.withdrawn is not None:
        found.layout["Deleted on"] = names[layout.withdrawn]
    if layout.backward:
        found.layout |= {"Reference date": source, "Report date": names[layout.reference]}
        found.notes.append(
            f"Report dates are from {names[layout.reference]}, and reference dates are earlier by "
            f"{source}; if not, name the first in input.reference_column."
        )
    elif not layout.is_snapshot:
        found.notes.append(
            f"Reference dates are from {names[layout.reference]} (input.reference_column) and "
            f"report dates from {source}"
            + (
                "."
                if layout.wide
                else f" (input.{'report' if layout.delay is None else 'delay'}_column)."
            )
        )


def _report_days(
    dated: Dated, layout: Layout, named_date: date | None, options: InputOptions, found: Findings
) -> Ints:
    if dated.report is not None:
        return dated.report
    table = dated.table
    if layout.delay is None:
        if named_date is None:
            raise NowcastError(
                "has no date in its name and no column of report dates or delays; name it like "
                f"cases-2020-11-09.csv, or set input.report_column or input.delay_column; "
                f"{table.listing()}"
            )
        return np.full(len(table), to_day(named_date), np.int32)
    delay = read_numbers(table, layout.delay, options.decimal).value
    known = ~np.isnan(delay) & (dated.reference != MISSING)
    if not known.any():
        raise NowcastError(f"has no delays under {quote(table.headers[layout.delay])}")
    units = np.nan_to_num(delay).clip(-LONGEST_DELAY, LONGEST_DELAY).astype(np.int32)
    unit = delay_days(
        [table.headers[layout.delay]], dated.reference[known], units[known], options, found
    )
    return np.where(known, dated.reference + units * unit, MISSING).astype(np.int32)


def _counts(
    table: Table, column: int, options: InputOptions, found: Findings, *, blanks: bool
) -> Numbers:
    numbers = read_numbers(table, column, options.decimal, whole=not options.rate)
    if numbers.decimal:
        found.settled["decimal"] = numbers.decimal
        found.notes.append(f'The decimal mark is "{numbers.decimal}" (input.decimal).')
    blank = np.isnan(numbers.value) & ~numbers.suppressed & blanks
    if options.blank == "suppressed":
        found.count(rule.FEW, blank.sum())
        few = FEW if options.suppressed is None else options.suppressed
        numbers = replace(numbers, value=np.where(blank, few, numbers.value))
    elif blank.any():
        found.count(rule.BLANK, blank.sum())
        least = np.min(numbers.value, where=numbers.value > 0, initial=np.inf)
        if LEAST_SHOWN <= least < 2 * LEAST_SHOWN:
            found.notes.append(
                f"There are blanks and no counts of 1 to {LEAST_SHOWN - 1}. If a blank hides a "
                'small count, set input.blank to "suppressed".'
            )
    if options.suppressed is None:
        found.count(rule.SUPPRESSED, numbers.suppressed.sum())
        return numbers
    found.count(rule.IMPUTED, numbers.suppressed.sum())
    value = np.where(numbers.suppressed, options.suppressed, numbers.value)
    return replace(numbers, value=value, suppressed=np.zeros(len(value), bool))


def _parse_wide(
    dated: Dated,
    layout: Layout,
    free: list[int],
    options: InputOptions,
    geography: pd.DataFrame | None,
    found: Findings,
) -> Parsed:
    table = dated.table
    found.layout["Shape"] = SHAPES["wide"]
    limits.check(len(table) * len(layout.wide), limits.ROWS, "counts")
    days = _near(dated.reference)
    areas = find_areas(table, free, days - days.min(), options, geography, found)
    numbers = [_counts(table, column, options, found, blanks=False) for column in layout.wide]
    values = np.column_stack([column.value for column in numbers])
    hidden = np.column_stack([column.suppressed for column in numbers])
    lost = np.flatnonzero(dated.reference == MISSING).astype(np.int32)
    no_day = dated.reference[lost]
    undated = Rows(areas.index[lost], no_day, no_day, np.fmax.reduce(values[lost], axis=1), lost)
    values[lost] = np.nan
    filled = ~np.isnan(values)
    hidden[lost] = False
    written = filled | hidden
    row, column = np.nonzero(written)
    if dated.report is None:  # blanks after a row's last count are the days still to come
        ahead = np.logical_or.accumulate(filled[:, ::-1], axis=1)[:, ::-1]
        holes = ahead & ~filled & filled.any(axis=0)
        found.count(rule.BLANK, max(0, holes.sum() - found.oddities[rule.SUPPRESSED]))
    if not filled.any():
        raise NowcastError("holds no counts")
    reference, headers = dated.reference[row], [table.headers[c] for c in layout.wide]
    made = last_lag = None
    if dated.report is not None:
        report = dated.report[column]
    else:
        lag = np.array(list(layout.lags.values()), np.int32)[column]
        report = reference + lag * delay_days(headers, reference, lag, options, found)
        if ">" in headers[-1] or headers[-1].endswith("+"):
            made = last_report(reference, report, column == len(headers) - 1)
            found.notes.append(
                f"Counts under {quote(headers[-1])} are dated at the first lag that it covers."
            )
        else:
            last_lag = int((report - reference).max())
    rows = Rows(areas.index[row], reference, report, values[written], row.astype(np.int32))
    suppressed = at_one_each(rows.take(np.flatnonzero(hidden[written])))
    suppressed = suppressed.take(areas.wanted[suppressed.source])
    rows = rows.take(filled[written])
    if dated.report is not None:  # zeros stand in the corner where no report can be
        rows = rows.take((rows.report >= rows.reference) | (rows.count != 0))
    return Parsed(
        "wide",
        table,
        rows,
        areas,
        True,
        made=made,
        last_lag=last_lag,
        undated_rows=undated,
        suppressed=suppressed,
    )
