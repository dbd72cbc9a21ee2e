"""Choose among several columns of counts, by how their numbers relate and then by their names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.table import Table
from nowcast_pipeline.ingest.infer.counts import name_rank
from nowcast_pipeline.ingest.options import Ambiguous, Choice, InputOptions
from nowcast_pipeline.ingest.read.numbers import holds_rates, read_numbers
from nowcast_pipeline.ingest.read.sums import is_sum

MOST_ROWS = 100_000
AGREEING = 0.9  # of the rows, as sums are not always kept up with revisions
# Fewer steps than this that never fall could be daily counts on the rise. The second is for a
# header that says nothing of the kind.
RISING_STEPS, UNNAMED_RISING_STEPS = 10, 20
WINDOWS = (3, 4, 7, 14, 28)  # periods in a rolling sum
CODE = re.compile(r"[A-Z]{2,3}|[A-Z]{1,3}-?\d{4,}|\d\d?[-_]\d\d?|\d\d\+")
MANY_NAMES = 6


@dataclass(frozen=True, eq=False)
class Series:
    """Columns of numbers, each sorted by date within its area and report."""

    values: dict[int, Floats]
    follows: np.ndarray  # [row], the row before is the same series' date before

    @classmethod
    def of(
        cls, table: Table, columns: list[int], series: Ints, reference: Ints, options: InputOptions
    ) -> "Series":
        series = pd.factorize(series)[0]
        rows = np.flatnonzero(series % (1 + len(series) // MOST_ROWS) == 0)
        rows = rows[np.lexsort((reference[rows], series[rows]))]
        _, first = np.unique(series[rows] * 2**20 + reference[rows], return_index=True)
        rows, values = rows[first], {}
        for column in columns:
            try:
                read = read_numbers(table.take(rows), column, options.decimal, whole=False).value
            except NowcastError:  # reading will say so, if this column is chosen
                read = np.full(len(rows), np.nan)
            values[column] = read
        return cls(values, np.diff(series[rows], prepend=-1) == 0)

    def steps(self, column: int) -> Floats:
        return np.where(self.follows, np.diff(self.values[column], prepend=0), np.nan)

    def is_made_from(self, column: int, base: int) -> bool:
        """Whether it is the other's running sum, or its rolling sum or mean."""
        steps, new = self.steps(column), self.values[base]
        place = pd.Series(self.follows).groupby(np.cumsum(~self.follows)).cumsum().to_numpy()
        changes = [np.where(place >= n, new - np.roll(new, n), np.nan) for n in WINDOWS]
        return _agree(steps, new) or any(
            _agree(steps, change) or _agree(steps * n, change, n / 8)
            for n, change in zip(WINDOWS, changes, strict=True)
        )

    def is_cumulative(self, column: int, header: str) -> bool:
        if any(_agree(self.steps(column), base) for base in self.values.values()):
            return True
        steps, words = self.steps(column), v.words(header)
        steps = steps[~np.isnan(steps)]
        rises, falls = (steps > 0).sum(), (steps < 0).sum()
        if words & v.CUMULATIVE:
            return bool(falls <= max(2, rises / 4))
        if falls > rises / 50 or not rises:
            return False
        if "total" in words:
            return len(steps) >= RISING_STEPS
        # Counts of events are noisy, and a smooth curve that rises may well be daily.
        return bool(rises >= UNNAMED_RISING_STEPS and np.diff(steps).var() > steps.mean() / 2)


def _agree(first: Floats, second: Floats, within: float = 0) -> bool:
    compared = ~np.isnan(first + second) & ((first != 0) | (second != 0))
    close = np.abs(first - second)[compared] <= within
    return bool(len(close) > 1 + 20 * bool(within) and close.mean() >= AGREEING)


