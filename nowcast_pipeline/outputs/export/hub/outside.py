"""Read others' quantiles: a hub's model-output folder, one team's folder, or one file."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from nowcast_core.data.calendar import to_datetimes
from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest.dates import parse_day
from nowcast_pipeline.ingest.files.formats import naming, open_table
from nowcast_pipeline.ingest.files.table import Table, quote
from nowcast_pipeline.ingest.options import InputOptions
from nowcast_pipeline.outputs.export.hub.config import ORIGIN_DATES, TARGET, TARGET_DATES, Hub
from nowcast_pipeline.outputs.export.hub.rounds import rounds_of

SUFFIXES = (".csv", ".parquet", ".xlsx", ".gz", ".zip")
ROUND_IN_NAME = re.compile(r"^\d{4}-\d\d-\d\d-")
MISSING = ("", "NA", "NaN", "nan")
# The names that each column may go by: in a hub's files, and in ours.
HUB_COLUMNS = {
    "origin": ORIGIN_DATES,
    "end": TARGET_DATES,
    "location": ("location",),
    "quantile": ("output_type_id", "quantile"),
    "value": ("value",),
}
OUR_COLUMNS = HUB_COLUMNS | {
    "origin": ("as_of",),
    "end": ("reference_date",),
    "location": ("area_code", "location"),
}


def models_in(path: Path, task_ids: Mapping[str, str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each model's name, and its rows: origin, end, location, target, quantile and value.

    Only rows with these values of `task_ids` are read. A team's files are read at a time.
    """
    if not path.exists():
        raise NowcastError(f"--against {path}: there is no such file or folder")
    folder = path / "model-output" if (path / "model-output").is_dir() else path
    teams = defaultdict(list)
    for file in sorted(folder.rglob("*")) if path.is_dir() else [path]:
        if file == path or (file.suffix.lower() in SUFFIXES and not file.name.startswith(".")):
            teams[ROUND_IN_NAME.sub("", file.name.partition(".")[0])].append(file)
    if not teams:
        raise NowcastError(f"--against {path}: it holds no CSV or Parquet files")
    for team, files in teams.items():
        rows = pd.concat([_read(file, team, task_ids) for file in files], ignore_index=True)
        for name, own in rows.groupby("model"):
            yield str(name), own.drop(columns="model")


def deadlines(path: Path) -> dict[date, date]:
    """The day that each round closed, if the path is in a hub's repository."""
    for folder in (path.resolve(), *path.resolve().parents[:3]):
        if (folder / "hub-config" / "tasks.json").is_file():
            hub = Hub.read(folder)
            names = {name for task in hub.tasks for name in task.target_names}
            return {round.origin: round.closes for x in names for round in rounds_of(hub, x)}
    return {}


def _read(file: Path, team: str, task_ids: Mapping[str, str]) -> pd.DataFrame:
    with naming(str(file)):
        table = open_table(file, InputOptions())
        at = {header.lower(): column for column, header in enumerate(table.headers)}
        columns = {}
        for name, spellings in (OUR_COLUMNS if "as_of" in at else HUB_COLUMNS).items():
            if not (found := [at[x] for x in spellings if x in at]):
                raise NowcastError(
                    f"has no column {' or '.join(spellings)}. Give a hub's columns, or as_of, "
                    f"area_code, reference_date, quantile and value; {table.listing()}"
                )
            columns[name] = found[0]
        kept = table.cells(columns["end"]).where(lambda text: text not in MISSING)
        kept &= table.cells(columns["quantile"]).where(lambda text: text not in MISSING)
        for name, value in {"output_type": "quantile", "type": "quantile", **task_ids}.items():
            kept &= table.cells(at[name]).where(value.__eq__) if name in at else True
        table = table.take(kept)
        mark = "," if "," in "".join(table.cells(columns["quantile"]).values) else "."

        def texts(*names: str, default: str) -> np.ndarray | str:
            cells = next((table.cells(at[name]) for name in names if name in at), None)
            return np.array(cells.values, object)[cells.index] if cells else default

        rows = pd.DataFrame(
            {
                "location": texts(table.headers[columns["location"]].lower(), default=""),
                "model": texts("model_id", "model", default=team),
                TARGET: texts(TARGET, default=""),
                **{name: _dates(table, columns[name]) for name in ("origin", "end")},
                **{name: _numbers(table, columns[name], mark) for name in ("quantile", "value")},
            }
        )
        if not (is_level := rows["quantile"].between(0, 1)).all():
            raise table.fault(int(is_level.argmin()), "a quantile's level must lie from 0 to 1")
        return rows.round({"quantile": 6})


def _dates(table: Table, column: int) -> np.ndarray:
    cells = table.cells(column)
    days = np.array([parse_day(text) for text in cells.values], float)[cells.index]
    if np.isnan(days).any():
        row = int(np.isnan(days).argmax())
        raise table.fault(row, f"{quote(cells[row])} is not a date; write it as 2020-12-14")
    return to_datetimes(days)


def _numbers(table: Table, column: int, mark: str) -> np.ndarray:
    cells = table.cells(column)
    texts = pd.Series(cells.values, dtype="str").str.replace(mark, ".")
    values = pd.to_numeric(texts, errors="coerce").to_numpy(float)[cells.index]
    if (wrong := ~np.isfinite(values) & cells.where(lambda text: text not in MISSING)).any():
        row = int(wrong.argmax())
        raise table.fault(row, f"{quote(cells[row])} is not a number")
    return values
