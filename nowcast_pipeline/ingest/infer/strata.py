"""Which columns name a row's area."""

from itertools import combinations

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools, Ints
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.dates import looks_like_date
from nowcast_pipeline.ingest.files.table import Cells, Table, combine
from nowcast_pipeline.ingest.options import Ambiguous, InputOptions
from nowcast_pipeline.ingest.read.layout import Layout, filled_down
from nowcast_pipeline.ingest.read.measures import measure_columns
from nowcast_pipeline.ingest.read.numbers import looks_like_number

# A column of unknown meaning is a stratum if it tells this many more rows apart.
SPLIT = 1.2
MANY_AREAS = 10_000  # in a line list, more are likely to be addresses and not what is wanted
QUANTITIES = (v.COUNT | v.NOT_COUNT | v.DATE) - v.CODE


def with_areas(
    table: Table, free: list[int], when: Ints | None, options: InputOptions
) -> InputOptions:
    """`when` is equal for rows of the same dates. A line list has none: its rows may repeat."""
    headers, layout = table.headers, Layout.of(table, options)
    kind = next((column for column in free if _is_type(headers[column])), layout.tier)
    free, columns = [column for column in free if column != kind], list(layout.areas)
    if options.area_columns is None:
        if columns and when is not None:  # the headers of a table with a column for each area
            when = combine([when, table.cells(columns[0]).index])
        chosen = _choose_columns(table, free, kind, when, options.duplicates == "refuse")
        if when is None and chosen and (size := len(table.cells(chosen[0]).values)) > MANY_AREAS:
            text = (
                f"has {size:,} areas under {table.quoted(chosen[:1])}, which would take long to run"
            )
            coarser = [c for c in free if _place_rank(headers[c]) and c != chosen[0]]
            choices = [*((headers[c],) for c in coarser), (), tuple(headers[c] for c in chosen)]
            raise Ambiguous.of(text, "area_columns", choices)
        chosen += [c for c in measure_columns(table, free, chosen, when is None) if c not in chosen]
        options, columns = (
            options.given(area_columns=tuple(headers[c] for c in chosen)),
            columns + chosen,
        )
    options = options.filled(type_column=None if kind is None else headers[kind])
    if not columns:
        return options
    free, area = [column for column in free if column not in columns], _folded(table, columns[0])
    for column in sorted(free, key=lambda column: _place_rank(headers[column])):
        is_place = _place_rank(headers[column]) in (1, 2)
        if is_place and 1 / SPLIT <= len(table.cells(column).values) / len(area.values) <= SPLIT:
            options = options.filled(name_column=headers[column])
    crossing = _crossing(table, free, area.index) if len(columns) == 1 else ()
    return options.filled(strata_columns=tuple(headers[c] for c in crossing) or None)


def labelled_once(table: Table) -> tuple[str, ...] | None:
    """The columns whose labels stand only at the head of their blocks, as merged cells leave them.

    Such a label never follows itself. Either it names a place and is given only once, or the rows
    repeat without it and not with it.
    """
    blocks, others = {}, []
    for column, header in enumerate(table.headers):
        sample, words = table.sample(column), v.words(header)
        is_label = is_stratum(header) or words & (v.DATE | v.YEAR | v.TRAIT)
        if words & v.COUNT or (not is_label and table.mostly(column, looks_like_number)):
            others += [column] * bool(v.squash(header) in v.DELAY)
        elif sample[0] and sample.count("") >= len(sample) / 3 and not v.names_withdrawal(header):
            cells = table.cells(column)
            if np.diff(cells.index[cells.where(bool)]).all():
                blocks[column] = cells
        else:
            others.append(column)
    if not blocks:
        return None

    def repeats(labels: list[Cells]) -> int:
        key = combine([cells.index for cells in (*labels, *map(table.cells, others))])
        return len(table) - len(pd.unique(key))

    if repeats(list(blocks.values())) <= 10 * repeats(list(map(filled_down, blocks.values()))):
        blocks = {
            column: cells
            for column, cells in blocks.items()
            if _place_rank(table.headers[column]) and cells.where(bool).sum() < len(cells.values)
        }
    return tuple(table.headers[column] for column in blocks) or None


def is_stratum(header: str) -> bool:
    return _place_rank(header) > 0 or _is_group(header) or _is_type(header)


