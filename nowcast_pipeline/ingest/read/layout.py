"""A table put in long form, and the place in it of each column that its description names."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest import findings as rule
from nowcast_pipeline.ingest import limits
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.dates import looks_like_date, month_number
from nowcast_pipeline.ingest.files.table import TEXT, Cells, Table, combine
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.options import InputOptions
from nowcast_pipeline.ingest.read.where import keep_matching

# The two columns that take the place of a wide table's many.
HEADERS, CELLS = "the headers", "the cells"


@dataclass(frozen=True)
class Layout:
    """Columns by their part. With neither `report` nor `delay`, the file's name dates it."""

    reference: int | None  # None where delays lead back from the report dates
    report: int | None = None
    delay: int | None = None
    withdrawn: int | None = None
    count: int | None = None
    denominator: int | None = None
    tier: int | None = None
    name: int | None = None
    areas: tuple[int, ...] = ()
    strata: tuple[int, ...] = ()

    @classmethod
    def of(cls, table: Table, options: InputOptions) -> "Layout":
        def find(setting: str) -> int | None:
            name = getattr(options, setting)
            return None if name in (None, "none") else table.find(name, setting)

        parts = (
            "reference",
            "report",
            "delay",
            "withdrawn",
            "count",
            "denominator",
            "type",
            "name",
        )
        areas, strata = (
            tuple(table.find(name, setting) for name in getattr(options, setting) or ())
            for setting in ("area_columns", "strata_columns")
        )
        layout = cls(*(find(f"{part}_column") for part in parts), areas, strata)  # type: ignore[arg-type, call-arg]
        if options.shape == "line-list":
            return replace(layout, count=None)
        labels, cells = len(table.headers) - 2, len(table.headers) - 1
        if options.area_headers:
            return replace(layout, areas=(labels, *areas), count=cells)
        if options.across:
            part = {"lags": "delay", "report-dates": "report", "reference-dates": "reference"}
            return replace(layout, count=cells, **{part[options.across]: labels})  # type: ignore[arg-type]
        return layout

    def spare(self, table: Table) -> list[int]:
        used = {*vars(self).values(), *self.areas}
        return [column for column in range(len(table.headers)) if column not in used]


def tidy(table: Table, options: InputOptions, found: Findings) -> Table:
    """The rows asked for, each with its labels, and with its period in one column."""
    if not len(table):
        raise NowcastError("has no rows under its header; it may be truncated")
    for name in options.fill_down or ():
        column = table.find(name, "fill_down")
        table = table.with_cells(column, filled_down(table.cells(column)))
        found.notes.append(f'A blank under "{name}" repeats the label above (input.fill_down).')
    return join_years(keep_matching(table, options.where, found) if options.where else table)


def filled_down(cells: Cells) -> Cells:
    above = np.maximum.accumulate(cells.where(bool) * np.arange(len(cells.index)))
    return Cells(cells.index[above], cells.values)


def join_years(table: Table) -> Table:
    """Weeks and months as 2020-45 or 2020-11-09, where columns beside them have the rest."""
    words = [v.words(header) for header in table.headers]
    years = [column for column, found in enumerate(words) if found & v.YEAR]
    for column, found in enumerate(words):
        is_report = bool(found & v.REPORT)
        own = [c for c in years if c != column and bool(words[c] & v.REPORT) == is_report]
        if len(own) != 1 or not found & (v.WEEK | v.MONTH) or found & (v.DELAY | v.COUNT):
            continue
        if table.mostly(column, _period_number):
            days = [
                c for c, other in enumerate(words) if found & v.MONTH and other and other <= v.DAY
            ]
            year, part, *day = map(table.cells, [own[0], column, *days[:1]])
            index = combine([cells.index for cells in (year, part, *day)])
            labels = [
                "-".join([year[row], f"{number:02}", *(cells[row] for cells in day)])
                if (number := _period_number(part[row]))
                else part[row]
                for row in np.unique(index, return_index=True)[1]
            ]
            table = table.with_cells(column, Cells(index, labels))
    return table


def _period_number(text: str) -> int | None:
    found = re.fullmatch(r"(?i)[wm]?(\d\d?)(\.0)?", text)
    return int(found[1]) if found else month_number(text)


