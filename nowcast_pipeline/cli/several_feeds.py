"""One bulletin of several homes, and the commands that make one from a file of several diseases."""

import os
import re
import shlex
from datetime import date
from pathlib import Path

import tomlkit

from nowcast_pipeline.cli.terminal import Bars, printable
from nowcast_pipeline.outputs.export import files
from nowcast_pipeline.outputs.report.page import bulletin
from nowcast_pipeline.outputs.report.writing import source
from nowcast_pipeline.steps.staleness import warn_if_outdated
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.results import published
from nowcast_pipeline.store.warehouse import Catalogue

BULLETIN = Path("bulletin.html")
MOST_FEEDS = 12
CARRIED_OVER = {"model", "max_delay", "truth_lag", "horizon", "holidays"}


def report(homes: list[Home], model: str | None, as_of: date | None, output: Path | None) -> None:
    """Feeds come out on different days, so each is shown as it last stood by `as_of`."""
    sources = []
    for home in homes:
        catalogue = Catalogue.load(home)
        workspace = Workspace.open(home, {"model": model} if model else {}, Bars())
        chosen = workspace.settings.model
        day = as_of and max((x for x in catalogue.dates(chosen) if x <= as_of), default=as_of)
        record = published(home, chosen, day)
        warn_if_outdated(workspace, [record.as_of])
        if record.as_of not in catalogue.dates(chosen):  # a run was cut off as it published
            catalogue = workspace.refresh_warehouse()
        sources.append(source(workspace, catalogue, record, home.path.name))
    page = bulletin(sources)
    with files.replacing(output or BULLETIN) as draft:
        draft.write_text(page, encoding="utf-8")
    print(printable(output or BULLETIN.resolve()))


def commands_for_each(workspace: Workspace, as_of: date) -> list[str]:
    """A run for each thing that the file counts, with this home's settings, and their bulletin."""
    home, settings, snapshot = workspace.home, workspace.settings, workspace.feed.latest(as_of)
    conditions = snapshot.measure_conditions[:MOST_FEEDS] if snapshot else ()
    if not conditions:
        return []
    shared = [_short(home.path / (settings.snapshots or "inbox"))]
    if settings.geography:
        shared += ["--geography", _short(home.path / settings.geography)]
    for name, value in settings.model_dump(include=CARRIED_OVER, exclude_defaults=True).items():
        shared += [f"--{name.replace('_', '-')}", str(value)]
    reading = settings.input.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
    for condition in reading.pop("where", ()):
        shared += ["--where", condition]
    for name, value in reading.items():
        shared += ["--set", f"input.{name}={_setting(value)}"]
    runs, homes = [], list[str]()
    for condition in conditions:
        title = condition.partition("=")[2]
        slug = re.sub(r"\W+", "-", title.lower()).strip("-")
        folder = f"{_short(home.path)}-{slug}"
        folder += f"-{len(homes) + 1}" if folder in homes else ""
        homes.append(folder)
        own = ["--where", condition, "--home", folder, "--set", f"title={_setting(title)}"]
        runs.append(["run", *shared, *own])
    runs.append(["report", *(word for folder in homes for word in ("--home", folder))])
    return ["For one bulletin on them all:", *(f"  nowcast {shlex.join(run)}" for run in runs)]


def _setting(value: object) -> str:
    """As --set reads it."""
    is_plain = isinstance(value, str) and not value.startswith(("[", "{", '"'))
    return str(value) if is_plain else tomlkit.item([value]).as_string()[1:-1]


def _short(path: Path) -> str:
    path = Path(os.path.normpath(path))
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
