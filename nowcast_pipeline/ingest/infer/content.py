"""What a column's numbers show it to be, whatever its header: codes, serial numbers or labels."""

from collections import Counter

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Ints
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.table import Table, combine
from nowcast_pipeline.ingest.read.deletions import MOST_CODES

LEAST_ROWS = 20  # fewer cannot show how a table is built
THIN_TAIL = 0.1  # of the rows: the largest of a few small counts is rarer than this
FLAGS = {"0", "1", ""}
CHANCE_REPEATS = 6  # if chance would give this many repeats, having none is evidence
ROWS_PER_LABEL = 3


def is_constant(table: Table, column: int) -> bool:
    return len(set(table.sample(column))) == 1 and len(table.cells(column).values) == 1


def holds_codes(table: Table, column: int) -> bool:
    """A constant, a flag, or a few values that have gaps or lack the thin tail of small counts."""
    rows = _few_values(table, column)
    if len(rows) < 2 or set(rows) <= FLAGS:
        return bool(rows)
    if not all(text.isdecimal() and len(text) < 5 for text in rows):
        return False
    values = sorted(map(int, rows))
    return bool(np.diff(values).max() > 2 and values[0] <= 1) or _is_top_heavy(rows)


def holds_categories(table: Table, column: int) -> bool:
    """Digits numbered from 1, with too many of the last for even a rare disease's counts."""
    rows = _few_values(table, column)
    is_digits = all(len(text) == 1 and text.isdecimal() for text in rows)
    return len(rows) > 2 and is_digits and min(rows) == "1" and _is_top_heavy(rows)


def falls_off(table: Table, column: int) -> bool:
    """Mostly 1 or 0, with fewer 2s and no more of anything larger, as sparse counts are."""
    rows = Counter(text.removesuffix(".0") for text in table.sample(column) if not v.is_blank(text))
    _, one, two = (rows.pop(text, 0) for text in "012")
    return one > 1.5 * two > 0 and two >= max(rows.values(), default=0)


def is_serial(table: Table, column: int) -> bool:
    """Numbers that never repeat, though so close together that counts would."""
    sample = table.sample(column)
    if len(table) < LEAST_ROWS or len(set(sample)) < len(sample):
        return False
    if not all(text.isdecimal() and len(text) < 16 for text in sample):
        return False
    span = max(map(int, sample)) - min(map(int, sample))
    is_dense = 2 * CHANCE_REPEATS * span < len(table) ** 2
    return is_dense and len(table.cells(column).values) == len(table)


def numbers_rows(table: Table, column: int) -> bool:
    """Serial numbers with few gaps. A running sum may never repeat either, but it leaps."""
    return is_serial(table, column) and np.ptp(list(map(int, table.sample(column)))) < 2 * len(
        table
    )


def follows_area(table: Table, column: int, labels: list[int]) -> bool:
    """Each label of some column has one value on all its dates, as with an area's population."""
    keys = [[label] for label in labels] + [labels] * (len(labels) > 1)
    return any(
        _is_fixed_by(table, column, _areas(table, key))
        for key in keys
        if _agree(table, column, key)
    )


def _agree(table: Table, column: int, key: list[int]) -> bool:
    """Whether the sampled rows with equal labels have equal values: a quick first test."""
    labels = list(zip(*map(table.sample, key), strict=True))
    return len(set(zip(labels, table.sample(column), strict=True))) == len(set(labels))


def follows_dates(table: Table, column: int, strata: list[int], dates: tuple[Ints, Ints]) -> bool:
    """Fixed by the delay, or by the reference date in all areas, as a season is."""
    reference, report = dates
    day = pd.factorize(reference)[0]
    return _is_fixed_by(table, column, pd.factorize(report - reference)[0]) or (
        bool(strata)
        and _share_dates(_areas(table, strata), day)
        and _is_fixed_by(table, column, day)
    )


def _areas(table: Table, strata: list[int]) -> Ints:
    return combine([table.cells(column).index for column in strata])


def _is_fixed_by(table: Table, column: int, key: Ints) -> bool:
    has_repeats = len(table) >= max(LEAST_ROWS, ROWS_PER_LABEL * (key.max() + 1))
    return bool(has_repeats and combine([key, table.cells(column).index]).max() == key.max())


def _share_dates(area: Ints, day: Ints) -> bool:
    return bool(combine([day, area]).max() - day.max() >= max(LEAST_ROWS, day.max() / 2))


def _few_values(table: Table, column: int) -> Counter[str]:
    """The rows with each value; none if there are too many values or too few rows."""
    rows: Counter[str] = Counter()
    if len(table) >= LEAST_ROWS and len(set(table.sample(column))) <= MOST_CODES:
        cells = table.cells(column)
        for text, size in zip(cells.values, np.bincount(cells.index), strict=True):
            if not v.is_blank(text):
                rows[text.removesuffix(".0")] += size
    return rows if len(rows) <= MOST_CODES else Counter()


def _is_top_heavy(rows: Counter[str]) -> bool:
    return rows[max(rows, key=int)] >= max(LEAST_ROWS, THIN_TAIL * rows.total())
