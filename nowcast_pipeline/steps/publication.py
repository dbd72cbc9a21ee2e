"""Make a date's draft what readers see, in one rename, with a record of what it was made from."""

import json
from datetime import date

import pandas as pd

from nowcast_pipeline.steps.day import VERSION, Day, write_frames
from nowcast_pipeline.steps.facts import FitFacts, NowcastsFacts, Provenance
from nowcast_pipeline.steps.graph import DATE_STEPS
from nowcast_pipeline.store import parquet, tables
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.results import Output, Record


def publish(day: Day) -> bool:
    """Publish the draft if it is complete, up to date and new. Returns whether it did."""
    with Record.editing(day.home, day.settings.model, day.as_of) as record:
        if day.outdated(record.draft) or is_published(day.home, record):
            return False
        record.published = record.draft | {Provenance.made_by: _provenance(day, record.draft)}
    return True


def is_published(home: Home, record: Record) -> bool:
    """Whether readers see the record's draft."""
    is_same = all(record.published.get(step) == record.draft.get(step) for step in DATE_STEPS)
    return is_same and record.is_readable(home)


def last_report(home: Home, record: Record) -> date:
    """The latest report that a published date saw."""
    return parquet.read(home, record.files[tables.RESULTS.name])["last_report"].item().date()


def input_hashes(day: Day) -> list[str]:
    """The sha256 of each file that supplies a report in the model's window."""
    return sorted({day.feed.snapshots[report].source.partition(":")[0] for report in day.parts})


def _provenance(day: Day, outputs: dict[str, Output]) -> Output:
    learned, drawn = FitFacts.of(outputs), NowcastsFacts.of(outputs)
    used = {name: value for name, value in day.used.items() if name != "title"}
    warnings = [f"{code}: {text}" for code, texts in drawn.warnings.items() for text in texts]
    settings = json.dumps(used, sort_keys=True, default=str)
    row = {
        "headline_date": learned.headline_date,
        "last_report": max(day.parts),
        "step": learned.step,
        "max_delay": learned.max_delay,
        **learned.model_dump(include={"measure", "strata", "signals"}),
        "seed": day.settings.seed,
        "version": VERSION,
        "settings": settings,
        "inputs": input_hashes(day),
        "failed_areas": sorted(drawn.failed),
        "warnings": learned.warnings + warnings,
    }
    files = write_frames(day, {tables.RESULTS: pd.DataFrame([row])})
    return Provenance(settings=json.loads(settings)).output("", files)
