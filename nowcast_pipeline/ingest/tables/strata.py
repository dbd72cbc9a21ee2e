"""Which columns name a row's area, and the areas that they make together."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools, Ints
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.shapes import ONE_SERIES
from nowcast_pipeline.ingest import findings as rule
from nowcast_pipeline.ingest import limits
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.dates import looks_like_date
from nowcast_pipeline.ingest.files.table import Cells, Table, combine, quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.options import InputOptions
from nowcast_pipeline.ingest.tables import tiers
from nowcast_pipeline.ingest.tables.codes import UNKNOWN, common_case, join_misspelt, spell_codes
from nowcast_pipeline.ingest.tables.layout import mostly
from nowcast_pipeline.ingest.tables.measures import measure_columns
from nowcast_pipeline.ingest.tables.numbers import looks_like_number
from nowcast_pipeline.ingest.tables.where import where_flags

JOINER = "/"
# A column of unknown meaning is a stratum if it tells this many more rows apart.
SPLIT = 1.2
QUANTITIES = (v.COUNT | v.NOT_COUNT | v.DATE) - v.CODE


@dataclass(frozen=True, eq=False)
class Areas:
    codes: list[str]  # [area]
    parts: list[Cells]  # for each stratum column, the value of each area
    names: dict[str, str]
    index: Ints  # [row], an area
    wanted: Bools  # [row], in the tier and with the prefix asked for
    one_tier: bool  # the file or the geography says so
    columns: list[int]  # the table's stratum columns
    measure_parts: list[int]  # which of `parts` name different things counted
    keys: dict[str, Cells]  # by header, each area's label under each of several crossed strata

    def measure(self, area: int) -> str:
        return JOINER.join(self.parts[part][area] for part in self.measure_parts)


def is_stratum(header: str) -> bool:
    return _place_rank(header) > 0 or _is_group(header) or _is_type(header)


def find_areas(
    table: Table,
    free: list[int],
    when: Ints | None,
    options: InputOptions,
    geography: pd.DataFrame | None,
    found: Findings,
) -> Areas:
    """`when` is equal for rows of the same dates. A line list has none: its rows may repeat."""
    kind = next((column for column in free if _is_type(table.headers[column])), None)
    free = [column for column in free if column != kind]
    if options.area_columns is not None:
        columns = [table.find(name, "area_columns") for name in options.area_columns]
    else:
        columns = _choose_columns(table, free, kind, when, options.duplicates == "refuse")
    searched = list(dict.fromkeys(free + columns))
    measures = _unlike(table, measure_columns(table, searched, columns, when is None), columns)
    if options.area_columns is not None:
        _warn_of_mixing(table, [column for column in measures if column not in columns], found)
        measures = [column for column in measures if column in columns]
    columns += [column for column in measures if column not in columns]
    listed = ", ".join(quote(table.headers[column]) for column in columns)
    found.layout["Area"] = listed or "none: one series"
    if len(columns) > 1 or (columns and when is None):
        found.notes.append(f"Areas are by {listed} (input.area_columns).")
    parts = [_read_codes(table, c, c == columns[0], options, geography, found) for c in columns]
    parts = parts or [Cells(np.zeros(len(table), np.int32), [ONE_SERIES])]

    if kind is not None:
        wanted = tiers.by_type_column(table.cells(kind), parts[0], options.area_type, found)
    else:
        wanted = tiers.by_geography(parts[0], geography, options.area_type, found)
    if prefix := (options.area_prefix or "").strip().casefold():
        wanted &= parts[0].where(lambda code: code.casefold().startswith(prefix))
        if not wanted.any():
            raise NowcastError(
                f'has no area whose code starts with "{options.area_prefix}" (input.area_prefix); '
                f"it has {tiers.some(sorted(parts[0].values))}"
            )
    index = combine([part.index for part in parts]).astype(np.int32, copy=False)
    limits.check(int(index.max()) + 1, limits.AREAS, "areas (see input.area_columns)")
    example = np.zeros(index.max() + 1, np.int64)
    example[index] = np.arange(len(index))
    parts = [Cells(part.index[example], part.values) for part in parts]
    codes = [JOINER.join(part[area] for part in parts) for area in range(len(example))]
    if len(set(codes)) < len(codes):
        raise NowcastError(f'has areas that read the same once {listed} are joined by "{JOINER}"')
    names = _names(table, free, columns, example, codes, parts)
    measure_parts = [columns.index(column) for column in measures]
    for column in measures:
        header, values = table.headers[column], sorted(table.cells(column).take(wanted).values)
        if len(values) > 1:
            found.measures = tuple(f"{header}={value}" for value in values)
            found.no_headline = (
                f"No total is given, since {quote(header)} names different things: "
                f"{tiers.some(values)}.\nFor one of them, run in a new home with "
                f"{where_flags(header, values)}."
            )
    one_tier = "Tier" in found.layout
    keys = {table.headers[column]: part for column, part in zip(columns, parts, strict=False)}
    if len(columns) == 1:
        keys = {
            table.headers[c]: table.cells(c).take(example)
            for c in _crossing(table, [c for c in free if c not in columns], index)
        }
    keys = {} if measures else keys
    return Areas(codes, parts, names, index, wanted, one_tier, columns, measure_parts, keys)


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


def _warn_of_mixing(table: Table, measures: list[int], found: Findings) -> None:
    for column in measures:
        header, values = table.headers[column], sorted(table.cells(column).values)
        found.warnings.append(
            f"{quote(header)} names different things, which are added together since "
            f"input.area_columns leaves it out; choose one with {where_flags(header, values)}."
        )


def _unlike(table: Table, measures: list[int], chosen: list[int]) -> list[int]:
    """The columns, without those that only repeat another, as a measure's name does its code."""
    kept: list[int] = []
    for column in sorted(measures, key=lambda column: column not in chosen):
        before = [np.zeros(len(table), np.int32), *(table.cells(c).index for c in kept)]
        if combine([*before, table.cells(column).index]).max() > combine(before).max():
            kept.append(column)
    return kept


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
    return len(pd.unique(combine(indices)[rows]))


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
    key = [combine(key + [named[column].index for column in chosen])]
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
    if mostly(table, column, looks_like_number):
        return bool(words - {""}) and not words & QUANTITIES
    return not mostly(table, column, looks_like_date)


