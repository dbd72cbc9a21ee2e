"""The revision model: a count will be revised as recent counts of the same age were.

For an area, a reference date t and its latest lag k, with uₜ = log(final count + 2):

    uₜ = log(count so far + 2) + μₜₖ + sₜₖ εₖ     the revision, of either sign
    uₜ = uₜ₋₁ + σₜ ηₜ                              the step from the date before

μ is the recent mean revision at that lag, and s and σ are recent mean errors: see estimates.py.
Often the count is not revised at all, with a chance that is learned for its size and its area.
εₖ follows the past errors' own distribution, and η is Student's t. The posterior of uₜ is the
product of the two laws, so the date before can only choose among revisions that the feed has shown.
Dates are solved from the oldest to the newest, and each median then stands for its final count.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nowcast_core.data.arrays import Bools, Floats
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Shared
from nowcast_core.models.pooled import margins
from nowcast_core.models.pooled.crossing import Copula, groups_of
from nowcast_core.models.pooled.history import History, short_span
from nowcast_core.models.pooled.restatement import purges, restated
from nowcast_core.models.pooled.revision import estimates
from nowcast_core.models.pooled.revision.estimates import Correlations, Weights, before


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior(Shared):
    quantiles: Floats  # [area, day, score], of u, at margins.SCORES
    falls: Floats  # [area, day], the share of recent revision from that lag that was downward
    shared_scores: Floats  # [day, draw], the part of the normal scores that areas share
    own_scores: Floats  # [day, draw], the rest, which each area takes in an order of its own
    labels: Copula | None

    def scores(self, area: int, rng: np.random.Generator) -> Floats:
        """[day, draw] One area's normal scores: a Gaussian copula."""
        own = self.own_scores.take(rng.permutation(self.own_scores.shape[1]), axis=1)
        own = self.labels.mixed(area, self.own_scores, own) if self.labels else own
        return self.shared_scores + own


@dataclass(frozen=True)
class Revision:
    """For feeds whose counts are mostly in at first, or are revised both ways."""

    name: ClassVar[str] = "revision"
    estimates_unreported: ClassVar[bool] = True

    def learn(self, task: Task) -> Posterior:
        return fit(task, History.of(task))

    def draw(self, task: Task, shared: Posterior, area: int, rng: np.random.Generator) -> AreaDraws:
        ordered = margins.spread_over_draws(shared.quantiles[area], shared.shared_scores.shape[1])
        return AreaDraws(margins.arrange(margins.to_counts(ordered), shared.scores(area, rng)))


