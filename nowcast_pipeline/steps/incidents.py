"""The step that finds the feed's faults, and lists the date's areas."""

import pandas as pd

from nowcast_core.monitoring import incidents
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.steps.facts import IncidentsFacts
from nowcast_pipeline.store import tables
from nowcast_pipeline.store.results import Output


def run(day: Day) -> Output:
    inputs, task, known = day.inputs("incidents"), day.task, day.settings.incidents
    areas = _areas(day)
    names = incidents.area_names(areas)
    found = incidents.scan(task, names)
    history = incidents.amend(found, known.declare, known.dismiss, task.as_of, names)
    current = incidents.current(history, task.as_of)
    frames = {
        tables.INCIDENTS: current,
        tables.INCIDENT_HISTORY: history,
        tables.AREAS: areas,
    }
    details = {
        severity: current.loc[current["severity"] == severity, "detail"].tolist()
        for severity in ("critical", "warning")
    }
    facts = IncidentsFacts(names=day.names_of(task.areas), **details)
    return inputs.save(inputs.output(frames, facts))


def _areas(day: Day) -> pd.DataFrame:
    codes = pd.Index(day.task.areas, name="area_code")
    places = day.places(day.task.areas)
    known = pd.DataFrame() if places is None else places.areas.set_index("area_code")
    areas = known.reindex(codes, columns=[c.name for c in tables.AREAS.columns[1:]]).astype(object)
    from_feed = pd.Series([day.feed.names.get(code, code) for code in codes], codes)
    return (
        areas.fillna({"area_name": from_feed, "region_name": areas["region_code"]})
        .assign(population=day.task.geography.population)
        .reset_index()
    )
