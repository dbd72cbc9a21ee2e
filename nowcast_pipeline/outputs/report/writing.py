"""The page for a date, from what is published, and where the home keeps it."""

from datetime import date
from pathlib import Path

from nowcast_pipeline.outputs.report.briefing import Briefing
from nowcast_pipeline.outputs.report.feed import Source
from nowcast_pipeline.outputs.report.page import bulletin
from nowcast_pipeline.steps import graph
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store import tables
from nowcast_pipeline.store.home import file_hash, fingerprint
from nowcast_pipeline.store.results import Record, latest_published, published
from nowcast_pipeline.store.warehouse import Catalogue


def report_page(workspace: Workspace, catalogue: Catalogue, record: Record) -> str:
    return bulletin([source(workspace, catalogue, record, "Nowcast")])


def source(workspace: Workspace, catalogue: Catalogue, record: Record, untitled: str) -> Source:
    briefing, geography = Briefing.load(catalogue, record.model, record.as_of), workspace.geography
    codes = set(briefing.places.area_rows)
    boundaries = geography.for_areas(codes).boundaries if geography else None
    return Source(briefing, workspace.settings.title or untitled, boundaries)


def shown_model(workspace: Workspace) -> str:
    """The home's pages show its main model, or the one in use if that has no results."""
    main = workspace.saved.model
    return main if latest_published(workspace.home, main) else workspace.settings.model


def write_report(workspace: Workspace, as_of: date | None = None, force: bool = False) -> Path:
    """report.html for the latest date, and under reports/ for any other, unless up to date."""
    home = workspace.home
    with home.lock("report"):
        latest = published(home, shown_model(workspace), None)
        record = published(home, latest.model, as_of)
        path = home.report if record.as_of == latest.as_of else home.reports / f"{as_of}.html"
        catalogue = workspace.refresh_warehouse()
        key = _key(workspace, catalogue, record)
        pages, name = home.read_record("pages", {}), home.name_of(path)
        if force or not path.exists() or pages.get(name) != [key, file_hash(path)]:
            home.write(path, report_page(workspace, catalogue, record).encode())
            home.write_record("pages", pages | {name: [key, file_hash(path)]})
    return path


def is_page_due(workspace: Workspace) -> bool:
    """Whether report.html shows something other than what is now published."""
    home = workspace.home
    if (latest := latest_published(home, shown_model(workspace))) is None:
        return False
    files = home.read_record("warehouse", {}).get("files")
    if not files or not home.report.exists():
        return True
    made = home.read_record("pages", {}).get(home.name_of(home.report))
    return made != [_key(workspace, Catalogue(home, files), latest), file_hash(home.report)]


def _key(workspace: Workspace, catalogue: Catalogue, record: Record) -> str:
    shown, geography = catalogue.as_of(record.model, record.as_of).files, workspace.geography
    del shown[tables.RAW_SNAPSHOTS.name]  # which lists later files too
    code = graph.version("report", workspace.settings)
    title = workspace.settings.title
    return fingerprint(code, record.model, shown, title, geography and geography.key)
