"""`nowcast inspect` and `nowcast fetch`: the settings that each works with."""

import sys
from datetime import date
from pathlib import Path
from typing import Any

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.cli.inspect import show
from nowcast_pipeline.cli.terminal import Bars, printable
from nowcast_pipeline.ingest.options import InputOptions
from nowcast_pipeline.settings import toml_file
from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.steps.download import INBOX, download
from nowcast_pipeline.steps.raw_snapshots import zoned
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.geography import GeographyFolder
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.warehouse import renew


def inspect(path: Path, home: Home | None, flags: dict[str, Any], rows: bool) -> None:
    saved = toml_file.load(home) if home else Settings()
    settings = toml_file.override(saved, flags)
    geography = GeographyFolder.of(home or Home(Path.cwd()), settings)
    given = {
        name.removeprefix("input."): value for name, value in flags.items() if "input." in name
    }
    options = zoned(settings.model_copy(update={"input": saved.input.changed(given)}))
    try:
        show(path, options, geography and geography.areas, rows)
    except NowcastError as error:
        feed = home and saved.snapshots and (home.path / saved.snapshots).resolve()
        if not feed or path.resolve().is_relative_to(feed):
            raise
        print(printable(f"By this home's description, {error}. On its own:"), file=sys.stderr)
        show(path, InputOptions(**given), geography and geography.areas, rows)


def fetch(
    home: Home, flags: dict[str, Any], source: str | None, first: date | None, last: date | None
) -> None:
    workspace = Workspace.open(home, flags | ({"fetch.source": source} if source else {}), Bars())
    renew(home)
    written = download(workspace, workspace.settings.fetch, first, last)
    folder = workspace.settings.snapshots or INBOX
    if not workspace.feed.files:  # so that run and the schedule need no flags
        home.create()
        toml_file.save(home, workspace.settings.model_copy(update={"snapshots": folder}))
    print(
        printable(
            f"{len(written)} new snapshot{'' if len(written) == 1 else 's'} in {home.path / folder}"
        )
    )