def _is_quantity(table: Table, column: int, cells: Cells, rows_a_date: float) -> bool:
    """Numbers are codes only if the same few come round on every date."""
    if v.words(table.headers[column]) & v.TRAIT or not mostly(table, column, looks_like_number):
        return False
    return len(cells.values) > min(SPLIT * rows_a_date, len(table) / 2)


def _read_codes(
    table: Table,
    column: int,
    is_first: bool,
    options: InputOptions,
    geography: pd.DataFrame | None,
    found: Findings,
) -> Cells:
    cells = table.cells(column)
    limits.check(len(cells.values), limits.AREAS, "areas (see input.area_columns)")
    if table.doubtful_encoding and not "".join(cells.values).isascii():
        raise NowcastError(
            "is not Unicode, and its areas' names depend on its code page; set input.encoding, "
            "for instance to cp1250 (Central European), cp1251 (Cyrillic) or cp932 (Japanese)"
        )
    found.count(rule.NO_AREA, cells.where(lambda text: not text).sum())
    if not is_first:
        return join_misspelt(spell_codes(cells, None, None), None, found)
    codes = join_misspelt(spell_codes(cells, options.code_case, geography), geography, found)
    if case := common_case(codes.values):
        found.settled["code_case"] = case
    return codes


def _names(
    table: Table,
    free: list[int],
    columns: list[int],
    example: Ints,
    codes: list[str],
    parts: list[Cells],
) -> dict[str, str]:
    """The areas' names, from a column of places that has about one value for each code."""
    size = len(parts[0].values)
    for column in sorted(free, key=lambda column: _place_rank(table.headers[column])):
        if not columns or column in columns or _place_rank(table.headers[column]) not in (1, 2):
            continue
        cells = table.cells(column)
        if size / SPLIT <= len(cells.values) <= size * SPLIT:
            return {
                code: ", ".join([cells[row], *(part[area] for part in parts[1:])])
                for area, (code, row) in enumerate(zip(codes, example, strict=True))
                if cells[row] and parts[0][area] != UNKNOWN
            }
    return {}
