"""Match each of a hub's locations to an area, a region or the feed's total."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Bools, Floats
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.results.draws import WHOLE_FEED, Totals
from nowcast_core.results.periods import Periods
from nowcast_pipeline.ingest.feed import read_file
from nowcast_pipeline.ingest.listing import SourceFile
from nowcast_pipeline.outputs.export.frames import Redrawn
from nowcast_pipeline.outputs.export.hub.check import some
from nowcast_pipeline.outputs.export.hub.config import HORIZON, LOCATION, ModelTask
from nowcast_pipeline.outputs.export.hub.measures import Measure
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.store import parquet, tables
from nowcast_pipeline.store.results import Record


@dataclass(frozen=True, eq=False)
class Locations:
    column: str  # the task id that lists them
    draws: dict[str, Floats]  # [period, draw] for each of the hub's locations that has results
    members: dict[str, Bools]  # [area] for each of those
    notes: list[str]
    advice: str  # on those that have none

    @classmethod
    def of(
        cls,
        tasks: Sequence[ModelTask],
        redrawn: Redrawn,
        record: Record,
        periods: Periods,
        total: str | None,
        measure: Measure,
    ) -> "Locations":
        """A hub that asks for no locations gets the whole feed, as WHOLE_FEED."""
        task = redrawn.task
        places = _drawn(redrawn, periods, measure)
        whole = places.get(WHOLE_FEED)
        areas = parquet.read(redrawn.day.home, record.files[tables.AREAS.name])
        names = dict(zip(areas["region_code"].dropna(), areas["region_name"].dropna(), strict=True))
        names |= dict(zip(areas["area_code"], areas["area_name"], strict=True))
        column = _column(tasks, names)
        asked = list(dict.fromkeys(str(place) for one in tasks for place in one.allowed(column)))
        matched = match(asked, names)
        unused = [code for code in task.areas if code not in matched.values()]
        if total is not None and total not in asked:
            raise NowcastError(f"--hub-total {total}: the hub has no such location")
        has_departed = match(asked, dict.fromkeys(task.departed, ""))  # so the sum falls short
        if not asked:
            total = WHOLE_FEED
        elif total is None and len(matched) < len(asked) and not has_departed:
            total = national(asked, matched, _feed_totals(redrawn.day), bool(unused))

        draws = {place: places[code] for place, code in matched.items() if code in places}
        notes, advice = [], "the results have no area or region of that code or name"
        if task.departed:
            notes.append(f"Left out the feed's {some(list(task.departed))}: no recent reports.")
        if total is None:
            advice += "; if one is the sum of all areas, name it with --hub-total"
        elif whole is None:
            advice = "an area's model failed, or the areas cannot be added, so there is no total"
        else:
            draws[total], matched[total] = whole, WHOLE_FEED
            notes.append(f"Location {total} is the sum of all {len(task.areas)} areas.")
        if asked and unused:
            notes.append(f"The hub has no location for the feed's {some(unused)}.")
        held = Totals(task).members | {
            code: np.arange(len(task.areas)) == area for area, code in enumerate(task.areas)
        }
        return cls(column, draws, {place: held[matched[place]] for place in draws}, notes, advice)

    def populations(self, task: Task, listed: Mapping[str, float]) -> dict[str, float]:
        """Of those that have one: as listed, or else the sum of the geography's."""
        found = {
            place: listed[code]
            for place, code in match(list(self.draws), dict.fromkeys(listed, "")).items()
        }
        summed = {
            x: float(task.geography.population[areas].sum()) for x, areas in self.members.items()
        }
        return {place: size for place, size in (*summed.items(), *found.items()) if size > 0}


def _column(tasks: Sequence[ModelTask], names: Mapping[str, str]) -> str:
    """In a hub without locations, a task id such as region or age_group may list the areas."""
    if any(task.allowed(LOCATION) for task in tasks):
        return LOCATION
    matches = {
        name: len(match(list(map(str, values.allowed)), names))
        for task in tasks
        for name, values in task.task_ids.items()
        if name != HORIZON
    }
    return max(matches, key=matches.__getitem__) if max(matches.values()) > 1 else LOCATION


def _drawn(redrawn: Redrawn, periods: Periods, measure: Measure) -> dict[str, Floats]:
    """The draws of each area and total, in the hub's unit."""
    drawn = list(redrawn.areas())
    series = dict([*periods.of_totals(drawn), *periods.of_areas(drawn)])
    if not all(measure.target in found for found in series.values()):
        raise NowcastError(f"a {measure.target} for each day cannot be summed into the hub's weeks")
    return {code: found[measure.target] * measure.factor for code, found in series.items()}


def _feed_totals(day: Day) -> Sequence[str]:
    """The codes that the newest file gives to totals, whose rows the reader leaves out."""
    kept = day.feed.file_of(day.feed.snapshots[max(day.parts)])
    file = SourceFile(day.home.path / kept.path, kept.name, kept.named_date)
    with suppress(NowcastError, OSError):
        return read_file(file, day.settings.input, day.geography and day.geography.areas).totals
    return ()


def match(locations: Sequence[str], names: Mapping[str, str]) -> dict[str, str]:
    """Each location's code among `names`: by code, or else by name.

    Letter case and leading zeros do not matter.

    >>> match(["US", "01", "Bronx"], {"1": "Alabama", "BX": "BRONX"})
    {'01': '1', 'Bronx': 'BX'}
    """
    codes = {_folded(name): code for code, name in names.items()}
    codes |= {_folded(code): code for code in names}
    found = {place: place if place in names else codes.get(_folded(place)) for place in locations}
    return {place: code for place, code in found.items() if code is not None}


def national(
    locations: Sequence[str],
    matched: Collection[str],
    feed_totals: Sequence[str],
    has_other_areas: bool,
) -> str | None:
    """The location that is the sum of all the feed's areas, if that is certain.

    It is, if the feed itself has one total and calls it so. It is too if the feed's areas are
    just the other locations, and their codes share a form that this one lacks.

    >>> national(["US", "01", "02"], ["01", "02"], [], has_other_areas=False)
    'US'
    >>> national(["US", "01", "02"], ["01", "02"], [], has_other_areas=True)
    >>> national(["AT", "BE", "CZ"], ["BE", "CZ"], [], has_other_areas=False)
    """
    unmatched = [place for place in locations if place not in matched]
    if len(feed_totals) == 1 and (named := match(unmatched, {feed_totals[0]: ""})):
        return next(iter(named))
    forms = {_form(place) for place in matched}
    if len(unmatched) == 1 and len(matched) > 1 and len(forms) == 1 and not has_other_areas:
        return None if _form(unmatched[0]) in forms else unmatched[0]
    return None


def _folded(code: str) -> str:
    return str(int(code)) if code.isdecimal() else code.strip().casefold()


def _form(code: str) -> str:
    return re.sub(r"\d", "9", re.sub(r"[^\W\d]", "A", code))
