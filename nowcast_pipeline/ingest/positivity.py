"""A file of tests and positives by date, for one area or many."""

import warnings
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from nowcast_core.data.calendar import to_date, to_datetimes
from nowcast_core.data.errors import NowcastError, NowcastWarning
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.formats import naming, open_table
from nowcast_pipeline.ingest.files.table import Table, quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.infer.conventions import with_conventions
from nowcast_pipeline.ingest.infer.strata import is_stratum, with_areas
from nowcast_pipeline.ingest.infer.timing import date_columns
from nowcast_pipeline.ingest.options import COLUMN_SETTINGS, InputOptions
from nowcast_pipeline.ingest.read.areas import read_areas
from nowcast_pipeline.ingest.read.layout import Layout, join_years
from nowcast_pipeline.ingest.read.numbers import read_numbers
from nowcast_pipeline.ingest.read.timing import plausible_days, read_dates

# The words that mark each count, the surest first.
TESTS = ("peopletested", "tested", "tests", "test", "samples", "specimens", "testungen")
POSITIVES = ("positives", "positive", "positiv", "confirmed", "cases")
NEGATIVES = ("negatives", "negative")
LEAST_STEPS, STEADY_SHARE = 10, 0.95
NOT_COUNTS = frozenset(
    {"rate", "percent", "percentage", "pct", "proportion", "ratio", "per", "share", "positivity"}
    | {"average", "avg", "mean", "rolling", "capacity"}
)


