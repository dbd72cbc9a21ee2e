"""Choose among several columns of counts, by how their numbers relate and then by their names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.sums import is_sum
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.table import Table
from nowcast_pipeline.ingest.infer.counts import NAMED, name_rank
from nowcast_pipeline.ingest.options import Ambiguous, Choice, InputOptions
from nowcast_pipeline.ingest.read.numbers import holds_rates, read_numbers

MOST_ROWS, MOST_COMPARED = 4_000, 20
AGREEING = 0.9  # of the rows, as sums are not always kept up with revisions
RISING_STEPS = 8  # fewer that never fall could be daily counts on the rise
TOO_SMOOTH = 0.25  # a share of the Poisson variance, below which numbers are sums over dates
SLOW_GROWTH = 0.05  # a period: noise would make counts that grow so slowly fall at times
WINDOWS = (3, 4, 7, 14, 28)  # periods in a rolling sum
CODE = re.compile(r"[A-Z]{2,3}|[A-Z]{1,3}-?\d{4,}|\d\d?[-_]\d\d?|\d\d\+")
PROPER_NAME, MANY_NAMES = re.compile(r"[^\W\da-z_][^\W\dA-Z_][^\d_]*"), 6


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
        table = table.take(rows)
        for column in columns:
            try:
                read = read_numbers(table, column, options.decimal, whole=False).value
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

    def is_cumulative(self, column: int, header: str) -> bool | None:
        """None for numbers that never fall, but might be counts that grow fast."""
        steps, words = self.steps(column), v.words(header)
        if any(_agree(steps, base) for base in self.values.values()):
            return True
        known = ~np.isnan(steps)
        steps, level = steps[known], np.maximum(self.values[column][known], 1)
        rises, falls = (steps > 0).sum(), (steps < 0).sum()
        if words & v.CUMULATIVE:
            return bool(falls <= max(2, rises / 4))
        if rises < RISING_STEPS or falls > rises / 8:
            return False
        never_falls = falls <= rises / 50
        if "total" in words and never_falls:
            return True
        if (np.abs(np.diff(steps)) > 1).sum() < 2 or np.diff(steps).var() < steps.mean() / 2:
            return False  # a rounded curve, with no noise
        if self.noise(column) < TOO_SMOOTH:
            return True
        if never_falls and rises >= 2 * RISING_STEPS:
            return bool(np.median(steps / level) < SLOW_GROWTH) or None
        return False

    def noise(self, column: int) -> float:
        """The variance about a line, as a share of the least that counts of that size have."""
        bends = np.diff(self.steps(column), prepend=np.nan) ** 2 / np.maximum(
            self.values[column], 1
        )
        return float(np.nanmean(bends) / 6) if np.isfinite(bends).sum() >= RISING_STEPS else 1.0


def _agree(first: Floats, second: Floats, within: float = 0) -> bool:
    compared = ~np.isnan(first + second) & ((first != 0) | (second != 0))
    close = np.abs(first - second)[compared] <= within
    return bool(len(close) > 1 + 20 * bool(within) and close.mean() >= AGREEING)


class Merit(NamedTuple):
    """How unusual a choice of counts would be."""

    is_rate: bool
    is_unlikely: bool  # its header is worse than another's
    is_not_cases: bool
    vagueness: int  # of its header; less for a whole than for its parts
    is_cumulative: bool = False  # and named as a count, so that its rival is the same thing


def choose_count(table: Table, likely: list[int], live: list[int], series: Series) -> Choice:
    """`live` are all that could be counts, and `likely` those with the best headers."""
    headers = table.headers
    pairs = permutations(live, 2) if len(live) <= MOST_COMPARED else ()
    bases = {column: base for column, base in pairs if series.is_made_from(column, base)}
    # What a column is made from counts what that column says it does.
    kinds = {column: v.counted(headers[column]) for column in live if column not in bases}
    for column, base in bases.items():
        if base in kinds:
            kinds[base] = kinds[base] or v.counted(headers[column])
    likely = [bases.get(column, column) for column in likely]
    ranked: list[tuple[Merit, Choice]] = []
    for pattern, members, name, is_sure in _families(table, series, set(bases)):
        merit = Merit(
            False,
            False,
            v.counted(name) not in (None, "cases"),
            _vagueness(name) + (-9 if is_sure else 9),
        )
        ranked.append((merit, {"area_headers": pattern or tuple(headers[c] for c in members)}))
        kinds = {c: kind for c, kind in kinds.items() if not (is_sure and c in members)}
    for column, kind in kinds.items():
        parts = [series.values[c] for c in kinds if c != column and kinds[c] == kind]
        is_whole = len(parts) > 1 and _agree(series.values[column], np.sum(parts, axis=0))
        merit = Merit(
            holds_rates(table, column),
            column not in likely,
            kind not in (None, "cases"),
            -1 if is_whole else _vagueness(headers[column]),
            name_rank(headers[column]) == NAMED
            and bool(series.is_cumulative(column, headers[column])),
        )
        ranked.append((merit, {"count_column": headers[column]}))
    if not ranked:
        return {"count_column": headers[likely[0]]}
    (best, choice), *others = sorted(ranked, key=lambda pair: pair[0])
    if not (others := [pair for pair in others if pair[0].is_rate == best.is_rate]):
        return choice
    # Cases are usual beside deaths, but neither deaths nor admissions are beside the other.
    is_plain = best[:3] < others[0][0][:3] or (best < others[0][0] and not best.is_not_cases)
    choices = [choice, *(other for _, other in others)]
    raise Ambiguous("has several columns of counts; set input.count_column", choices, is_plain)


def _vagueness(header: str) -> int:
    words = v.words(header)
    is_rolling = bool(words & {"7", "seven", "14"} and words & {"d", "day", "days", "sum"})
    is_named = words & (v.PLAIN_COUNT | v.DISEASE) or v.counted(header)
    return 4 * is_rolling + 2 * (not is_named) + (not v.is_exact_count(header))


def _families(
    table: Table, series: Series, derived: set[int]
) -> Iterator[tuple[tuple[str, ...], list[int], str, bool]]:
    """Columns that may each count an area: any pattern, their measure, and whether it is sure."""
    columns = [c for c in series.values if c not in derived and not holds_rates(table, c)]
    families: dict[str, dict[int, str]] = {}
    for column in columns:
        header = table.headers[column]
        splits = [("", header)]
        for gap in re.finditer(r"[ _.:-]+", header):
            splits.append((f"*{header[gap.start() :]}", header[: gap.start()]))
            splits.append((f"{header[: gap.end()]}*", header[gap.end() :]))
        for pattern, label in splits:
            if v.is_label(label) and (not pattern or name_rank(pattern) == NAMED):
                families.setdefault(pattern, {})[column] = label
    for pattern, labels in families.items():
        is_part = any(
            labels.keys() <= other.keys() and (len(other), len(key)) > (len(labels), len(pattern))
            for key, other in families.items()
            if key
        )
        if len(labels) < 2 or is_part:
            continue
        values = {column: np.nan_to_num(series.values[column]) for column in columns}
        names, summed = set(labels.values()), np.sum([values.pop(c) for c in labels], axis=0)
        totals = [table.headers[c] for c, total in values.items() if is_sum(total, summed)]
        if any(v.words(header) & v.DENOMINATOR for header in totals):  # the results of tests
            continue
        recur = sum(set(other.values()) == names for other in families.values()) > 1
        are_codes = len(names) > 2 and all(map(CODE.fullmatch, names))
        are_proper = len(names) >= MANY_NAMES and all(map(PROPER_NAME.fullmatch, names))
        # Headers that say nothing, beside one that names the counts, are other things.
        if pattern or totals or not values:
            is_sure = bool(totals or recur or are_codes or are_proper)
            yield (pattern,) * bool(pattern), list(labels), pattern or "".join(totals), is_sure
