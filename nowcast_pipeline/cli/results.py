"""`nowcast export` and `nowcast report`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.cli.terminal import Bars, printable, say
from nowcast_pipeline.outputs.export import files, frames
from nowcast_pipeline.outputs.export.hub import writing
from nowcast_pipeline.outputs.export.hub.config import Hub
from nowcast_pipeline.outputs.export.hub.submission import Request, Source, Submission, joined
from nowcast_pipeline.outputs.report.writing import report_page
from nowcast_pipeline.steps.facts import FitFacts, Provenance
from nowcast_pipeline.steps.staleness import warn_if_outdated
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.results import Record, published
from nowcast_pipeline.store.warehouse import Catalogue

SUFFIXES = {".csv": "csv", ".parquet": "parquet", ".xlsx": "xlsx"}


@dataclass(frozen=True)
class Export:
    """The flags that every export takes."""

    model: str | None
    as_of: date | None
    kind: str | None
    output: Path | None
    levels: list[float] | None
    weeks: str | None

    @property
    def named_kind(self) -> str | None:
        """The file's format, if a flag or its name gives one."""
        by_name = SUFFIXES.get(self.output.suffix.lower()) if self.output else None
        return by_name if self.kind in (None, "hubverse") else self.kind


def export(home: Home, asked: Export, totals: bool, draws: bool) -> None:
    if draws and asked.levels:
        raise NowcastError("choose --draws or --quantiles")
    _, _, record = _open(home, asked.model, asked.as_of)
    if totals and FitFacts.of(record.published).measure == "rate":
        raise NowcastError("rates are never added over areas, so leave out --totals")
    levels = asked.levels or list(frames.STORED_LEVELS)
    rows: Iterable[pd.DataFrame]
    if draws:
        rows = _redrawn(home, record).draw_rows(asked.weeks, totals)
    elif asked.weeks or not frames.STORED_LEVELS.keys() >= set(levels):
        rows = [_redrawn(home, record).quantile_rows(asked.weeks, totals, levels)]
    else:
        rows = [frames.stored_quantiles(home, record, totals, levels)]
    if asked.kind == "hubverse":
        axis, quiet = FitFacts.of(record.published).axis, frames.quiet_areas(home, record)
        if quiet and not totals:
            say(f"Left out {', '.join(quiet)}: no recent report.")
        rows = (frames.hubverse(frame[~frame["area_code"].isin(quiet)], axis) for frame in rows)
    files.write(rows, asked.named_kind or "csv", asked.output)
    if asked.output:
        say(f"Wrote {record.model}'s results as of {record.as_of} to {asked.output}.")


def submit(homes: Sequence[Home], asked: Export, request: Request, flags: dict[str, Any]) -> None:
    if strange := [name for name in flags if not name.startswith("hub.")]:
        raise NowcastError(f"--set {strange[0]}: an export takes only the settings of [hub]")
    hub, sources = Hub.read(request.path), []
    for home in homes:
        _, _, record = _open(home, asked.model, asked.as_of)
        settings = Workspace.open(home, flags).settings.hub
        sources.append(Source(_redrawn(home, record), record, settings))
    names: Sequence[str | None] = request.targets or [None]
    # As many homes as targets go in pairs, where their kinds allow it.
    is_paired = len(names) == len(sources)
    parts = [
        Submission.of(request, hub, name, [sources[at], *sources] if is_paired else sources)
        for at, name in enumerate(names)
    ]
    submission, record, rows = parts[0], sources[0].record, joined(parts)
    chosen, output = submission.chosen, asked.output
    for note in dict.fromkeys(note for part in parts for note in part.notes):
        say(note)
    kind = writing.file_format(hub, chosen, asked.named_kind)
    if output and writing.is_folder(output):
        output = writing.path_in(output, chosen, record.model, kind)
        output.parent.mkdir(parents=True, exist_ok=True)
    files.write([writing.typed(rows, hub, kind)], kind, output)
    say(
        f"Wrote {len(rows):,} rows for round {chosen.id}, due on {chosen.closes}"
        f"{f', to {output}' if output else ''}. Horizon 0 ends on {submission.timeline.zero}."
    )


def report(home: Home, model: str | None, as_of: date | None, output: Path | None) -> None:
    workspace, catalogue, record = _open(home, model, as_of)
    if record.as_of not in catalogue.dates(record.model):  # a run was cut off as it published
        catalogue = workspace.refresh_warehouse()
    page = report_page(workspace, catalogue, record)
    if output is None:
        other = "" if record.model == workspace.saved.model else f"-{record.model}"
        other = other.replace(":", "-")
        output = home.path / f"report-{record.as_of}{other}.html" if as_of or other else home.report
    with files.replacing(output) as draft:
        draft.write_text(page, encoding="utf-8")
    print(printable(output))


def _open(home: Home, model: str | None, as_of: date | None) -> tuple[Workspace, Catalogue, Record]:
    catalogue = Catalogue.load(home)
    workspace = Workspace.open(home, {"model": model} if model else {}, Bars())
    record = published(home, workspace.settings.model, as_of)
    warn_if_outdated(workspace, [record.as_of])
    return workspace, catalogue, record


def _redrawn(home: Home, record: Record) -> frames.Redrawn:
    return frames.Redrawn.of(_as_it_ran(home, record).day(record.as_of), record, Bars())


def _as_it_ran(home: Home, record: Record) -> Workspace:
    """The workspace with the flags of the run that made the record."""
    used = Provenance.of(record.published).settings
    flags = {name: used[name] for name in ("max_delay", "holidays", "horizon", "seed", "incidents")}
    flags["truth_lag"] = used.get("truth_lag")  # format 1 did not store it
    return Workspace.open(
        home, flags | {"model": record.model, "models": {record.model: used["options"]}}
    )
