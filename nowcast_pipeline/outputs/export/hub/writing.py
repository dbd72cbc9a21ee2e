"""A submission's file: its name, its format and its columns' types."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.outputs.export.hub.config import Hub, dates_among
from nowcast_pipeline.outputs.export.hub.outputs import ID, VALUE
from nowcast_pipeline.outputs.export.hub.rounds import ChosenRound

FORMATS = ("csv", "parquet")
MODEL_ID = re.compile(r"[A-Za-z0-9_+]+-[A-Za-z0-9_+]+")  # team-model
ALL_MODELS = "model-output"


def file_format(hub: Hub, chosen: ChosenRound, wanted: str | None) -> str:
    accepted: Sequence[object] = chosen.round.file_format or hub.file_format or FORMATS
    possible = [kind for kind in FORMATS if kind in accepted]
    if not possible or (wanted and wanted not in possible):
        advice = f"give --format {possible[0]}" if possible else "nowcast writes csv or parquet"
        raise NowcastError(f"the hub takes {' or '.join(map(str, accepted))} files; {advice}")
    return wanted or possible[0]


def is_folder(output: Path) -> bool:
    return output.is_dir() or not (output.suffix or output.exists())


def path_in(folder: Path, chosen: ChosenRound, model: str, kind: str) -> Path:
    """A hub wants ROUND-TEAM-MODEL.csv in a folder named TEAM-MODEL."""
    name = folder.resolve().name
    if name == ALL_MODELS or not MODEL_ID.fullmatch(name):
        model_id = "nowcast-" + re.sub(r"\W", "_", model.rpartition(":")[2], flags=re.ASCII)
        folder, name = folder / model_id if name == ALL_MODELS else folder, model_id
    if "/" in chosen.id or "\\" in chosen.id:
        raise NowcastError(f"the round {chosen.id!r} cannot name a file; give -o a file")
    return folder / f"{chosen.id}-{name}.{kind}"


def typed(rows: pd.DataFrame, hub: Hub, kind: str) -> pd.DataFrame:
    """The rows with the column types of the whole hub, which a Parquet file must have."""
    ids = rows[ID].map(lambda id: id if isinstance(id, str) else f"{id:.10g}", na_action="ignore")
    ids = ids.astype("str")
    if kind == "csv":
        return rows.assign(**{ID: ids}).astype(object).fillna("NA").astype({VALUE: float})
    columns = {}
    for name in rows.columns[:-3]:
        values = [value for task in hub.tasks for value in task.allowed(name)]
        if values and len(dates_among(values)) == len(values) and isinstance(values[0], str):
            columns[name] = pd.to_datetime(rows[name])
        else:
            columns[name] = rows[name].astype(_type_of(values))
    outputs = [item for task in hub.tasks for item in task.output_type.items()]
    id_values = [value for _, rules in outputs for value in rules.ids.allowed]
    id_values += [
        1 if rules.samples.type == "integer" else "" for name, rules in outputs if name == "sample"
    ]
    stated = {"character": "str", "double": "float64", "integer": "Int32"}
    id_type = stated.get(hub.output_type_id_datatype) or _type_of(id_values)
    columns[ID] = ids if id_type == "str" else pd.to_numeric(ids).astype(id_type)
    is_whole = all(rules.value.type == "integer" for _, rules in outputs)
    return rows.assign(**columns).astype({VALUE: "int32" if is_whole else "float64"})


def _type_of(values: list[object]) -> str:
    kinds = set(map(type, values))
    return "str" if str in kinds or not kinds else "float64" if float in kinds else "Int32"
