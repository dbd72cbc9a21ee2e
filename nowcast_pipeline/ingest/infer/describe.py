"""Describe one table: fill in each setting that it needs and that is not yet given."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Ints
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.rows import cell_key
from nowcast_core.data.time_axis import TimeAxis
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.table import Table, quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.infer import counts, line_lists
from nowcast_pipeline.ingest.infer.conventions import delay_unit, with_conventions
from nowcast_pipeline.ingest.infer.rivals import TOO_SMOOTH, Series, choose_count
from nowcast_pipeline.ingest.infer.strata import labelled_once, with_areas
from nowcast_pipeline.ingest.infer.timing import with_timing
from nowcast_pipeline.ingest.options import Ambiguous, InputOptions
from nowcast_pipeline.ingest.read.areas import Areas, read_areas
from nowcast_pipeline.ingest.read.clashes import refuse_clashes
from nowcast_pipeline.ingest.read.codes import common_case
from nowcast_pipeline.ingest.read.layout import Layout, tidy, unfold, wide_columns
from nowcast_pipeline.ingest.read.numbers import holds_rates, looks_like_number
from nowcast_pipeline.ingest.read.parse import Parsed, parse_counts, show_layout
from nowcast_pipeline.ingest.read.reading import showing_layout
from nowcast_pipeline.ingest.read.reports import CLEAR_DATES, merge_rows, totals_so_far
from nowcast_pipeline.ingest.read.timing import MISSING, Dated, beside_missing, read_dates
from nowcast_pipeline.ingest.read.totals import find_totals
from nowcast_pipeline.ingest.read.usable import sort_rows


def describe(
    whole: Table,
    named: date | None,
    options: InputOptions,
    geography: pd.DataFrame | None,
    found: Findings,
) -> InputOptions:
    """Raises `Ambiguous` where readings compete. `found` gets what only inference can say."""
    trial = Findings()  # what reading will say again
    if options.fill_down is None and len(whole):
        options = options.given(fill_down=labelled_once(whole))
    table = tidy(whole, options, trial)
    options = with_timing(table, named, options, found)
    wide = [table.headers[column] for column in wide_columns(table, options)]
    plain = tuple(header for header in table.headers if header not in wide)
    table = unfold(table, options, trial)
    layout = Layout.of(table, options)
    options = with_conventions(table, layout, options, found)
    with showing_layout(trial):
        show_layout(table, layout, wide, options, trial)
        dated = read_dates(table, layout, named, options, trial)
        if layout.delay is not None and not options.delay_unit:
            unit = delay_unit(wide if options.across else [table.headers[layout.delay]], dated)
            options = options.given(delay_unit=unit)
            dated = dated if unit == "days" else read_dates(table, layout, named, options, trial)
        options, areas = _with_counts(dated, options, geography, found, trial)
        if options.area_headers and not wide:
            return describe(whole, named, options, geography, found)
        layout = Layout.of(table, options)
        show_layout(table, layout, wide, options, trial)
        if options.shape != "line-list":
            options = _with_totals(parse_counts(dated, layout, areas, options, trial), options)
    days = pd.unique(dated.reference[dated.reference != MISSING])
    return options.filled(
        columns=plain,
        period=TimeAxis.of(days).unit if len(days) >= CLEAR_DATES else None,
        code_case=common_case(areas.parts[0].values) if layout.areas else None,
        **trial.settled,
    )


def _with_counts(
    dated: Dated,
    options: InputOptions,
    geography: pd.DataFrame | None,
    found: Findings,
    trial: Findings,
) -> tuple[InputOptions, Areas]:
    """With the shape, the areas and the counts, each of which bears on the others."""
    table, dates = dated.table, (beside_missing(dated.reference), beside_missing(dated.report))
    for column in Layout.of(table, options).spare(table):
        if v.squash(table.headers[column]) == "denominator":
            options = options.filled(denominator_column=table.headers[column])
    layout = Layout.of(table, options)
    free = layout.spare(table)
    likely, live = _count_columns(table, layout, dates, options, found)
    when = _date_pairs(*dates) if likely else None
    options = with_areas(table, [c for c in free if c not in likely], when, options)
    layout = replace(Layout.of(table, options), count=next(iter(likely), None))
    areas = read_areas(table, layout, options, geography, trial)
    if not likely:
        if options.shape is None and layout.withdrawn is None:
            line_lists.refuse_lost_counts(table, areas.index, dates, free)
        return options.given(shape="line-list"), areas
    is_long = options.counts == "increments" or np.ptp(dated.report[dated.report != MISSING])
    options = options.filled(shape="long" if is_long else "snapshot")
    if options.shape == "wide":
        return options, areas
    free = layout.spare(table)
    numbers = [*likely[:1], *(c for c in free if table.mostly(c, looks_like_number))]
    in_report = cell_key(areas.index, dates[1], np.zeros(len(table), np.int8))
    series = Series.of(table, numbers, in_report, dates[0], options)
    if Layout.of(table, options).count is None:
        live = [column for column in live if column in numbers]
        options = options.given(**choose_count(table, likely, live, series))
        if options.area_headers:
            return options, areas
    count = Layout.of(table, options).count or 0
    header = table.headers[count]
    if holds_rates(table.take(areas.wanted), count) or v.words(header) & v.RATE:
        options = options.filled(rate=True)
    if options.rate or options.cumulative is not None:
        return options, areas
    if (is_cumulative := series.is_cumulative(count, header)) is None:
        text = f"has counts under {quote(header)} that never fall, and may be a running sum"
        raise Ambiguous.of(text, "cumulative", [True, False])
    if (
        not is_cumulative
        and options.shape == "snapshot"
        and 0.05 < series.noise(count) < TOO_SMOOTH
    ):
        found.warnings.append(
            f"The numbers under {quote(header)} are too smooth for one date's counts. If they are "
            "rolling sums or means, name another column in input.count_column."
        )
    options = options.given(cumulative=is_cumulative or None)
    return options, areas


def _count_columns(
    table: Table, layout: Layout, dates: tuple[Ints, Ints], options: InputOptions, found: Findings
) -> tuple[list[int], list[int]]:
    """The columns likely to hold the counts, none for a line list; and all that could."""
    if options.shape == "line-list" or layout.count is not None:
        return [layout.count] if layout.count is not None else [], []
    free, own_reports = layout.spare(table), layout.report is not None or layout.delay is not None
    numbers, live = counts.count_candidates(table, free, dates, own_reports, found)
    rates = [c for c in free if v.words(table.headers[c]) & v.RATE and holds_rates(table, c)]
    if rates and not numbers and not line_lists.has_identifiers(table, free):
        return rates, rates
    may_be_cases = own_reports and not options.shape
    if may_be_cases and line_lists.is_line_list(table, numbers, free):
        return [], []
    likely = line_lists.without_codes(table, numbers, free, dates) if numbers else []
    likely = likely or (numbers if options.duplicates != "refuse" else [])
    if not likely and not may_be_cases:
        rows_repeat = len(pd.unique(_date_pairs(*dates))) < len(table)
        advice = ' or, if each row is a case, set input.shape to "line-list"' * rows_repeat
        raise NowcastError(
            f"has no column of counts; {table.listing()}. Name it in input.count_column{advice}"
        )
    if not likely:
        listed = table.quoted(numbers[:5])
        found.notes.append(f"The numbers under {listed} are not counts (input.count_column).")
    return likely, list(dict.fromkeys(likely + [c for c in live if c not in numbers]))


def _date_pairs(reference: Ints, report: Ints) -> Ints:
    return cell_key(np.zeros(len(report), np.int8), reference, report)


def _with_totals(parsed: Parsed, options: InputOptions) -> InputOptions:
    """With whether reports give totals or increments, and which areas are totals of others."""
    trial = Findings()
    if options.rate:
        return options
    merged = merge_rows(parsed, sort_rows(parsed, options, trial).dated, options, trial)
    if options.counts is None and parsed.shape != "snapshot" and not parsed.has_withdrawals:
        try:
            kind = counts.totals_or_increments(merged.rows, parsed.header(parsed.layout.count))
        except Ambiguous:  # conflicting rows are the likelier cause
            refuse_clashes(parsed, merged, np.zeros(len(parsed.areas.codes), bool))
            raise
        options = options.given(counts=kind)
    if options.totals is not None:
        return options
    rows, _ = totals_so_far(parsed, merged.rows, options, trial)
    return options.given(totals=find_totals(parsed.areas, rows, trial) or None)
