"""Find a column of delays, in a table that has only one column of dates.

Delays stop at the last report, so the newest dates have only short ones. Flags, codes and ages
show no such edge.
"""

from datetime import date

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats
from nowcast_core.data.calendar import WEEK, to_day
from nowcast_core.data.time_axis import TimeAxis
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.dates import possible_orders, rough_days
from nowcast_pipeline.ingest.files.table import Table, combine
from nowcast_pipeline.ingest.infer.strata import is_stratum
from nowcast_pipeline.ingest.options import Ambiguous, Choice, InputOptions

LONGEST = 730
REPEATING = 0.9  # as a share of the rows, fewer distinct dates and strata than this
# The rows that would pass the edge if the numbers had nothing to do with the dates. Chance leaves
# none there once in e to this power.
EVIDENCE = 6


def find_delay(table: Table, dates: int, named: date | None, options: InputOptions) -> Choice:
    """The settings for the delays, if any. They may lead back from dates that are the reports'."""
    given = [options.count_column, *(options.area_columns or ())]
    taken = {dates, *(table.find(name, "count_column") for name in given if name)}
    others = [column for column in range(len(table.headers)) if column not in taken]
    words = {column: v.words(table.headers[column]) for column in others}
    numbers = [c for c in others if _holds_whole_numbers(table.sample(c)) and table.headers[c]]
    headed = [c for c in numbers if v.squash(table.headers[c]) in v.DELAY] or [
        column
        for column in numbers
        if words[column] & v.DELAY
        or (words[column] & v.REPORT and words[column] & {"days", "weeks"})
        if len(set(table.sample(column)) - {""}) > 2  # and not a flag
    ]
    if options.delay_column:
        headed = [table.find(options.delay_column, "delay_column")]
    if len(headed) > 1:
        raise Ambiguous.of("has several delays", "delay_column", [table.headers[c] for c in headed])
    may_be_counts = named or len(numbers) + bool(options.count_column) < 2
    candidates = headed or [
        column
        for column in numbers
        if not (
            may_be_counts
            and words[column] & (v.PLAIN_COUNT if "days" in words[column] else v.COUNT)
        )
        and -WEEK <= np.median(_numbers(table.sample(column))) <= LONGEST
    ]
    texts = [
        column for column in others if column not in numbers or is_stratum(table.headers[column])
    ]
    if not candidates or not (headed or _dates_repeat(table, dates, texts)):
        return {}
    cells = table.cells(dates, without_clock=True)
    order = options.date_order or possible_orders(cells.values)[0]
    days = rough_days(cells.values, table.headers[dates], order)[cells.index]
    key = combine([cells.index, *(table.cells(column).index for column in texts)])
    edges = {column: _edges(table, column, days, key, named) for column in candidates}
    # Counts fall off towards the newest dates too.
    plain = [c for c in candidates if max(edges[c]) >= EVIDENCE and not words[c] & v.PLAIN_COUNT]
    column = max(plain or candidates, key=lambda column: max(edges[column]))
    forward, backward = edges[column]
    if not headed and max(forward, backward) < EVIDENCE:
        return {}
    is_report = bool(v.words(table.headers[dates]) & v.PUBLICATION)
    choice: Choice = {"delay_column": options.delay_column or table.headers[column]}
    if forward < EVIDENCE and (backward >= EVIDENCE or (is_report and backward >= forward)):
        if options.reference_column or not (headed or is_report):
            return choice if headed else {}  # an age, say, may differ at an outbreak's start
        choice |= {"report_column": table.headers[dates], "reference_column": None}
    return choice


def _edges(
    table: Table, column: int, days: Floats, key: np.ndarray, named: date | None
) -> tuple[float, float]:
    """The evidence that the numbers are delays after the dates, and that they lead back."""
    cells = table.cells(column)
    delay = np.array([float(t) if _is_whole(t) else np.nan for t in cells.values])[cells.index]
    known = ~np.isnan(delay + days)
    if not known.any() or np.ptp(delay[known]) == 0:
        return 0, 0
    delay, days, axis = delay[known], days[known], TimeAxis.of(days[known].astype(int))
    is_key = len(pd.unique(combine([key, cells.index]))) == len(table)

    def edge(days: Floats, delay: Floats) -> float:
        ends = days + delay
        passing = 1 - np.searchsorted(np.sort(delay), ends.max() - days, "right") / len(delay)
        # A table too small for that may still be a triangle, whose last report lists every date.
        in_last = len(np.unique(days[ends == ends.max()]))
        is_triangle = is_key and in_last >= max(3, len(np.unique(days)) / 2)
        return float(passing.sum() + EVIDENCE * is_triangle)

    readings = [(days, delay, days + delay)]
    if not axis.is_daily:  # the delays may be in periods
        readings.append((axis.index(days.astype(int)), delay, days + delay * axis.step))
    last = np.inf if named is None else to_day(named) + axis.step
    forward = [edge(first, lag) for first, lag, report in readings if report.max() <= last]
    return max(forward, default=0), max(edge(-first, lag) for first, lag, _ in readings)


def _holds_whole_numbers(texts: list[str]) -> bool:
    """Whether a column is whole numbers, allowing a few typing errors that are refused later."""
    wrong = sum(not _is_whole(text) and not v.is_blank(text) for text in texts)
    return wrong <= len(texts) // 20 and any(map(_is_whole, texts))


def _is_whole(text: str) -> bool:
    return len(text) < 16 and text.removeprefix("-").removesuffix(".0").isdecimal()


def _numbers(texts: list[str]) -> Floats:
    return np.array([float(text) for text in texts if _is_whole(text)])


def _dates_repeat(table: Table, dates: int, texts: list[int]) -> bool:
    """In a snapshot, the date and the columns of text tell the rows apart, and fill a grid."""
    day = table.cells(dates, without_clock=True).index
    strata = [c for c in texts if not v.words(table.headers[c]) & v.IDENTIFIER]
    places = [
        c for c in range(len(table.headers)) if v.words(table.headers[c]) & (v.PLACE | v.GROUP)
    ]
    for columns, least_fill in ((places, 0), (strata + places, 0.5)):
        stratum = combine([np.zeros_like(day), *(table.cells(c).index for c in columns)])
        cells = len(pd.unique(combine([day, stratum])))
        fill = cells / ((int(day.max()) + 1) * (int(stratum.max()) + 1))
        if cells >= REPEATING * len(table) and fill >= least_fill:
            return any(v.words(header) & v.IDENTIFIER for header in table.headers) and not places
    return True
