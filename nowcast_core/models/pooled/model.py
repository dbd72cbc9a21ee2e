"""The default model: the hazard model and the revision model, pooled count by count.

For each area and date, H and R are the two models' quantile functions of log(count + 2), d is the
distance between their medians, and f is the share of recent revision that was downward:

    odds = (sd of R / sd of H)² · prior odds / (1 + (d / (4 sd of R))⁴)
    w = (1 − 2f) · odds / (1 + odds)
    Q = w H + (1 − w) R, with its variance raised by w (1 − w) d²

Each model's spread is scaled by its own past errors on this feed, so the first factor weighs them
by their record, as in Bates and Granger, "The combination of forecasts". The hazard model gains by
smoothing away counting noise and by knowing the calendar, so its prior odds rise with that noise,
and on daily data. It takes every revision for an arrival, so it has no weight where half are falls.

The draws keep both models' dependence over areas and dates. The intensity and the forecast are the
hazard model's, moved to agree with the pooled counts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import to_date
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Diagnostic, Shared
from nowcast_core.models.plain.chain_ladder import ChainLadder
from nowcast_core.models.pooled import margins
from nowcast_core.models.pooled.hazard import model as hazard
from nowcast_core.models.pooled.history import History
from nowcast_core.models.pooled.revision import model as revision
from nowcast_core.models.unreported import with_unreported_cells

# These three were tuned on the benchmarks, and are not learned from the feed.
# On weekly data the prior odds are even where Poisson noise is this share of the count.
EVEN_NOISE = 0.01
# On daily data they are this many times as high.
DAILY_ODDS = 20.0
# The odds halve where the hazard model's median is this many of the revision model's standard
# deviations away, and fall fast beyond: the feed has never been revised like that.
UNSUPPORTED_SDS = 4.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior(Shared):
    hazard: hazard.Posterior
    revision: revision.Posterior
    reported_days: Ints  # [area], how many of the task's days it takes to reach the last covered


@dataclass(frozen=True)
class Pooled:
    """It has no options. If the fit fails, it warns and gives the chain ladder's results."""

    name: ClassVar[str] = "pooled"
    estimates_unreported: ClassVar[bool] = True
    joins_forecast: ClassVar[bool] = True

    def learn(self, task: Task) -> Posterior | Shared:
        try:
            return self._fit(task)
        except Exception as error:  # a plain answer is better than none
            warning = (
                f"the default model could not be fitted ({type(error).__name__}: {error}), so "
                f"these are the results of {ChainLadder.name}. Please report this"
            )
            return Shared(warnings=(warning, *ChainLadder().learn(task).warnings))

    def _fit(self, task: Task) -> Posterior:
        with threadpool_limits(1):  # as in the hazard model
            history = History.of(task)
            arrivals = hazard.fit(task, history)
            covered = history.updated_lag[:, -history.days :] >= 0
            return Posterior(
                lag_priors=arrivals.lag_priors,
                warnings=arrivals.warnings,
                hazard=replace(arrivals, lag_priors=None),
                revision=revision.fit(task, history),
                reported_days=(covered * np.arange(1, history.days + 1)).max(axis=1),
            )

    def draw(self, task: Task, shared: Shared, area: int, rng: np.random.Generator) -> AreaDraws:
        return self.draw_batch(task, shared, np.array([area]), [rng])[0]

    def draw_batch(
        self, task: Task, shared: Shared, areas: Ints, streams: Sequence[np.random.Generator]
    ) -> list[AreaDraws]:
        if not isinstance(shared, Posterior):
            return [
                with_unreported_cells(task, area, ChainLadder().draw(task, shared, area, rng))
                for area, rng in zip(areas, streams, strict=True)
            ]
        drawn: dict[int, AreaDraws] = {}
        for days in np.unique(shared.reported_days[areas]):
            alike = shared.reported_days[areas] == days
            found = _draw(task, shared, areas[alike], [*compress(streams, alike)], days)
            drawn.update(zip(areas[alike], found, strict=True))
        return [drawn[area] for area in areas]


