"""Keep the rows that `input.where` asks for, and suggest conditions to those who need one."""

import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nowcast_core.data.arrays import Bools
from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.dates import looks_like_date
from nowcast_pipeline.ingest.files.table import Cells, Table, quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.read.codes import standard_code
from nowcast_pipeline.ingest.read.tiers import some

MOST_OFFERED = 4
MOST_MEASURES = 50


def keep_matching(table: Table, conditions: Sequence[str], found: Findings) -> Table:
    """Rows that match in every column named. Values given for one column are alternatives."""
    wanted: dict[int, list[str]] = {}
    for condition in conditions:
        name, _, value = condition.partition("=")
        wanted.setdefault(table.find(name, "where"), []).append(value)
    keep = np.ones(len(table), bool)
    for column, values in wanted.items():
        cells, header = table.cells(column), quote(table.headers[column])
        matches = [_matching(cells, value) & keep for value in values]
        if not np.any(matches):
            raise NowcastError(
                f"has no {'' if keep.all() else 'remaining '}rows with "
                f"{' or '.join(map(quote, values))} under {header} (input.where); it has "
                f"{some(sorted(cells.take(keep).values))}"
            )
        found.warnings += [
            f"No row has {quote(value)} under {header} (input.where)."
            for value, rows in zip(values, matches, strict=True)
            if not rows.any()
        ]
        keep = np.logical_or.reduce(matches)
    found.layout["Rows"] = listed = ", ".join(map(quote, conditions))
    found.notes.append(f"Kept the rows with {listed} (input.where).")
    return replace(table.take(keep), unterminated=table.unterminated and bool(keep[-1]))


def flags_avoiding(table: Table, bad: Bools, count_column: int) -> str:
    """Flags that would each keep rows free of a fault, by the column that best isolates it."""
    best, flags = 0.0, ""
    for column, header in enumerate(table.headers):
        if column == count_column or len(set(table.sample(column))) > MOST_MEASURES:
            continue
        cells = table.cells(column)
        rows, faulty = np.bincount(cells.index), np.bincount(cells.index, bad)
        sound = [cells.values[at] for at in np.flatnonzero(faulty == 0)]
        share = faulty.sum() / rows[faulty > 0].sum()
        is_place = v.words(header) & v.PLACE  # an area whose rates are all blank or zero
        if sound and share > max(best, 0.5) and not is_place and not any(map(_is_figure, sound)):
            best, flags = share, where_flags(header, sorted(sound))
    return flags


def _is_figure(text: str) -> bool:
    return text.isdecimal() or looks_like_date(text)


def where_flags(header: str, values: Sequence[str]) -> str:
    """Flags to paste into a shell, one for each value."""
    flags = [f"--where {_quoted(f'{header}={value}')}" for value in values[:MOST_OFFERED]]
    return " or ".join(flags) + (" or the like" if len(values) > MOST_OFFERED else "")


def _quoted(condition: str) -> str:
    shown = "".join(c if c.isprintable() else "?" for c in condition)
    return shlex.quote(shown) if set(shown) & set('"$`\\!') else f'"{shown}"'


def _matching(cells: Cells, value: str) -> Bools:
    """Letter case and padding make no difference; nor do leading zeros, unless both occur."""
    wanted = standard_code(value).casefold()
    exact = cells.where(lambda text: standard_code(text).casefold() == wanted)
    if exact.any() or not wanted.isdecimal():
        return exact
    return cells.where(lambda text: text and standard_code(text).lstrip("0") == wanted.lstrip("0"))
