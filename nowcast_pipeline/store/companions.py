"""The feeds that a home keeps beside its own: each signal, and the denominator.

Each has its own records, under index/companions/NAME/, and shares raw/ and data/ with the feed.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import partial

from nowcast_core.data.calendar import to_date
from nowcast_core.data.companions import first_reference, with_denominator, with_signals
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.settings.signals import DENOMINATOR
from nowcast_pipeline.store import triangle
from nowcast_pipeline.store.home import COMPANIONS, Home
from nowcast_pipeline.store.received import Feed


def names(settings: Settings) -> list[str]:
    has_denominator = settings.input.denominator_column not in (None, "none")
    return [*sorted(settings.signals), *[DENOMINATOR] * has_denominator]


def home_of(home: Home, name: str) -> Home:
    return replace(home, companion=name)


def load(home: Home, settings: Settings) -> dict[str, Feed]:
    return {name: Feed.load(home_of(home, name)) for name in names(settings)}


def stored(home: Home) -> dict[str, Feed]:
    """All that the home holds, whether or not the settings still name them."""
    folders = sorted((home.path / "index" / COMPANIONS).glob("*/"))
    return {folder.name: Feed.load(home_of(home, folder.name)) for folder in folders}


def keys(feeds: Mapping[str, Feed], as_of: date) -> dict[str, str | None]:
    """What identifies each one's reports up to that date."""
    built = {name: feed.built_through(as_of) for name, feed in feeds.items()}
    return {name: feeds[name].parts[days[-1]].key if days else None for name, days in built.items()}


def added_to(task: Task, home: Home, feeds: Mapping[str, Feed]) -> Task:
    first, as_of = to_date(first_reference(task)), to_date(task.as_of)
    recent = {
        name: triangle.load(home, feed.parts_between(first, as_of), first)
        for name, feed in feeds.items()
    }
    archives = {name: partial(triangle.load_latest, home, feeds[name], as_of) for name in recent}
    if DENOMINATOR in recent:
        if (denominator := recent.pop(DENOMINATOR)) is None:
            raise NowcastError(f"input.denominator_column has no counts from {first} to {as_of}")
        task = with_denominator(task, denominator, archives[DENOMINATOR])
    return with_signals(task, recent, archives)