def choose_count(table: Table, likely: list[int], live: list[int], series: Series) -> Choice:
    """`live` are all that could be counts, and `likely` those with the best headers."""
    headers = table.headers
    bases = {
        column: base
        for column in live
        for base in live
        if base != column and len(live) <= 20 and series.is_made_from(column, base)
    }
    # What a column is made from answers to that column's name as well as to its own.
    names = {column: [headers[column]] for column in live if column not in bases}
    for column, base in bases.items():
        names.get(base, []).append(headers[column])
    likely = [bases.get(column, column) for column in likely]
    ranked: list[tuple[tuple[int, ...], Choice]] = []
    parts: set[int] = set()
    for pattern, members, total, is_sure in _families(table, series, set(bases)):
        stem = headers[total] if total is not None else pattern.replace("*", "")
        choice = {"area_headers": (pattern,) if pattern else tuple(headers[c] for c in members)}
        sure = (*_merit([stem])[:2], 0, 0, 0, -1)
        ranked.append((sure if is_sure else (*sure[:2], 9), choice))
        parts |= set(members) if is_sure else set()
    for column in names.keys() - parts:
        others = [
            series.values[c]
            for c in names
            if c != column and _kind(names[c]) == _kind(names[column])
        ]
        is_whole = len(others) > 1 and _agree(series.values[column], np.sum(others, axis=0))
        merit = (
            holds_rates(table, column) * 2 + (column not in likely),
            *_merit(names[column])[1:],
            series.is_cumulative(column, headers[column]),
        )
        ranked.append(
            (
                (*merit[:2], *((0, 0, 0) if is_whole else (0, *merit[2:]))),
                {"count_column": headers[column]},
            )
        )
    ranked.sort(key=lambda pair: pair[0])
    merits, choices = [merit for merit, _ in ranked], [c for merit, c in ranked if merit[0] < 2]
    if len(choices) < 2:
        return ranked[0][1] if ranked else {"count_column": headers[likely[0]]}
    is_plain = merits[0][:2] < merits[1][:2] or (merits[0][1] == 0 and merits[0] < merits[1])
    text = "has several columns of counts; set input.count_column"
    raise Ambiguous(text, choices, is_plain)


def _kind(names: list[str]) -> str:
    return next(filter(None, map(v.counted, names)), "cases")


def _merit(names: list[str]) -> tuple[int, ...]:
    """Lower is more usual: cases before deaths, a period's own count, and then a bare name."""
    words = v.words(names[0])
    is_rolling = bool(words & {"7", "seven", "14"} and words & {"d", "day", "days", "sum"})
    is_named = words & (v.PLAIN_COUNT | v.DISEASE) or v.counted(names[0])
    vague = 2 * (not v.is_exact_count(names[0])) + (not is_named)
    return 0, _kind(names) != "cases", 4 * is_rolling + vague


def _families(
    table: Table, series: Series, derived: set[int]
) -> Iterator[tuple[str, list[int], int | None, bool]]:
    """Columns that may each count an area: their pattern, their total, and whether that is sure."""
    columns = [c for c in series.values if c not in derived and not holds_rates(table, c)]
    families: dict[str, dict[int, str]] = {}
    for column in columns:
        header = table.headers[column]
        splits = [("", header)]
        for gap in re.finditer(r"[ _.:-]+", header):
            splits.append((f"*{header[gap.start() :]}", header[: gap.start()]))
            splits.append((f"{header[: gap.end()]}*", header[gap.end() :]))
        for pattern, label in splits:
            if v.is_label(label) and (not pattern or not name_rank(pattern)):
                families.setdefault(pattern, {})[column] = label
    for pattern, labels in families.items():
        if len(labels) < 2 or any(
            labels.keys() < other.keys() for p, other in families.items() if p
        ):
            continue
        names, summed = set(labels.values()), np.nansum([series.values[c] for c in labels], axis=0)
        totals = [
            c
            for c in columns
            if c not in labels and is_sum(np.nan_to_num(series.values[c]), summed)
        ]
        is_sure = (
            bool(totals)
            or sum(set(other.values()) == names for other in families.values()) > 1
            or (len(names) > 2 and all(map(CODE.fullmatch, names)))
            or (
                len(names) >= MANY_NAMES
                and all(name.istitle() and not name[-1].isdigit() for name in names)
            )
        )
        # Headers that say nothing, beside one that names the counts, are other things.
        if pattern or totals or len(labels) == len(columns):
            yield pattern, list(labels), next(iter(totals), None), is_sure