def read_tests(
    path: Path,
    *,
    date_column: str | None = None,
    area_column: str | None = None,
    tests_column: str | None = None,
    positives_column: str | None = None,
    options: InputOptions | None = None,
    areas: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Columns area_code, date, tests and positives; the code of a single series is "all".

    Columns not named are told by their headers. Cumulative ones are differenced, and negatives
    may stand in for tests. A row with a blank count is left out. `options` settle what the file
    leaves open, such as the order of a date's parts; `areas` gives the spelling of codes.
    """
    options = (options or InputOptions()).given(**dict.fromkeys((*COLUMN_SETTINGS, "across")))
    options = options.given(area_columns=None if area_column is None else (area_column,))
    found = Findings()
    with naming(str(path)):
        table = join_years(open_table(path, options))
        when = _date_column(table, date_column)
        free = [column for column in range(len(table.headers)) if column != when]
        positives, tests, are_negatives = _count_columns(
            table, free, positives_column, tests_column
        )
        if area_column is not None:
            _named(table, area_column)
        options = with_conventions(table, Layout(when), options, found)
        dated = read_dates(table, Layout(when), date.today(), options, found)
        sound = plausible_days(dated.reference, found)
        table, days = dated.table.take(sound), dated.reference[sound]
        if not len(table):
            raise NowcastError("has no rows with a plausible date")
        strata = [c for c in free if c not in (tests, positives) and _divides(table.headers[c])]
        options = with_areas(table, strata, days - days.min(), options)
        layout = replace(Layout.of(table, options), count=positives)
        places = read_areas(table, layout, options, areas, found)
        rows = pd.DataFrame(
            {"area_code": np.array(places.codes, object)[places.index], "day": days}
        )
        for name, column in (("tests", tests), ("positives", positives)):
            rows[name] = read_numbers(table, column, options.decimal).value
        rows = rows[places.wanted]
        found.count("with a blank or suppressed count (left out)", rows.isna().any(axis=1).sum())
        rows = _one_for_each_date(table, rows.dropna())
        for name, column in (("tests", tests), ("positives", positives)):
            if _is_cumulative(table.headers[column], rows, name):
                rows[name] = rows.groupby("area_code")[name].diff()
                found.notes.append(f"{quote(table.headers[column])} is cumulative.")
        rows = rows.dropna()
        if rows.empty:
            raise NowcastError("has no rows with both a number of tests and of positives")
    for rule, count in found.oddities.items():
        warnings.warn(f"{path}: {count} row{'s' * (count > 1)} {rule}", NowcastWarning, 2)
    result = pd.DataFrame(
        {
            "area_code": rows["area_code"].astype("str"),
            "date": to_datetimes(rows["day"]),
            "tests": (rows["tests"] + are_negatives * rows["positives"]).astype(np.int64),
            "positives": rows["positives"].astype(np.int64),
        }
    ).reset_index(drop=True)
    total = f"{quote(table.headers[positives])} + " * are_negatives + quote(table.headers[tests])
    result.attrs["notes"] = [f"Read {quote(table.headers[positives])} over {total}.", *found.notes]
    return result


def _named(table: Table, name: str) -> int:
    try:
        return table.find(name, "")
    except NowcastError:
        raise NowcastError(f"has no column {quote(name)}; {table.listing()}") from None


def _date_column(table: Table, name: str | None) -> int:
    if name is not None:
        return _named(table, name)
    dates = date_columns(table)
    plain = [c for c in dates if not v.words(table.headers[c]) & v.REPORT] or dates
    exact = [c for c in plain if v.squash(table.headers[c]) == "date"] or plain
    return _only(table, exact, "dates", "date")


def _count_columns(
    table: Table, free: list[int], positives_name: str | None, tests_name: str | None
) -> tuple[int, int, bool]:
    """The columns of positives and of tests, and whether the second holds negatives alone."""
    tests = None if tests_name is None else _named(table, tests_name)
    free = [column for column in free if column != tests]
    if positives_name is None:
        positives = _only(table, _marked(table, free, POSITIVES), "positives", "positives")
    else:
        positives = _named(table, positives_name)
    if tests is not None:
        return positives, tests, False
    free = [column for column in free if column != positives]
    results = {*POSITIVES, *NEGATIVES}
    totals = [column for column in free if not v.words(table.headers[column]) & results]
    if not (marked := _marked(table, totals, TESTS)) and (rest := _marked(table, free, NEGATIVES)):
        return positives, _only(table, rest, "negatives", "tests"), True
    return positives, _only(table, marked, "tests", "tests"), False


def _marked(table: Table, free: list[int], marks: tuple[str, ...]) -> list[int]:
    """The best of the columns with such a word: daily ones, then by the word, then bare ones."""
    ranks = {}
    for column in free:
        header = table.headers[column]
        words = v.words(header)
        held = [rank for rank, mark in enumerate(marks) if mark in words]
        if held and not words & (NOT_COUNTS | v.TIER) and "%" not in header:
            running = bool(words & v.CUMULATIVE), "total" in words
            ranks[column] = *running, held[0], v.squash(header) != marks[held[0]]
    return [column for column, rank in ranks.items() if rank == min(ranks.values())]


def _only(table: Table, columns: list[int], what: str, option: str) -> int:
    if len(columns) == 1:
        return columns[0]
    if columns:
        listed = " or ".join(quote(table.headers[column]) for column in columns)
        raise NowcastError(f"could have its {what} in {listed}; choose with --{option}-column")
    raise NowcastError(
        f"has no column that looks like {what}; name it with --{option}-column: " + table.listing()
    )


def _divides(header: str) -> bool:
    return is_stratum(header) or bool(v.words(header) & v.TRAIT)


def _one_for_each_date(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.drop_duplicates()
    again = rows.duplicated(["area_code", "day"])
    if again.any():
        row = int(again.idxmax())
        raise table.fault(
            row,
            f"an earlier row has other counts for {to_date(rows['day'][row])}; if they are of "
            "different areas, name that column with --area-column",
        )
    return rows.sort_values(["area_code", "day"])


def _is_cumulative(header: str, rows: pd.DataFrame, name: str) -> bool:
    """It says so, or it is a "total" that hardly ever falls; that word may mean either."""
    words = v.words(header)
    rises = rows.groupby("area_code")[name].diff().dropna()
    steady = len(rises) >= LEAST_STEPS and (rises >= 0).mean() > STEADY_SHARE
    return bool(words & v.CUMULATIVE) or ("total" in words and bool(steady))
