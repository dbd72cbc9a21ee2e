"""Whether a table with no clear count is a list of cases, or has counts under an unknown name."""

from itertools import combinations

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Ints
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.rows import Rows, cell_key
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.table import Table, combine
from nowcast_pipeline.ingest.infer.content import (
    CHANCE_REPEATS,
    FLAGS,
    LEAST_ROWS,
    falls_off,
    holds_codes,
    is_serial,
)
from nowcast_pipeline.ingest.infer.strata import is_stratum
from nowcast_pipeline.ingest.read.deletions import MOST_CODES

REPEATING = 0.9  # rows repeat if they have fewer distinct dates and strata than this share
MOST_ROWS, MOST_COLUMNS, MOST_COMBINED = 20_000, 8, 3  # bounds on the search for a table's key
KEY_REPEATS = 0.02  # a key repeats at most this share as often as chance would have it


def is_line_list(table: Table, candidates: list[int], free: list[int]) -> bool:
    """Whether the only numbers are ones, flags, or unnamed beside a column of identifiers."""
    if not candidates:
        return True
    has_ids = has_identifiers(table, [column for column in free if column not in candidates])
    header, values = table.headers[candidates[0]], set(table.cells(candidates[0]).values)
    if not v.words(header) & v.COUNT:
        return has_ids or values <= FLAGS
    return values <= {"1", "1.0"} or (has_ids and values <= FLAGS and header != "count")


def has_identifiers(table: Table, columns: list[int]) -> bool:
    for column in columns:
        header, sample = table.headers[column], table.sample(column)
        if v.squash(header) == "name" and len(table) >= LEAST_ROWS:  # a person's, or an area's
            is_unique = len(table.cells(column).values) > REPEATING * len(table)
        else:
            is_named = bool(v.words(header) & v.IDENTIFIER) and not is_stratum(header)
            is_unique = is_named and len(set(sample)) > len(sample) / 2
        if is_unique:
            return True
    return False


def without_codes(
    table: Table, candidates: list[int], free: list[int], dates: tuple[Ints, Ints]
) -> list[int]:
    """The candidates that can be counts: none, where nothing tells repeated rows apart.

    A table of counts has a key: columns that, with the dates, never repeat. Numbers in the key are
    codes. The categories of a line list repeat as often as chance has it.
    """
    if len(table) < LEAST_ROWS:
        return candidates
    if _is_clear_count(table, candidates[0]) and not is_serial(table, candidates[0]):
        return candidates
    reference, report = dates
    named = [column for column in free if is_stratum(table.headers[column])]
    series = combine([pd.factorize(reference)[0], *(table.cells(c).index for c in named)])
    delay = pd.factorize(report - reference)[0]
    cell = combine([series, delay])
    cells = int(cell.max()) + 1
    if cells == len(table):
        return candidates
    if cells >= REPEATING * len(table):
        if _pairs(cell) < _chance_pairs(series, delay) / 3:  # a few corrections
            return candidates
        return _in_sparse_table(table, candidates, free, cell)
    has_one_value = combine([cell, table.cells(candidates[0]).index]).max() + 1 == cells
    if has_one_value and 2 * cells >= REPEATING * len(table):  # each row is there twice at most
        return candidates
    key = _key(table, [column for column in free if column not in named], candidates, cell)
    candidates = [column for column in candidates if not is_serial(table, column)]
    if key is not None:
        return [column for column in candidates if column not in key]
    return [c for c in candidates if _is_weight(table, c) or _is_clear_count(table, c)]


def _in_sparse_table(table: Table, candidates: list[int], free: list[int], cell: Ints) -> list[int]:
    """Whether the numbers fit a table of rare cases, in which most counts would be 1."""
    rest = [table.cells(column).index for column in free if column not in candidates]
    has_key = combine([cell, *rest]).max() + 1 == len(table)
    return [
        column
        for column in candidates
        if v.words(table.headers[column]) & v.PLAIN_COUNT
        or falls_off(table, column)
        or (has_key and not holds_codes(table, column) and not is_serial(table, column))
    ]


def _is_clear_count(table: Table, column: int) -> bool:
    """Named as nothing else, and with values that are many, large, or falling off from 1."""
    if not v.is_exact_count(table.headers[column]):
        return False
    values = {text.removesuffix(".0") for text in table.sample(column) if not v.is_blank(text)}
    is_large = any(len(text) > 1 and text != "99" for text in values)
    return len(values) > MOST_CODES or is_large or falls_off(table, column)


def _key(table: Table, others: list[int], candidates: list[int], cell: Ints) -> list[int] | None:
    rows = cell <= (cell.max() + 1) * MOST_ROWS / len(cell)
    cell, index = cell[rows], {column: table.cells(column).index[rows] for column in others}
    varied = [column for column in others if index[column].min() < index[column].max()]
    varied.sort(key=lambda column: (column in candidates, index[column].max()))
    choices = [
        list(columns)
        for size in range(1, MOST_COMBINED + 1)
        for columns in combinations(varied[:MOST_COLUMNS], size)
    ]
    for columns in filter(None, [*choices, [c for c in varied if c not in candidates]]):
        joint = combine([index[column] for column in columns])
        by_chance = _chance_pairs(cell, joint)
        is_key = _pairs(combine([cell, joint])) <= KEY_REPEATS * by_chance
        if by_chance >= CHANCE_REPEATS and is_key and set(candidates) - set(columns):
            return columns
    return None


def _pairs(index: Ints) -> float:
    """How many pairs of rows are equal."""
    sizes = np.bincount(index).astype(float)
    return float(sizes @ (sizes - 1) / 2)


def _chance_pairs(first: Ints, second: Ints) -> float:
    """How many pairs of rows would be equal in both, if the two were independent."""
    return _pairs(first) * _pairs(second) / max(len(first) * (len(first) - 1) / 2, 1)


def _is_weight(table: Table, column: int) -> bool:
    """Mostly 1, with a long tail: each row may stand for several like cases."""
    cells = table.cells(column)
    rows = dict(zip(cells.values, np.bincount(cells.index), strict=True))
    none, one, two, three = (rows.get(str(count), 0) for count in range(4))
    return bool(len(rows) >= 8 and one > len(table) / 4 and one > two > three and one > none)


def refuse_lost_counts(table: Table, area: Ints, dates: tuple[Ints, Ints], free: list[int]) -> None:
    """Refuse a supposed line list with one case in every cell: its counts were not found."""
    if len(table) < LEAST_ROWS or has_identifiers(table, free):
        return
    for size in (MOST_ROWS, len(table)):  # the first rows seldom leave a doubt
        if pd.Series(cell_key(area[:size], dates[0][:size], dates[1][:size])).duplicated().any():
            return
    rows = Rows.made(area, *dates, np.ones(len(table))).in_order()
    rank = pd.factorize(rows.report, sort=True)[0]
    later = ~rows.is_first[1:]
    in_every_report = later.mean() > 0.5 and (np.diff(rank)[later] == 1).mean() > 0.95
    delay = pd.factorize(rows.report - rows.reference)[0]
    if in_every_report or _chance_pairs(np.cumsum(rows.is_first), delay) > 5 * CHANCE_REPEATS:
        raise NowcastError(
            f"has one row for each date and report, but no column of counts; {table.listing()}. "
            "Name it in input.count_column"
        )
