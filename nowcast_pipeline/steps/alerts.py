"""The step that applies the alert rules to a date's nowcasts."""

import pandas as pd

from nowcast_core.monitoring import alerts
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.steps.facts import AlertsFacts, FitFacts
from nowcast_pipeline.store import tables
from nowcast_pipeline.store.results import Output


def run(day: Day) -> Output:
    inputs, rules = day.inputs("alerts"), day.settings.alerts.rules
    fit = FitFacts.of(inputs.outputs)
    for_counts = [r.name for r in rules if r.weekly_rate is not None and fit.measure == "rate"]
    rules = tuple(rule for rule in rules if rule.name not in for_counts)
    headlines = of_areas = inputs.read(tables.HEADLINES)
    if day.strata:
        headlines = pd.concat([of_areas, inputs.read(tables.TOTAL_HEADLINES)], ignore_index=True)
    population = inputs.read(tables.AREAS).set_index("area_code")["population"]
    seasons = tables.SEASONAL, tables.UNUSUAL
    found = [
        alerts.evaluate(rules, headlines, population, fit.step, *map(inputs.read, seasons)),
        alerts.reporting(inputs.read(tables.CONSISTENCY), of_areas),
    ]
    rows = pd.concat([frame for frame in found if len(frame)] or found, ignore_index=True)
    rows = rows.reindex(columns=[column.name for column in tables.ALERTS.columns[2:]])
    rows["incident"] = alerts.coinciding_incidents(rows["area_code"], inputs.read(tables.INCIDENTS))
    areas = of_areas["area_code"].nunique()
    judged = rows.loc[rows["area_code"].isin(of_areas["area_code"]), "rule"].value_counts()
    unjudged = {r.name: int(areas - judged.get(r.name, 0)) for r in rules if not r.is_seasonal}
    facts = AlertsFacts(
        active={rule: int(n) for rule, n in rows.groupby("rule")["active"].sum().items()},
        unjudged={rule: count for rule, count in unjudged.items() if count},
        without_history=[r.name for r in rules if r.is_seasonal and areas and r.name not in judged],
        for_counts=for_counts,
    )
    return inputs.save(inputs.output({tables.ALERTS: rows}, facts))
