"""The hazard model's two steps."""

from collections.abc import Sequence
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
        count, intensity = draw_paths(task, shared, np.array([area]), [rng])
        return area_draws(task, shared, area, count[0], intensity[0])


def draw_paths(
    task: Task, shared: Posterior, areas: Ints, streams: Sequence[np.random.Generator]
) -> tuple[Floats, Floats]:
    """[area, day, draw] The counts, and the intensity from one step before them."""
    layout, draws = shared.spread.layout, shared.shared_errors.shape[2]

    def own_errors(area: int, rng: np.random.Generator) -> Floats:
        errors, turns = rng.spawn(2)  # streams of their own, so that a horizon only adds draws
        return shared.spread.draw(area, draws, errors) + shared.outbreaks.draw(area, draws, turns)

    error = np.stack([*map(own_errors, areas, streams)])
    for parents in shared.parents[:, areas]:
        error += shared.shared_errors[parents]
    values = np.exp(shared.median[areas, :, None] + error.clip(-FURTHEST, FURTHEST))
    batch = shared.dispersion - 1
    to_come = [
        np.stack([draw_cases(mean, batch, rng) for mean, rng in zip(means, streams, strict=True)])
        for means in (values[:, layout.waiting], values[:, layout.is_level])
    ]
    count = task.reported[areas, :, None] + np.hstack(to_come)
    return count, values[:, layout.is_intensity].astype(float)


def area_draws(
    task: Task, shared: Posterior, area: int, count: Floats, intensity: Floats
) -> AreaDraws:
    """From one area's part of `draw_paths`."""
    drift = (intensity[1:] - intensity[:-1]) / task.window.step
    one_step = shared.predictions.of_area(area, len(task.days))
    return AreaDraws(count, intensity[1:], drift, one_step=one_step)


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