def fit(task: Task, history: History) -> Posterior:
    history = restated(history, purges(history))
    last, first = history.predicted_lag, history.steps - history.days
    lag_of = np.where(history.exists, history.updated_lag.clip(max=last), last)
    by_lag = np.moveaxis(history.counts[..., : last + 1], 2, 0)
    reported = margins.to_log(by_lag.astype(np.float32, order="C"))  # [lag, area, time]
    final = np.take_along_axis(reported, lag_of.clip(0)[None], axis=0)[0]
    # What the shorter lags learn from. A count that will probably stand teaches them as it stands,
    # or a guess from the date before would pass for a revision.
    taught = final.copy()
    posterior_mad = np.zeros_like(final)  # the posterior's mean absolute deviation
    quantiles = np.repeat(final[:, first:, None], len(margins.SCORES), axis=2)
    groups = groups_of(task)
    weights, correlations = Weights.of(history, groups), Correlations(len(groups))
    rises, falls = np.zeros((2, last + 1))  # [lag], the mean revision still to come, each way

    for lag in range(last - 1, -1, -1):
        so_far, older = reported[lag], (lag_of > lag) & history.exists
        past = older & history.covered[:, :, lag]
        area, time = np.nonzero(lag_of == lag)
        changed = past & (np.abs(taught - so_far) * np.exp(so_far) > 0.5)
        chance = estimates.chance_of_change(so_far, changed, past, weights)[area, time, None]
        if changed.any():
            rises[lag], falls[lag] = estimates.rise_and_fall(so_far, taught, past, weights)
            wait = min((rises + falls).sum() / (rises + falls)[lag], last - lag)
            found = estimates.revisions(so_far, taught, posterior_mad, changed, wait, weights)
            correlations.add(found, changed, weights)
            revision = found.mean[area, time, None] + found.scale[area, time, None] * found.shape
        elif past.any():  # by a case or so, if at all
            revision = np.abs(estimates.TAILS) / np.exp(so_far[area, time, None])
        else:  # no date has been seen past this lag: a count may change as much as it last did
            change = np.abs(so_far - reported[lag - 1])[area, time] if lag else np.ones(1)
            revision = change.sum() / max(len(change), 1) * estimates.TAILS
        if not len(area):
            continue
        changes, prior = estimates.with_no_change(revision, chance)
        points = so_far[area, time, None] + changes.astype(np.float32)
        step = np.hypot(estimates.steps(final, older, weights), before(posterior_mad))[
            area, time, None
        ]
        follows = ((time > history.exists.argmax()) & (before(lag_of)[area, time] >= 0))[:, None]
        distance = (points - before(final)[area, time, None]) / step * follows
        mass = prior * estimates.tail_density(distance)
        final[area, time] = margins.of_weighted_points(points, mass, np.zeros(1))[:, 0]
        taught[area, time] = np.where(chance[:, 0] > 0.5, final[area, time], so_far[area, time])
        posterior_mad[area, time] = np.average(np.abs(points - final[area, time, None]), 1, mass)
        if (drawn := time >= first).any():
            posterior = margins.of_weighted_points(points[drawn], mass[drawn], margins.SCORES)
            quantiles[area[drawn], time[drawn] - first] = posterior

    step = estimates.steps(final, (lag_of >= 0) & history.exists, weights)
    quantiles = _with_unreported_dates(quantiles, final, (lag_of >= 0) & history.exists, step, task)
    between_areas, between_dates = correlations.values()
    shared, own = (
        _correlated_normals(task, between_dates, task.generator(f"revision {part}"))
        for part in ("shared", "own")
    )
    return Posterior(
        warnings=short_span(task),
        quantiles=quantiles.astype(np.float32),
        falls=(falls / (rises + falls + estimates.TINY))[lag_of[:, first:]],
        shared_scores=between_areas**0.5 * shared,
        own_scores=(1 - between_areas) ** 0.5 * own,
        labels=Copula.of(task, groups, correlations.products, own.shape[1])
        if len(groups)
        else None,
    )


def _with_unreported_dates(
    quantiles: Floats, final: Floats, known: Bools, step: Floats, task: Task
) -> Floats:
    """Where no report has covered a cell, and through the horizon, u is a random walk.

    It starts from the area's latest known date before it, or else from its first.
    """
    first, time = known.shape[1] - quantiles.shape[1], np.arange(known.shape[1])
    start = np.maximum.accumulate(np.where(known, time, known.argmax(axis=1)[:, None]), axis=1)
    drawn = first + np.arange(len(task.days))
    start, area = start[:, drawn.clip(max=time[-1])], np.arange(len(known))[:, None]
    ahead = (np.abs(drawn - start) * (task.time >= 0))[..., None]
    latest = np.where(
        (start >= first)[..., None],
        quantiles[area, (start - first).clip(0)],
        final[area, start, None],
    )
    centre = margins.median(latest)[..., None]
    walk = np.sqrt(ahead) * step[area, start, None] * margins.SCORES
    walked = centre + np.sign(margins.SCORES) * np.hypot(latest - centre, walk.clip(-3, 3))
    padded = np.pad(quantiles, [(0, 0), (0, len(task.days) - quantiles.shape[1]), (0, 0)])
    return np.where(ahead > 0, walked, padded)


def _correlated_normals(task: Task, correlation: float, rng: np.random.Generator) -> Floats:
    """[day, draw] A first-order autoregression with unit variance."""
    values = rng.standard_normal((len(task.days), margins.draw_count(task)), np.float32)
    values[1:] *= (1 - correlation**2) ** 0.5
    for day in range(1, len(values)):
        values[day] += correlation * values[day - 1]
    return values
