"""Gather the feed's and the results' records into the warehouse."""

import pandas as pd

from nowcast_core.models.plain.moving_average import MovingAverage
from nowcast_pipeline.store import companions, parquet, tables
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.progress import SILENT, Progress
from nowcast_pipeline.store.received import Feed
from nowcast_pipeline.store.results import Record, recorded
from nowcast_pipeline.store.warehouse import Catalogue


def refresh_warehouse(home: Home, main_model: str, progress: Progress = SILENT) -> Catalogue:
    """Rebuild the views. A table with no model column shows the main model's copy."""
    with home.lock("warehouse"):
        feed = Feed.load(home)
        found: dict[str, dict[tuple[str, ...], str]] = {t.name: {} for t in tables.WAREHOUSE}
        found[tables.RAW_SNAPSHOTS.name]["", ""] = _list_files(home, feed)
        found[tables.LAG_TRIANGLE.name] = {(str(day), ""): p.file for day, p in feed.parts.items()}
        undated = {(str(day), ""): part.traits.undated for day, part in feed.parts.items()}
        found[tables.UNDATED_CASES.name] = {key: name for key, name in undated.items() if name}
        found[tables.SIGNALS.name] = {
            (str(day), "", name): part.file
            for name, companion in companions.stored(home).items()
            for day, part in companion.parts.items()
        }
        baselines: dict[tuple[str, ...], str] = {}
        lost = []
        for model, as_of in sorted(recorded(home), key=lambda r: (r[1], r[0] == main_model)):
            record = Record.load(home, model, as_of)
            is_readable = record.is_readable(home)
            if model == main_model and not is_readable and (record.published or not record.draft):
                lost.append(as_of)
            for table, name in record.files.items() if is_readable else ():
                if table == tables.AREAS.name:
                    found[table]["", ""] = name
                elif table == tables.INCIDENTS.name:
                    found[table][str(as_of), ""] = name
                elif table == tables.BASELINE_SCORES.name:
                    baselines[str(as_of), MovingAverage.name] = name
                elif table in found:
                    found[table][str(as_of), model] = name
        found[tables.BACKTEST_SCORES.name] = baselines | found[tables.BACKTEST_SCORES.name]
        files = {
            table: [[*key[:2], name] for key, name in sorted(names.items())]
            for table, names in found.items()
        }
        home.write_record("lost", lost)
        catalogue = Catalogue(home, files)
        if not catalogue.publish():
            progress.say(
                f"{home.warehouse} is open in another program, so it keeps the old results until "
                "a command is run after it is closed."
            )
    return catalogue


def _list_files(home: Home, feed: Feed) -> str:
    current = {snapshot.source for snapshot in feed.snapshots.values()}
    rows = pd.DataFrame(
        [
            (k.last, k.first, k.name, k.sha256, k.size, k.path, k.identity in current)
            for k in feed.files
        ],
        columns=[column.name for column in tables.RAW_SNAPSHOTS.columns],
    )
    return parquet.write(home, tables.RAW_SNAPSHOTS, "files", rows)
