"""The step that turns a date's nowcasts into growth, trends and R."""

import pandas as pd

from nowcast_core.data.calendar import to_day
from nowcast_core.monitoring.trend import trend_table
from nowcast_core.reproduction.growth import reproduction_table
from nowcast_core.results.summary import points_of
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.steps.facts import FitFacts, ReproductionFacts
from nowcast_pipeline.store import tables
from nowcast_pipeline.store.positivity import keep_tests
from nowcast_pipeline.store.results import Output


def run(day: Day) -> Output:
    inputs, settings = day.inputs("reproduction"), day.settings.reproduction
    headlines = inputs.read(tables.HEADLINES)
    growth = headlines[headlines["target"] == "growth"]
    facts = FitFacts.of(inputs.outputs)
    headline = str(facts.headline_date)
    rows = reproduction_table(
        points_of(growth),
        growth["area_code"].tolist(),
        to_day(headline),
        settings.generation,
        day.tests,
    )
    if settings.tests is not None:
        keep_tests(day.home, settings.tests)
    blank = int(rows["r"].isna().sum())
    areas, totals = inputs.read(tables.AREA_TRENDS), inputs.read(tables.TOTAL_TRENDS)
    figures = pd.concat([areas.assign(summed=False), totals.assign(summed=True)], ignore_index=True)
    trends = trend_table(figures, settings.generation, facts.axis.is_daily)
    frames = {tables.REPRODUCTION: rows, tables.TRENDS: trends.assign(reference_date=headline)}
    return inputs.save(inputs.output(frames, ReproductionFacts(blank=blank)))
