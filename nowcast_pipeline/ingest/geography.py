"""The folder that describes the areas: areas.csv, adjacency and boundaries."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest import limits
from nowcast_pipeline.ingest import vocabulary as v
from nowcast_pipeline.ingest.files.encoding import decode
from nowcast_pipeline.ingest.files.formats import naming, open_table
from nowcast_pipeline.ingest.files.table import Table, quote
from nowcast_pipeline.ingest.files.unpack import is_stray, unpack
from nowcast_pipeline.ingest.options import InputOptions
from nowcast_pipeline.ingest.read.codes import standard_code
from nowcast_pipeline.ingest.read.numbers import read_numbers
from nowcast_pipeline.ingest.read.tiers import tier_key

# Each column's name, and others that it may go by.
AREA_COLUMNS = {
    "area_code": ("code", "area", "location", "id"),
    "area_name": ("name", "locationname"),
    "area_type": ("type", "tier"),
    "utla_code": (),
    "region_code": ("region",),
    "region_name": (),
    "nation": (),
    "population": ("pop",),
    "lon": ("longitude", "long", "lng"),
    "lat": ("latitude",),
}
ADJACENCY_COLUMNS = {
    "area_code": ("code", "area", "from"),
    "neighbour_code": ("neighborcode", "neighbour", "neighbor", "to"),
}


@dataclass(frozen=True, eq=False)
class GeographyFiles:
    areas: pd.DataFrame  # every tier
    adjacency: pd.DataFrame | None
    boundaries: dict[str, Any] | None


def read_geography(folder: Path, area_type: str | None) -> GeographyFiles:
    """The areas, and the neighbours and outlines of one tier: `area_type`, or else the finest."""
    if not folder.is_dir():
        raise NowcastError(f"{folder} is not a folder; the geography is a folder with an areas.csv")
    paths = {
        path.name.lower().partition(".")[0]: path
        for path in sorted(folder.iterdir(), reverse=True)
        if not is_stray(path.name.lower().replace(".geojson", ".json"))
    }
    if "areas" not in paths:
        raise NowcastError(f"{folder} has no areas.csv, which needs a column area_code")
    with naming(str(paths["areas"])):
        areas = read_areas(paths["areas"])
    if area_type is None and "area_type" in areas and areas["area_type"].notna().any():
        area_type = areas["area_type"].value_counts().idxmax()
    adjacency = boundaries = None
    if path := _for_tier(paths, "adjacency", area_type):
        with naming(str(path)):
            adjacency = _read_adjacency(path, areas)
    if path := _for_tier(paths, "boundaries", area_type):
        with naming(str(path)):
            boundaries = _read_boundaries(path)
    return GeographyFiles(areas, adjacency, boundaries)


def _for_tier(paths: dict[str, Path], kind: str, tier: str | None) -> Path | None:
    tiered = {
        tier_key(stem.removeprefix(kind)): path
        for stem, path in paths.items()
        if stem.startswith(kind) and stem != kind
    }
    if tier is None and len(tiered) == 1:
        return paths.get(kind) or next(iter(tiered.values()))
    return tiered.get(tier_key(tier or "")) or paths.get(kind)


def _open(
    path: Path, names: dict[str, tuple[str, ...]], required: tuple[str, ...]
) -> tuple[Table, dict[str, int]]:
    """The rows that are data, and where each known column is."""
    table = open_table(path, InputOptions())
    headers = [v.squash(header) for header in table.headers]
    found = {}
    for name, others in names.items():
        if spellings := [s for s in (v.squash(name), *others) if s in headers]:
            found[name] = headers.index(spellings[0])
        elif name in required:
            raise NowcastError(f"has no column {name}; {table.listing()}")
    codes = table.cells(found["area_code"])
    data = codes.where(lambda code: code and v.squash(code) != headers[found["area_code"]])
    if len(found) > 1:
        filled = sum(table.cells(column).where(bool).astype(int) for column in found.values())
        data &= (filled > 1) | ~codes.where(lambda code: " " in code)  # footnotes
    return table.take(data), found


def _texts(table: Table, column: int, is_code: bool) -> pd.Series:
    cells = table.cells(column)
    values = [(standard_code(text) if is_code else text) or None for text in cells.values]
    return pd.Series(np.array(values, object)[cells.index], dtype="str")


def read_areas(path: Path) -> pd.DataFrame:
    table, found = _open(path, AREA_COLUMNS, ("area_code",))
    if not len(table):
        raise NowcastError("lists no areas")
    areas = pd.DataFrame()
    for name, column in found.items():
        if name == "population":
            areas[name] = _read_population(table, column)
        elif name in ("lon", "lat"):
            texts = _texts(table, column, False).str.replace(",", ".").str.replace("−", "-")
            areas[name] = pd.to_numeric(texts, errors="coerce")
        else:
            areas[name] = _texts(table, column, name.endswith("_code"))
    areas = areas.drop_duplicates()
    again = areas.duplicated([name for name in ("area_code", "area_type") if name in areas])
    if again.any():
        row = again.idxmax()
        raise table.fault(row, f"{quote(areas['area_code'][row])} is listed twice, differently")
    return areas.reset_index(drop=True)


def _read_population(table: Table, column: int) -> np.ndarray:
    """Read populations, which unlike counts may have fractions."""
    people = read_numbers(table, column, None, whole=False).value.round()
    if (people < 0).any():
        raise table.fault(int((people < 0).argmax()), "the population is below zero")
    return people


def _read_adjacency(path: Path, areas: pd.DataFrame) -> pd.DataFrame:
    table, found = _open(path, ADJACENCY_COLUMNS, tuple(ADJACENCY_COLUMNS))
    pairs = pd.DataFrame({name: _texts(table, at, True) for name, at in found.items()}).dropna()
    spelling = {code.casefold(): code for code in areas["area_code"]}
    return pairs.map(lambda code: spelling.get(code.casefold(), code)).reset_index(drop=True)


def _read_boundaries(path: Path) -> dict[str, Any]:
    data = unpack(path, None)
    limits.check(len(data), limits.DOCUMENT_BYTES, "bytes of JSON")
    text = decode(data, None).utf8
    try:
        outlines = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise NowcastError(f"is truncated or invalid JSON ({error})") from error
    features = outlines.get("features") if isinstance(outlines, dict) else None
    if not isinstance(features, list) or not all(isinstance(f, dict) for f in features):
        raise NowcastError("is not a GeoJSON FeatureCollection")
    return outlines