def wide_columns(table: Table, options: InputOptions) -> dict[int, str]:
    """The columns whose headers are data, each with its lag, date or area."""
    if options.across == "lags":
        plain = set(map(v.squash, options.columns or ()))
        lags = lag_columns([("" if v.squash(h) in plain else h) for h in table.headers])
        return {column: str(lag) for column, lag in lags.items()}
    if options.across:
        return {c: header for c, header in enumerate(table.headers) if looks_like_date(header)}
    labels = {}
    for name in options.area_headers or ():
        if "*" not in name:
            labels[table.find(name, "area_headers")] = name
            continue
        pattern = re.compile("(.+)".join(map(re.escape, name.split("*", 1))), re.IGNORECASE)
        matches = enumerate(map(pattern.fullmatch, table.headers))
        labels |= {c: m[1] for c, m in matches if m and v.is_label(m[1])}
    return labels


def lag_columns(headers: list[str]) -> dict[int, int]:
    """The largest family of headers that differ by a number, by rising lag. `>80` counts as 81."""
    families: dict[str, dict[int, re.Match[str]]] = {}
    for column, header in enumerate(headers):
        if found := v.LAG_HEADER.fullmatch(header):
            families.setdefault(v.squash(found["stem"]), {})[column] = found
    family = max(families.values(), key=len, default={})
    # The dash in lag-1 is a minus only where other headers do without it. R writes it as a dot.
    joiner = min((found["gap"] for found in family.values()), key=len, default="")
    lags = {
        column: (int(found["lag"]) + (found["over"] == ">"))
        * (-1 if found["gap"] != joiner and found["gap"].strip(" _+") else 1)
        for column, found in family.items()
    }
    return dict(sorted(lags.items(), key=lambda item: item[1]))


def unfold(table: Table, options: InputOptions, found: Findings) -> Table:
    """A row for each cell of a wide table's columns, which become HEADERS and CELLS."""
    if not (options.across or options.area_headers):
        return table
    if not (labels := wide_columns(table, options)):
        wanted = options.across or " or ".join(options.area_headers or ())
        raise NowcastError(f"has no columns for {wanted}; {table.listing()}")
    limits.check(len(table) * len(labels), limits.ROWS, "counts")
    key = (*labels.items(), options.shape == "wide", options.across)
    if key not in table.unfolded:  # inference and reading both ask
        table.unfolded[key] = _unfold(table, labels, options)
    long, holes = table.unfolded[key]
    found.count(rule.BLANK, holes)
    return long


def _unfold(table: Table, labels: dict[int, str], options: InputOptions) -> tuple[Table, int]:
    """Also how many blanks come before a row's last count."""
    wide, holes = [table.cells(column) for column in labels], 0
    written = np.column_stack([cells.where(lambda text: not v.is_blank(text)) for cells in wide])
    if options.shape != "wide":  # a blank is unknown, where a triangle's is still to come
        written[:] = True
    elif options.across == "lags":
        ahead = np.logical_or.accumulate(written[:, ::-1], axis=1)[:, ::-1]
        holes = (ahead & ~written & written.any(axis=0)).sum()
    if not written.any():
        raise NowcastError("holds no counts")
    row, place = np.nonzero(written)
    texts, values = pd.factorize(np.array([t for cells in wide for t in cells.values], object))
    starts = np.cumsum([0, *(len(cells.values) for cells in wide[:-1])])
    index = (np.column_stack([cells.index for cells in wide]) + starts)[written]
    kept = [column for column in range(len(table.headers)) if column not in labels]
    columns = [Cells((cells := table.cells(column)).index[row], cells.values) for column in kept]
    columns += [Cells(place, []).rename(list(labels.values())), Cells(texts[index], list(values))]
    long = replace(
        table,
        headers=(*(table.headers[column] for column in kept), HEADERS, CELLS),
        columns=tuple(pa.chunked_array([cells.to_arrow()], TEXT) for cells in columns),
        lines=table.lines[table.rows[row]],
        rows=np.arange(len(row), dtype=np.int32),
        unterminated=False,
        origins=Cells(place, [table.headers[column] for column in labels]),
        _parsed={(column, False): cells for column, cells in enumerate(columns)},
    )
    return long, holes
