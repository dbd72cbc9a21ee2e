"""The step in which the model learns what areas share."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nowcast_core.data.calendar import to_date
from nowcast_core.models.interface import LagPriors
from nowcast_core.results.draws import learn
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.steps.facts import FitFacts
from nowcast_pipeline.store import learned, tables
from nowcast_pipeline.store.results import Output

LEARNED = "learned"


def run(day: Day) -> Output:
    inputs = day.inputs("lag_priors")
    task = day.marked_task(inputs.read(tables.INCIDENT_HISTORY))
    shared = learn(task, day.model)
    facts = FitFacts(
        warnings=list(shared.warnings),
        headline_date=to_date(task.headline_day),
        step=task.window.step,
        week_ends=task.week_ends,
        max_delay=task.max_delay,
        truth_lag=task.truth_lag,
        measure="rate" if task.triangle.is_rate else "ratio" if task.denominator else "count",
        strata=list(task.strata.keys if task.strata else ()),
        signals=list(task.signals),
    )
    output = inputs.output({tables.LAG_PRIORS: _prior_rows(task.areas, shared.lag_priors)}, facts)
    name = learned.write(day.home, str(day.as_of), shared)
    return inputs.save(replace(output, files=output.files | {LEARNED: name}))


def _prior_rows(areas: tuple[str, ...], priors: LagPriors | None) -> pd.DataFrame:
    if priors is None:
        return pd.DataFrame()
    return pd.DataFrame(
        {
            "area_code": np.repeat(areas, len(priors.lags)),
            "lag": np.tile(priors.lags, len(areas)),
            "alpha": priors.alpha.ravel(),
            "beta": priors.beta.ravel(),
        }
    )
