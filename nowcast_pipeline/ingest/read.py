"""Read a feed's files as reports."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nowcast_core.data.calendar import WEEK, to_datetimes
from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest.files.formats import naming, open_table
from nowcast_pipeline.ingest.findings import Findings, Loss
from nowcast_pipeline.ingest.listing import SourceFile
from nowcast_pipeline.ingest.options import Ambiguous, InputOptions
from nowcast_pipeline.ingest.tables.parse import parse_table
from nowcast_pipeline.ingest.tables.report_weeks import days_in_last_week
from nowcast_pipeline.ingest.tables.reports import make_reports
from nowcast_pipeline.ingest.tables.rows import Rows

LARGE = 2**24  # bytes
# What one file may leave open and another decide.
AMBIGUITIES = ("date_order", "decimal", "weeks", "delay_unit", "counts")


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

    def longest_lag(self, reports: pd.DataFrame) -> int | None:
        """The longest lag that these reports list; None where any lag could be listed."""
        if self.are_increments:
            return self.last_lag
        return int((reports["report_date"] - reports["reference_date"]).max().days)

    def warnings_on(self, report: date) -> tuple[str, ...]:
        starts = self.warning_starts
        return tuple(text for text in self.warnings if starts.get(text, report) <= report)


def read_file(file: SourceFile, options: InputOptions, areas: pd.DataFrame | None) -> Reading:
    """Read one file on its own, so that later snapshots never change how it reads."""
    return _read(file, options, areas, Findings())


def totals_in(file: SourceFile, options: InputOptions, areas: pd.DataFrame | None) -> list[str]:
    """What the file calls its totals of other rows, which reading leaves out."""
    found = Findings()
    _read(file, options, areas, found)
    return sorted(set(found.totals))


def settle(
    files: Sequence[SourceFile], options: InputOptions, areas: pd.DataFrame | None
) -> InputOptions:
    """The options, with the choices that every file of the feed must make alike written in.

    The first file makes them. Only where it is ambiguous are the others asked, latest first.
    """
    if not files or (_is_large_and_alone(files) and (areas is None or options.area_type)):
        return options
    for witness in (None, *reversed(files[1:])):
        if witness is not None:
            found = Findings()
            with suppress(NowcastError):
                _read(witness, options, areas, found)
            told = {k: found.settled[k] for k in AMBIGUITIES if k in found.settled}
            if (wider := _with(options, told)) == options:
                continue
            options = wider
        found = Findings()
        try:
            _read(files[0], options, areas, found)
        except Ambiguous as error:
            doubt = error
        else:
            return _with(options, found.settled)
    raise doubt


def _is_large_and_alone(files: Sequence[SourceFile]) -> bool:
    """Whether the feed is one large file, which is then not read twice to settle options."""
    return len(files) == 1 and files[0].path.is_file() and files[0].path.stat().st_size > LARGE


def _with(options: InputOptions, settled: dict[str, Any]) -> InputOptions:
    new = {name: value for name, value in settled.items() if getattr(options, name) is None}
    return options.model_copy(update=new)


def _read(
    file: SourceFile, options: InputOptions, areas: pd.DataFrame | None, found: Findings
) -> Reading:
    with naming(file.name), _showing_layout(found):
        table = open_table(file.path, options)
        found.notes += table.notes
        parsed = parse_table(table, file.report_date, options, areas, found)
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
        _frame(rows, codes, parsed.is_rate),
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
        parsed.labelled_by_end,
        days,
        made.are_increments,
        found.warning_starts,
        parsed.last_lag,
        _frame(made.blanks, codes).drop(columns="count") if len(made.blanks) else None,
        {
            codes[area]: {
                key: None if labels[area] in found.margins else labels[area]
                for key, labels in parsed.areas.keys.items()
            }
            for area in kept
            if parsed.areas.keys
        },
        parsed.is_rate,
        found.measures,
    )


@contextmanager
def _showing_layout(found: Findings) -> Iterator[None]:
    """Add to an error how the file was being read, since a wrong guess may be its cause."""
    try:
        yield
    except NowcastError as error:
        if found.layout:
            parts = [
                f"{label.lower()}: {text.split(': ')[0] if label == 'Shape' else text}"
                for label, text in found.layout.items()
            ]
            error.args = (f"{error}. It was being read with {'; '.join(parts)}",)
        raise


def _all_zero(found: Findings) -> str:
    if "Count" not in found.layout:
        return "No total is given, since the file's cases come to zero."
    others = found.layout.get("Other counts")
    return (
        f"No total is given, since the counts under {found.layout['Count']} come to zero.\nIf that "
        "is the wrong column, name another in input.count_column"
        + (f", such as {others}." if others else ".")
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
