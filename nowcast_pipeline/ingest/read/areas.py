"""The areas that a table's strata make together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools, Ints
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.shapes import ONE_SERIES
from nowcast_core.data.strata import JOINER, UNKNOWN
from nowcast_pipeline.ingest import findings as rule
from nowcast_pipeline.ingest import limits
from nowcast_pipeline.ingest.files.table import Cells, Table, combine, quote
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.options import InputOptions
from nowcast_pipeline.ingest.read import tiers
from nowcast_pipeline.ingest.read.codes import join_misspelt, spell_codes
from nowcast_pipeline.ingest.read.layout import HEADERS, Layout
from nowcast_pipeline.ingest.read.measures import measure_columns
from nowcast_pipeline.ingest.read.where import where_flags


@dataclass(frozen=True, eq=False)
class Areas:
    codes: list[str]  # [area]
    parts: list[Cells]  # for each stratum column, the value of each area
    names: dict[str, str]
    index: Ints  # [row], an area
    wanted: Bools  # [row], in the tier and with the prefix asked for
    one_tier: bool  # the file or the geography says so
    measure_parts: list[int]  # which of `parts` name different things counted
    keys: dict[str, Cells]  # by header, each area's label under each of several crossed strata

    def measure(self, area: int) -> str:
        return JOINER.join(self.parts[part][area] for part in self.measure_parts)


def read_areas(
    table: Table,
    layout: Layout,
    options: InputOptions,
    geography: pd.DataFrame | None,
    found: Findings,
) -> Areas:
    columns, is_cases = list(layout.areas), layout.count is None
    found.layout["Area"] = table.quoted(columns) or "none: one series"
    if options.area_headers:
        listed = tiers.some(list(options.area_headers))
        found.notes.append(f"Each of the columns {listed} counts an area (input.area_headers).")
    elif len(columns) > 1 or (columns and is_cases):
        found.notes.append(f"Areas are by {table.quoted(columns)} (input.area_columns).")
    parts = [_read_codes(table, c, c == columns[0], options, geography, found) for c in columns]
    parts = parts or [Cells(np.zeros(len(table), np.int32), [ONE_SERIES])]
    if layout.tier is not None:
        wanted = tiers.by_type_column(table.cells(layout.tier), parts[0], options.area_type, found)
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
        raise NowcastError(
            f'has areas that read the same once their parts are joined by "{JOINER}"'
        )
    names = {}
    if layout.name is not None:
        given = table.cells(layout.name).take(example)
        names = {
            code: ", ".join([given[area], *(part[area] for part in parts[1:])])
            for area, code in enumerate(codes)
            if given[area] and parts[0][area] != UNKNOWN
        }
    measures = measure_columns(table, [*layout.spare(table), *columns], columns, is_cases)
    for column in measures:
        _note_measures(table, column, wanted, column in columns, found)
    measure_parts = [columns.index(column) for column in measures if column in columns]
    keys = {table.headers[c]: table.cells(c).take(example) for c in layout.strata}
    if len(columns) > 1 and not measure_parts:
        keys = {
            table.headers[c].replace(HEADERS, "group"): p
            for c, p in zip(columns, parts, strict=True)
        }
    return Areas(codes, parts, names, index, wanted, "Tier" in found.layout, measure_parts, keys)


def _note_measures(table: Table, column: int, wanted: Bools, apart: bool, found: Findings) -> None:
    header, values = table.headers[column], sorted(table.cells(column).take(wanted).values)
    if not apart:
        found.warnings.append(
            f"{quote(header)} names different things, which are added together since "
            f"input.area_columns leaves it out; choose one with {where_flags(header, values)}."
        )
    elif len(values) > 1:
        found.measures = tuple(f"{header}={value}" for value in values)
        found.no_headline = (
            f"No total is given, since {quote(header)} names different things: "
            f"{tiers.some(values)}.\nFor one of them, run in a new home with "
            f"{where_flags(header, values)}."
        )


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
    case, geography = (options.code_case, geography) if is_first else (None, None)
    return join_misspelt(spell_codes(cells, case, geography), geography, found)
