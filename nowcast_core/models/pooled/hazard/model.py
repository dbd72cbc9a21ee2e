"""The hazard model's two steps."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import WEEK
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Shared
from nowcast_core.models.pooled.crossing import groups_of, numbered
from nowcast_core.models.pooled.hazard.arrivals import arrivals
from nowcast_core.models.pooled.hazard.checks import Predictions, lag_priors, predict_each_date
from nowcast_core.models.pooled.hazard.equations import draw_cases
from nowcast_core.models.pooled.hazard.inference.calibration import change_of_habits
from nowcast_core.models.pooled.hazard.inference.errors import Spread, shared_errors
from nowcast_core.models.pooled.hazard.inference.hierarchy import fit_hierarchy
from nowcast_core.models.pooled.hazard.inference.outbreaks import Outbreaks
from nowcast_core.models.pooled.hazard.inference.smoother import Smoother
from nowcast_core.models.pooled.hazard.inference.tier import Tier
from nowcast_core.models.pooled.history import History, short_span
from nowcast_core.models.pooled.margins import draw_count

# No draw strays from its median by more than this on the log scale.
FURTHEST = 5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior(Shared):
    median: Floats  # [area, output], on the log scale
    spread: Spread
    outbreaks: Outbreaks
    shared_errors: Floats  # [parent, output, draw]
    parents: Ints  # [key, area], whose shared errors each area has
    dispersion: float
    predictions: Predictions
    smoother: Smoother


@dataclass(frozen=True)
class Hazard:
    """For feeds in which much is still to arrive. It learns every variance from the data."""

    name: ClassVar[str] = "hazard"
    estimates_unreported: ClassVar[bool] = True

    def learn(self, task: Task) -> Posterior:
        # The matrices are too small to share out, and one thread makes the result repeatable.
        with threadpool_limits(1):
            return fit(task, History.of(task))

    def draw(self, task: Task, shared: Posterior, area: int, rng: np.random.Generator) -> AreaDraws:
        layout, draws = shared.spread.layout, shared.shared_errors.shape[2]
        errors, turns = rng.spawn(2)  # streams of their own, so that a horizon only adds draws
        error = shared.spread.draw(area, draws, errors)
        for parent in shared.parents[:, area]:
            error = error + shared.shared_errors[parent]
        error += shared.outbreaks.draw(area, draws, turns)
        values = np.exp(shared.median[area, :, None] + error.clip(-FURTHEST, FURTHEST))
        intensity = values[layout.is_intensity].astype(float)
        to_come = [
            draw_cases(values[part], shared.dispersion - 1, rng)
            for part in (layout.waiting, layout.is_level)
        ]
        return AreaDraws(
            task.reported[area, :, None] + np.vstack(to_come),
            intensity[1:],
            np.diff(intensity, axis=0) / task.window.step,
            one_step=shared.predictions.of_area(area, len(task.days)),
        )


def fit(task: Task, history: History) -> Posterior:
    history = arrivals(history)
    crossed = groups_of(task)
    tiers, across = fit_hierarchy(history, task.geography, crossed)
    areas = tiers[-1]
    habits = change_of_habits(history, tiers[0].surface.hazard[0])[-history.days :]
    return Posterior(
        lag_priors=lag_priors(task, history, areas.surface.hazard),
        warnings=short_span(task),
        median=_medians(areas).astype(np.float32),
        spread=Spread.of(areas.outputs, habits),
        outbreaks=areas.outputs.outbreaks,
        shared_errors=shared_errors(task, tiers, across, draw_count(task)),
        parents=numbered(np.vstack([areas.parent, crossed[1:]])),
        dispersion=areas.dispersion,
        predictions=predict_each_date(history, across + tiers),
        smoother=Smoother.of(across + tiers),
    )


def _medians(areas: Tier) -> Floats:
    """The intensity is scaled to the mean count of four weeks, whatever the calendar did."""
    layout, level, smooth = areas.outputs.layout, areas.surface.level, areas.surface.intensity
    recent = slice(max(layout.steps - 4 * WEEK, 0), layout.steps)
    intensity = smooth + np.log(np.exp(level - smooth)[:, recent].mean(axis=1, keepdims=True))
    median = np.where(layout.is_level, level[:, layout.time], intensity[:, layout.time])
    median += areas.outputs.outbreaks.shift
    median[:, layout.waiting] = np.log(areas.waiting * areas.due + 1e-12)
    return median
