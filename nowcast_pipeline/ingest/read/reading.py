"""Read a table as reports, strictly by its description."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa

from nowcast_core.data.calendar import WEEK, to_datetimes
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.rows import Rows
from nowcast_pipeline.ingest.files.table import Table
from nowcast_pipeline.ingest.findings import Findings, Loss
from nowcast_pipeline.ingest.options import Ambiguous, InputOptions
from nowcast_pipeline.ingest.read.parse import parse_table
from nowcast_pipeline.ingest.read.report_weeks import days_in_last_week
from nowcast_pipeline.ingest.read.reports import make_reports


@dataclass(frozen=True, eq=False)
class Reading:
    reports: pd.DataFrame  # area_code, reference_date, report_date, count: the totals so far
    restates: bool  # reports repeat unchanged counts, so an area that one leaves out is missing
    names: dict[str, str]
    notes: tuple[str, ...]  # what was chosen, in the same words for every file
    oddities: dict[str, int]  # rows by rule; "12 rows " goes before each rule
    layout: dict[str, str] = field(default_factory=dict)  # the shape, and each column's part
    # area_code, report_date, count (the total so far) and added, of cases with no reference date
    undated: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()  # reasons to doubt the result
    no_headline: str | None = None  # why the areas have no total worth giving
    losses: dict[date, Loss] = field(default_factory=dict)  # by report date
    measures: dict[str, str] = field(default_factory=dict)  # by area, if the file has several
    labelled_by_end: bool = False
    days_in_last_week: int = WEEK
    are_increments: bool = False  # as the file gave them
    warning_starts: dict[str, date] = field(default_factory=dict)
    last_lag: int | None = None  # days, of a wide triangle
    blanks: pd.DataFrame | None = None  # area_code, reference_date, report_date of unknown counts
    # By area, its label under each key of crossed strata; None where it is the total over that key.
    strata: dict[str, dict[str, str | None]] = field(default_factory=dict)
    is_rate: bool = False  # the column count holds rates, with their decimals
    measure_conditions: tuple[str, ...] = ()  # each as --where takes it, if there are several
    totals: tuple[str, ...] = ()  # what the file calls its totals of other rows

    def longest_lag(self, reports: pd.DataFrame) -> int | None:
        """The longest lag that these reports list; None where any lag could be listed."""
        if self.are_increments:
            return self.last_lag
        return int((reports["report_date"] - reports["reference_date"]).max().days)

    def warnings_on(self, report: date) -> tuple[str, ...]:
        starts = self.warning_starts
        return tuple(text for text in self.warnings if starts.get(text, report) <= report)


def read_table(
    table: Table,
    named: date | None,
    options: InputOptions,
    areas: pd.DataFrame | None,
    found: Findings,
) -> Reading:
    """`named` is the date in the file's name, and `areas` the geography's table."""
    found.notes += table.notes
    with showing_layout(found):
        parsed = parse_table(table, named, options, areas, found)
        made = make_reports(parsed, options, found)
        days = days_in_last_week(parsed, made.rows, options.extracted, found)
    rows, codes = made.rows, parsed.areas.codes
    kept = np.flatnonzero(np.bincount(np.concatenate([rows.area, made.undated.area]))).tolist()
    kept_codes = {codes[area] for area in kept}
    if not rows.count[np.roll(rows.is_first, -1)].any() and not made.undated.count.any():
        found.no_headline = _all_zero(found)
    undated = None
    if len(made.undated):
        undated = _frame(made.undated, codes).drop(columns="reference_date")
        undated["added"] = made.undated.added.astype(np.int64)
    measures = {codes[a]: parsed.areas.measure(a) for a in kept if parsed.areas.measure_parts}
    return Reading(
        _frame(rows, codes, bool(options.rate)),
        made.restates,
        {code: name for code, name in parsed.areas.names.items() if code in kept_codes},
        tuple(dict.fromkeys(found.notes)),
        dict(found.oddities),
        found.layout,
        undated,
        tuple(found.warnings),
        found.no_headline,
        made.losses,
        measures,
        made.labelled_by_end,
        days,
        made.are_increments,
        found.warning_starts,
        parsed.last_lag,
        _frame(made.blanks, codes, True).drop(columns="count") if len(made.blanks) else None,
        {
            codes[area]: {
                key: None if labels[area] in made.margins else labels[area]
                for key, labels in parsed.areas.keys.items()
            }
            for area in kept
            if parsed.areas.keys
        },
        bool(options.rate),
        found.measures,
        options.totals or (),
    )


@contextmanager
def showing_layout(found: Findings) -> Iterator[None]:
    """Add to an error how the file was being read, since a wrong guess may be its cause."""
    try:
        yield
    except NowcastError as error:
        if found.layout and not isinstance(error, Ambiguous):
            parts = [
                f"{label.lower()}: {text.split(': ')[0] if label == 'Shape' else text}"
                for label, text in found.layout.items()
            ]
            error.args = (f"{error}. It was being read with {'; '.join(parts)}",)
        raise


def _all_zero(found: Findings) -> str:
    if "Count" not in found.layout:
        return "No total is given, since the file's cases come to zero."
    return (
        f"No total is given, since the counts under {found.layout['Count']} come to zero.\nIf that "
        "is the wrong column, name another in input.count_column."
    )


def _frame(rows: Rows, codes: list[str], is_rate: bool = False) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "area_code": pd.Series(pa.array(codes, pa.large_string()).take(rows.area), dtype="str"),
            "reference_date": to_datetimes(rows.reference),
            "report_date": to_datetimes(rows.report),
            "count": rows.count if is_rate else rows.count.astype(np.int64),
        },
        copy=False,
    )