def _crossing(table: Table, free: list[int], area: Ints) -> tuple[int, ...]:
    """Columns that are fixed by the area, and that cross to make the areas: region by age."""
    size = area.max() + 1
    named = [c for c in free if is_stratum(table.headers[c]) or v.words(table.headers[c]) & v.TRAIT]
    named = [c for c in named if 1 < len(set(table.sample(c))) <= size / 2]
    labels = {c: table.cells(c).index for c in named}
    fixed = [c for c in named if combine([area, labels[c]]).max() + 1 == size]
    for columns in (*combinations(fixed, 2), *combinations(fixed, 3)):
        cells = np.prod([labels[c].max() + 1 for c in columns])
        if combine([labels[c] for c in columns]).max() + 1 == size > cells / 2:
            return columns
    return ()


def _place_rank(header: str) -> int:
    """How surely a column identifies the area: codes before names, and 0 for neither."""
    words, whole = v.words(header), v.squash(header)
    if whole == "areacode":
        return 4
    if whole in ("code", "fips", "name"):
        return 1 if whole == "name" else 3
    if not words & v.PLACE or words & (QUANTITIES | v.TIER):
        return 0
    return 3 if words & v.CODE else 1 if words & v.NAME else 2


def _is_group(header: str) -> bool:
    return bool(v.words(header) & v.GROUP) and not v.words(header) & v.COUNT


def _is_type(header: str) -> bool:
    words = v.words(header)
    is_about_areas = words & {"area", "geography", "geo", "location", "region"}
    return v.squash(header) == "tier" or bool(words & v.TIER and is_about_areas)


def _distinct(indices: list[Ints], rows: Bools) -> int:
    key = combine(indices)[rows]
    return int(np.count_nonzero(np.bincount(key)))


def _folded(table: Table, column: int) -> Cells:
    cells = table.cells(column)
    return cells.rename([text.casefold() for text in cells.values])


def _choose_columns(
    table: Table, free: list[int], kind: int | None, when: Ints | None, must_differ: bool
) -> list[int]:
    """The finest column of places, then whichever others tell more rows apart."""
    headers = table.headers
    free = sorted(free, key=lambda column: v.squash(headers[column]))
    if when is None:  # in a line list, a bare name or code is a person's or a diagnosis's
        free = [column for column in free if v.squash(headers[column]) not in ("name", "code")]
    named = {c: _folded(table, c) for c in free if is_stratum(headers[c])}
    named = {column: cells for column, cells in named.items() if cells.values != [""]}
    places = [column for column in named if _place_rank(headers[column])]
    places.sort(key=lambda c: (-_place_rank(headers[c]), -len(named[c].values)))
    chosen = places[:1]
    groups = [c for c in named if _is_group(headers[c]) and c not in places]
    rows = np.ones(len(table), bool)
    if chosen:  # subtotals by region do not make the region a stratum
        rows = ~named[chosen[0]].where(lambda text: not text or v.TOTAL.fullmatch(text))
    key: list[Ints]
    if when is None:
        coarser = [c for c in places[1:] if len(named[c].values) < len(named[places[0]].values)]
        others, key = coarser + groups, [np.zeros(len(table), np.int32)]
        others = [c for c in others if c in groups or not v.words(headers[c]) & v.NAME]
    else:
        others = places[1:] + groups + [c for c in free if not is_stratum(headers[c])]
        key = [when] if kind is None else [when, table.cells(kind).index]
    key = [
        combine([np.zeros(len(table), np.int8), *key] + [named[column].index for column in chosen])
    ]
    distinct = _distinct(key, rows)
    for column in others:
        if distinct == rows.sum():
            break
        if column not in named and not _may_be_stratum(table, column):
            continue
        cells = named.get(column) or _folded(table, column)
        joint = [combine([*key, cells.index])]
        more = _distinct(joint, rows)
        if column not in named and _is_quantity(table, column, cells, more / distinct):
            continue
        is_trait = must_differ and bool(v.words(headers[column]) & v.TRAIT)
        if more > distinct * (1 if column in named or is_trait else SPLIT):
            chosen.append(column)
            key, distinct = joint, more
    return chosen or [column for column in groups if v.squash(headers[column]) == "group"][:1]


def _may_be_stratum(table: Table, column: int) -> bool:
    words = v.words(table.headers[column])
    if words & v.TRAIT and not words & v.COUNT:
        return True
    sample = table.sample(column)
    if words & (v.IDENTIFIER | {"note", "notes", "comment"}) or sample.count("") > len(sample) / 2:
        return False
    if table.mostly(column, looks_like_number):
        return bool(words - {""}) and not words & QUANTITIES
    return not table.mostly(column, looks_like_date)


def _is_quantity(table: Table, column: int, cells: Cells, rows_a_date: float) -> bool:
    """Numbers are codes only if the same few come round on every date."""
    if v.words(table.headers[column]) & v.TRAIT or not table.mostly(column, looks_like_number):
        return False
    return len(cells.values) > min(SPLIT * rows_a_date, len(table) / 2)
