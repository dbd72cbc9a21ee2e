"""Read and write nowcast.toml, and lay a command's flags over it."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel, ValidationError
from tomlkit.items import Table

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest.files.encoding import decode
from nowcast_pipeline.settings.schema import Settings, explain
from nowcast_pipeline.store.home import Home

HEADING = "Settings of this nowcast home. A line that starts with # shows one that is not set."
# Rarely needed, so the file lists them only once they are set.
QUIET_SECTIONS = ("input", "fetch")


def load(home: Home) -> Settings:
    """The home's settings; the defaults where it has none."""
    try:
        return _validate(tomllib.loads(_text(home)), f"{home.settings}: ")
    except tomllib.TOMLDecodeError as error:
        raise NowcastError(f"{home.settings} is not valid TOML: {error}") from error


def load_for_notices(home: Home) -> Settings:
    """The settings or, if they have a mistake, just enough of them to tell somebody so."""
    with suppress(NowcastError):
        return load(home)
    found: dict[str, Any] = {}
    for key, rest in re.findall(r"(?ms)^\s*(title|notify|events)(?=(\s*=.*))", _text(home)):
        for lines in accumulate(rest.splitlines(keepends=True)):  # a list may take several
            with suppress(tomllib.TOMLDecodeError):
                found.setdefault(key, tomllib.loads(key + lines)[key])
                break
    return _validate({"title": found.pop("title", None), "alerts": found}, f"{home.settings}: ")


def override(settings: Settings, flags: Mapping[str, Any]) -> Settings:
    """The settings with the flags' values, given by dotted name such as input.area_type."""
    values = settings.model_dump()
    for name, value in flags.items():
        *sections, key = name.split(".")
        table = values
        for section in sections:
            if table.get(section) is None:
                table[section] = {}
            table = table[section]
            if not isinstance(table, dict):
                raise NowcastError(f"{name}: there is no such setting")
        table[key] = value
    return _validate(values, "")


def save(home: Home, settings: Settings) -> None:
    """Write what differs from the file, keeping the user's comments and order."""
    values = _plain(_relative_paths(home, settings))
    if home.settings.exists():
        document = tomlkit.parse(_text(home))
        if not _update(document, _plain(load(home)), values):
            return
    else:
        document = tomlkit.document()
        document.add(tomlkit.comment(HEADING)).add(tomlkit.nl())
        _describe(document, settings, values)
    home.write(home.settings, tomlkit.dumps(document).encode())


def _text(home: Home) -> str:
    data = home.settings.read_bytes() if home.settings.exists() else b""
    try:
        return bytes(decode(data, None).utf8).decode() if data.strip() else ""
    except NowcastError as error:
        raise NowcastError(f"{home.settings} is not Unicode text; save it as UTF-8") from error


def _validate(values: dict[str, Any], source: str) -> Settings:
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        raise NowcastError(source + explain(error)) from None


def _plain(settings: Settings) -> dict[str, Any]:
    return settings.model_dump(mode="json", exclude_none=True)


def _relative_paths(home: Home, settings: Settings) -> Settings:
    """Make paths inside the home relative, so that they move with it."""

    def relative(path: Path | None) -> Path | None:
        return Path(home.name_of(path)) if path else None

    return settings.model_copy(
        update={name: relative(getattr(settings, name)) for name in ("snapshots", "geography")}
    )


def _update(table: Any, old: dict[str, Any], new: dict[str, Any]) -> bool:
    changed = {name: value for name, value in new.items() if old.get(name) != value}
    for name, value in changed.items():
        if isinstance(value, dict):
            _update(table.setdefault(name, {}), old.get(name, {}), value)
        else:
            table[name] = value
    return bool(changed)


def _describe(
    table: tomlkit.TOMLDocument | Table,
    section: BaseModel,
    values: dict[str, Any],
    quiet: bool = False,
) -> None:
    for name, field in type(section).model_fields.items():
        value, written = getattr(section, name), values.get(name)
        if isinstance(value, BaseModel):
            inner = tomlkit.table()
            _describe(inner, value, values[name], name in QUIET_SECTIONS)
            table.add(name, inner)
        elif quiet and value == field.default:
            continue
        elif written is None or (written in ([], {}) and value == field.default):
            if name != "models":
                table.add(tomlkit.comment(f"{name} =  # {field.description}"))
        else:
            item = tomlkit.item(written)
            if not isinstance(written, list | dict):
                item.comment(field.description or "")
            table.add(name, item)
