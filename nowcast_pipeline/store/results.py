"""The record of one model's results on one as-of date.

Steps write to its draft. Readers see only what is published, and the draft is published whole.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.store.home import Home


@dataclass(frozen=True)
class Output:
    """What one step made."""

    key: str  # a fingerprint of all that it was made from
    files: dict[str, str]  # by table
    stored_facts: dict[str, Any]  # as JSON; the classes in steps/facts.py read and write it


@dataclass
class Record:
    model: str
    as_of: date
    draft: dict[str, Output] = field(default_factory=dict)  # by step
    published: dict[str, Output] = field(default_factory=dict)

    @classmethod
    def load(cls, home: Home, model: str, as_of: date) -> "Record":
        stored = home.read_record(_name(model, as_of), {})
        outputs = {
            stage: {step: Output(o["key"], o["files"], o["facts"]) for step, o in steps.items()}
            for stage, steps in stored.items()
        }
        return cls(model, as_of, **outputs)

    @classmethod
    @contextmanager
    def editing(cls, home: Home, model: str, as_of: date) -> Iterator["Record"]:
        with home.lock("records"):
            record = cls.load(home, model, as_of)
            yield record
            stages = {"draft": record.draft, "published": record.published}
            home.write_record(
                _name(model, as_of),
                {
                    stage: {
                        step: {"key": o.key, "files": o.files, "facts": o.stored_facts}
                        for step, o in steps.items()
                    }
                    for stage, steps in stages.items()
                },
            )

    @staticmethod
    def path(home: Home, model: str, as_of: date) -> Path:
        return home.record_path(_name(model, as_of))

    @property
    def files(self) -> dict[str, str]:
        """The published file of each table."""
        return {table: name for o in self.published.values() for table, name in o.files.items()}

    def is_readable(self, home: Home) -> bool:
        return bool(self.published) and home.holds(self.files.values())


def recorded(home: Home, model: str = "*") -> list[tuple[str, date]]:
    """Each model and as-of date that has a record, by date."""
    paths = (home.path / "index" / "results").glob(f"{quote(model, safe='*')}/????-??-??.json")
    found = sorted((date.fromisoformat(path.stem), unquote(path.parent.name)) for path in paths)
    return [(name, as_of) for as_of, name in found]


def latest_published(home: Home, model: str) -> Record | None:
    records = (Record.load(home, *found) for found in reversed(recorded(home, model)))
    return next((record for record in records if record.is_readable(home)), None)


def published(home: Home, model: str, as_of: date | None) -> Record:
    """A date's results, by default the latest, or an error that says what there is."""
    latest = latest_published(home, model)
    if latest is None:
        others = sorted({name for name, _ in recorded(home)} - {model})
        hint = f"it has {', '.join(others)}" if others else "start with nowcast run SNAPSHOTS"
        raise NowcastError(f"{home.path} has no results of the model {model}; {hint}")
    record = latest if as_of is None else Record.load(home, model, as_of)
    if not record.is_readable(home):
        raise NowcastError(
            f"{home.path} has no results of {model} for {as_of} (its latest are for "
            f"{latest.as_of}); make them with nowcast run --as-of {as_of}"
        )
    return record


def _name(model: str, as_of: date) -> str:
    """Quoted, since the name of a user's model has a colon, which Windows refuses."""
    return f"results/{quote(model)}/{as_of}"
