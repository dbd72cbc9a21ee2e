"""From a table of text to rows of numbers, one for each count in the file."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.rows import Rows
from nowcast_pipeline.ingest import findings as rule
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.table import Table, quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.options import InputOptions, Shape
from nowcast_pipeline.ingest.read.areas import Areas, read_areas
from nowcast_pipeline.ingest.read.deletions import warn_of_deletions
from nowcast_pipeline.ingest.read.layout import Layout, tidy, unfold, wide_columns
from nowcast_pipeline.ingest.read.numbers import read_numbers
from nowcast_pipeline.ingest.read.timing import MISSING, ORDER_NAMES, Dated, read_dates

SHAPES = {
    "snapshot": "snapshot: the counts known on one report date",
    "long": "long table: a row for each reference date and report",
    "line-list": "line list: a row for each case",
    "wide": "wide triangle: a column for each lag or date",
}
LEAST_SHOWN, FEW = 5, 2  # publishers hide the counts below the first; the second stands for them


@dataclass(frozen=True, eq=False)
class Parsed:
    shape: Shape
    table: Table  # what `rows.source` points into
    layout: Layout
    rows: Rows
    areas: Areas
    withdrawn: Ints | None  # [row], days, or MISSING
    suppressed: Bools  # [row], a count such as <5 that was read as blank
    made: int | None = None  # the day that a wide triangle was made
    last_lag: int | None = None  # days, of a wide triangle with no column for all later lags

    @property
    def own_reports(self) -> bool:
        """Whether the report dates are in the file, and not in its name."""
        return self.layout.report is not None or self.layout.delay is not None

    @property
    def has_withdrawals(self) -> bool:
        return self.withdrawn is not None and bool((self.withdrawn != MISSING).any())

    def header(self, column: int | None) -> str:
        return "" if column is None else self.table.headers[column]

    @property
    def labelled_by_end(self) -> bool:
        return bool(v.words(self.header(self.layout.reference)) & v.ENDING)


def parse_table(
    table: Table,
    named: date | None,
    options: InputOptions,
    geography: pd.DataFrame | None,
    found: Findings,
) -> Parsed:
    table = tidy(table, options, found)
    wide = wide_columns(table, options)
    headers, labels = [table.headers[column] for column in wide], list(wide.values())
    table = unfold(table, options, found)
    layout = Layout.of(table, options)
    show_layout(table, layout, headers, options, found)
    dated = read_dates(table, layout, named, options, found)
    areas = read_areas(dated.table, layout, options, geography, found)
    parsed = parse_counts(dated, layout, areas, options, found)
    if options.across != "lags":
        return parsed
    rows = parsed.rows.take(parsed.rows.report != MISSING)
    if ">" not in headers[-1] and not headers[-1].endswith("+"):
        return replace(parsed, last_lag=int((rows.report - rows.reference).max()))
    found.notes.append(
        f"Counts under {quote(headers[-1])} are dated at the first lag that it covers."
    )
    open_ended = parsed.table.cells(len(table.headers) - 2).where(labels[-1].__eq__)
    return replace(parsed, made=rows.last_report(open_ended[rows.source]))


def parse_counts(
    dated: Dated, layout: Layout, areas: Areas, options: InputOptions, found: Findings
) -> Parsed:
    table, shape = dated.table, options.shape or "long"
    hidden = np.zeros(len(table), bool)
    if layout.count is None:
        count = np.broadcast_to(1.0, len(table))
        if options.withdrawn_column is None:
            warn_of_deletions(table, layout.spare(table), found)
    else:
        count, wanted = np.full(len(table), np.nan), areas.wanted
        count[wanted], hidden[wanted] = _counts(table.take(wanted), layout.count, options, found)
    if shape == "snapshot" and np.ptp(dated.report[dated.report != MISSING]):
        shape = "long"
    rows = Rows(
        areas.index, dated.reference, dated.report, count, np.arange(len(table), dtype=np.int32)
    )
    return Parsed(shape, table, layout, rows, areas, dated.withdrawn, hidden)


def _counts(
    table: Table, column: int, options: InputOptions, found: Findings
) -> tuple[Floats, Bools]:
    """Each row's count, and whether it is blank for being suppressed."""
    numbers = read_numbers(table, column, options.decimal, whole=not options.rate)
    value, hidden = numbers.value, numbers.suppressed
    if numbers.decimal:
        found.settled["decimal"] = numbers.decimal
        found.notes.append(f'The decimal mark is "{numbers.decimal}" (input.decimal).')
    blank = np.isnan(value) & ~hidden
    found.count(rule.FEW if options.blank == "suppressed" else rule.BLANK, blank.sum())
    found.count(rule.SUPPRESSED if options.suppressed is None else rule.IMPUTED, hidden.sum())
    if options.blank == "suppressed":
        value[blank] = FEW if options.suppressed is None else options.suppressed
    elif blank.any() and LEAST_SHOWN <= value[value > 0].min(initial=np.inf) < 2 * LEAST_SHOWN:
        found.notes.append(
            f"There are blanks and no counts of 1 to {LEAST_SHOWN - 1}. If a blank hides a small "
            'count, set input.blank to "suppressed".'
        )
    if options.suppressed is not None:
        value[hidden], hidden[:] = options.suppressed, False
    return value, hidden


def show_layout(
    table: Table, layout: Layout, wide: list[str], options: InputOptions, found: Findings
) -> None:
    """Put the description in words, for `inspect` and the run's summary."""
    names: dict[int | None, str] = dict(enumerate(map(quote, table.headers)))
    if wide:
        span = f"the columns {quote(wide[0])} to {quote(wide[-1])}"
        names |= dict.fromkeys([len(names) - 2, len(names) - 1], span)
    other = "the file's name"
    if layout.delay is not None:
        other = f"the delay in {names[layout.delay]}, in {options.delay_unit or 'days'}"
    reference, report = names.get(layout.reference, other), names.get(layout.report, other)
    if options.shape:
        found.layout["Shape"] = SHAPES[options.shape]
    found.layout |= {"Reference date": reference, "Report date": report}
    parts = {"Deleted on": layout.withdrawn, "Count": layout.count, "Out of": layout.denominator}
    found.layout |= {part: names[column] for part, column in parts.items() if column is not None}
    setting = (
        "across" if options.across else "delay_column" if layout.report is None else "report_column"
    )
    weeks = "ISO weeks, from Monday" if options.weeks == "iso" else "MMWR weeks, from Sunday"
    order = ORDER_NAMES.get(str(options.date_order))
    notes = {
        f"Reference dates are from {reference} (input.reference_column) and report dates from "
        f"{report} (input.{setting}).": layout.report is not None or layout.delay is not None,
        f"Dates are {order} (input.date_order).": options.date_order,
        f"Weeks are {weeks} (input.weeks).": options.weeks,
        f"Times are dated in {options.timezone} (input.timezone).": options.timezone,
        "Each row is counted as one case (input.shape).": layout.count is None,
        f"Counts are from the column {names.get(layout.count)} (input.count_column).": (
            layout.count is not None and not wide
        ),
        "They are cumulative, so each date's count is the rise since the last "
        "(input.cumulative).": options.cumulative,
        "They are rates, which are never added together (input.rate).": options.rate,
    }
    found.notes += [note for note, applies in notes.items() if applies]