def _draw(
    task: Task, shared: Posterior, areas: Ints, streams: Sequence[np.random.Generator], days: int
) -> Iterator[AreaDraws]:
    """Areas that have reported on the same first `days`. Arrays are [area, day, draw]."""
    revision_scores = np.stack([*map(shared.revision.scores, areas, streams)])
    count, intensity = hazard.draw_paths(task, shared.hazard, areas, streams)
    finished = partial(hazard.area_draws, task, shared.hazard)
    if not days:
        yield from map(finished, areas, count, intensity)
        return
    logs = margins.to_log(count[:, :days].astype(np.float32))
    by_hazard = np.sort(logs)
    by_revision = margins.spread_over_draws(shared.revision.quantiles[areas, :days], logs.shape[2])
    reported, falls = task.reported[areas, :days], shared.revision.falls[areas, :days]
    weight = weights(by_hazard, by_revision, reported, falls, task.axis.is_daily)
    scores = np.sqrt(weight) * (logs - _median(by_hazard)) / _sd(by_hazard)
    scores += np.sqrt(1 - weight) * revision_scores[:, :days]
    pooled = margins.arrange(margins.to_counts(pool(by_hazard, by_revision, weight)), scores)

    change = margins.to_log(pooled.astype(np.float32)) - logs
    of_intensity, of_later = (
        np.exp((np.array(gains, np.float32) @ change).clip(-hazard.FURTHEST, hazard.FURTHEST))
        for gains in zip(*(shared.hazard.smoother.gains(area, days) for area in areas), strict=True)
    )
    rounding = np.stack([rng.random(of_later.shape[1:]) for rng in streams])
    count = np.hstack([pooled, np.floor(count[:, days:] * of_later + rounding)])
    intensity *= of_intensity
    for draws, own in zip(map(finished, areas, count, intensity), weight, strict=True):
        yield replace(draws, diagnostics=_diagnostics(task, own[:, 0]))


def weights(
    by_hazard: Floats, by_revision: Floats, reported: Floats, falls: Floats, is_daily: bool
) -> Floats:
    """[..., 1] The hazard model's, from each model's ascending draws [..., draw]."""
    median, sd = _median(by_revision), _sd(by_revision)
    to_come = np.abs(median - margins.to_log(reported)[..., None]) + sd  # as a share of the count
    noise = np.sqrt(to_come / np.exp(median))
    odds = (sd / _sd(by_hazard)) ** 2 * noise / EVEN_NOISE * (DAILY_ODDS if is_daily else 1)
    odds /= 1 + ((_median(by_hazard) - median) / (UNSUPPORTED_SDS * sd)) ** 4
    return (odds / (1 + odds) * (1 - 2 * falls[..., None]).clip(0)).astype(np.float32)


def pool(by_hazard: Floats, by_revision: Floats, weight: Floats) -> Floats:
    """[..., draw] in ascending order."""
    mean = by_revision + weight * (by_hazard - by_revision)
    scores = margins.draw_scores(mean.shape[-1])
    between = weight * (1 - weight) * (_median(by_hazard) - _median(by_revision)) ** 2
    return _median(mean) + np.sign(scores) * np.sqrt(
        (mean - _median(mean)) ** 2 + between * scores**2
    )


def _median(ordered: Floats) -> Floats:
    return margins.median(ordered)[..., None]


def _sd(ordered: Floats) -> Floats:
    """From the central 80%, as for a normal law. Rounding to whole cases adds to it."""
    tail = ordered.shape[-1] // 10
    width = ordered[..., -1 - tail, None] - ordered[..., tail, None]
    width += 0.5 / np.exp(_median(ordered))
    return width / (-2 * margins.draw_scores(ordered.shape[-1])[tail])


def _diagnostics(task: Task, weight: Floats) -> tuple[Diagnostic, ...]:
    """The weights at the headline date, or at the area's latest date before it."""
    day = min(int(np.searchsorted(task.days, task.headline_day)), len(weight) - 1)
    date, share = str(to_date(task.days[day])), float(weight[day])
    return Diagnostic("weight of hazard", date, share), Diagnostic(
        "weight of revision", date, 1 - share
    )
