"""Keep what a model learned between its two steps, as plain arrays and never as code."""

import io
import json
import typing
import zipfile
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from nowcast_core.models.interface import Model, Shared
from nowcast_pipeline.store.home import Home

OUTLINE = "outline.json"


def write(home: Home, stem: str, shared: Shared) -> str:
    arrays: dict[str, np.ndarray] = {}
    outline = _flatten(shared, "shared", arrays)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:  # ZipInfo's fixed date keeps the bytes repeatable
        archive.writestr(zipfile.ZipInfo(OUTLINE), json.dumps(outline))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return home.put("learned", stem, ".zip", buffer.getvalue())


def read(home: Home, name: str, model: Model) -> Shared:
    with zipfile.ZipFile(home.path / name) as archive:
        outline = json.loads(archive.read(OUTLINE))
        return _rebuild(outline, typing.get_type_hints(model.learn)["return"] | Shared, archive)


def _flatten(value: Any, name: str, arrays: dict[str, np.ndarray]) -> Any:
    if is_dataclass(value):
        inner = {
            f.name: _flatten(getattr(value, f.name), f"{name}.{f.name}", arrays)
            for f in fields(value)
        }
        return {"fields": inner}
    if isinstance(value, np.ndarray | np.generic):
        arrays[name] = np.asarray(value)
        return {"array": name}
    if isinstance(value, tuple):
        return [_flatten(item, f"{name}.{i}", arrays) for i, item in enumerate(value)]
    return value


def _rebuild(outline: Any, hint: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(outline, list):
        return tuple(_rebuild(item, hint, archive) for item in outline)
    if not isinstance(outline, dict):
        return outline
    if "array" in outline:
        with archive.open(outline["array"]) as member:
            array = np.lib.format.read_array(member, allow_pickle=False)
        return array if array.ndim else array[()]
    names = outline["fields"].keys()
    kind = next(kind for kind in _classes(hint) if {f.name for f in fields(kind)} == names)
    hints = typing.get_type_hints(kind)
    return kind(**{key: _rebuild(v, hints[key], archive) for key, v in outline["fields"].items()})


def _classes(hint: Any) -> list[Any]:
    """The dataclasses in a hint such as tuple[A, B] | None."""
    if is_dataclass(hint):
        return [hint]
    return [kind for inner in typing.get_args(hint) for kind in _classes(inner)]
