"""The step that applies the alert rules to a date's nowcasts."""

import pandas as pd

from nowcast_core.monitoring import alerts
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.steps.facts import AlertsFacts, FitFacts
from nowcast_pipeline.store import tables
from nowcast_pipeline.store.results import Output


def run(day: Day) -> Output:
    inputs, rules = day.inputs("alerts"), day.settings.alerts.rules
    headlines = inputs.read(tables.HEADLINES)
    population = inputs.read(tables.AREAS).set_index("area_code")["population"]
    found = [
        alerts.evaluate(rules, headlines, population, FitFacts.of(inputs.outputs).step),
        alerts.reporting(inputs.read(tables.CONSISTENCY), headlines),
    ]
    rows = pd.concat([frame for frame in found if len(frame)] or found, ignore_index=True)
    rows = rows.reindex(columns=[column.name for column in tables.ALERTS.columns[2:]])
    rows["incident"] = alerts.coinciding_incidents(rows["area_code"], inputs.read(tables.INCIDENTS))
    areas, judged = headlines["area_code"].nunique(), rows["rule"].value_counts()
    unjudged = {rule.name: int(areas - judged.get(rule.name, 0)) for rule in rules}
    facts = AlertsFacts(
        active={rule: int(n) for rule, n in rows.groupby("rule")["active"].sum().items()},
        unjudged={rule: count for rule, count in unjudged.items() if count},
    )
    return inputs.save(inputs.output({tables.ALERTS: rows}, facts))
